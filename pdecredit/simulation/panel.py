"""A walk of firms that share their regime and part of their shocks, each replaced as soon as it stops."""

import math

import numpy as np

from pdecredit.arrays import Array
from pdecredit.problem.boundaries import LOWER, UPPER
from pdecredit.simulation.restarts import Restarting, Restarts
from pdecredit.simulation.setting import Setting


class Panel(Restarting):
    """No firm switches of itself; the panel switches them all."""

    _renewed = (LOWER, UPPER)

    def __init__(
        self, setting: Setting, restarts: Restarts, count: int, correlation: Array, random: np.random.Generator
    ) -> None:
        super().__init__(restarts.table(setting, 0 * setting.switching), restarts, count, random)
        self._correlation, self._generator, self.shared_regime = correlation, setting.switching, setting.regime
        self._events, self._common_speed = np.zeros(2, dtype=int), 0.0

    def run(self, years: float) -> Array:
        """Move on, and return the numbers of firms that stopped below and above."""
        self._events, random, until = np.zeros(2, dtype=int), self._random, self.time + years
        while True:
            rates = self._generator[self.shared_regime]
            time = min(self.time + random.exponential() / rates.sum(), until)
            self._common_speed = random.standard_normal() / math.sqrt(time - self.time or 1.0)
            self.advance_to(time)
            if time == until:
                return self._events
            self.shared_regime = int(random.choice(len(rates), p=rates / rates.sum()))
            self.regime = self.cycle * self._count + self.shared_regime
            self._land(self.live, self.setting.level(self.position), np.full(len(self.live), time))

    def _shocks(self, regime: Array, years: Array) -> Array:
        """The common Brownian motion runs evenly through a step, so a firm that starts within it has its share."""
        shared = self._correlation[self.shared_regime]
        return shared * self._common_speed * np.sqrt(years) + math.sqrt(1 - shared**2) * super()._shocks(regime, years)

    def _stop(self, paths: Array, sides: Array, time: Array, *, by_diffusion: bool) -> None:
        self._events += np.count_nonzero(sides == LOWER), np.count_nonzero(sides == UPPER)
        super()._stop(paths, sides, time, by_diffusion=by_diffusion)
