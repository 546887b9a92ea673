"""A walk of firms that share their regime and part of their shocks, each replaced as soon as it stops."""

import math
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.mesh.layout import Edge, Layout, in_order
from pdecredit.problem.boundaries import LOWER, UPPER
from pdecredit.simulation.setting import Setting
from pdecredit.simulation.table import Table
from pdecredit.simulation.walk import Walk


class Restarts(NamedTuple):
    """A firm that starts in regime k does so at `starts[k]`, and then has the boundaries of cycle `cycle_of[k]`.

    `lower` and `upper` are by (cycle, regime).
    """

    cycle_of: Array
    starts: Array
    lower: Array
    upper: Array


class Panel(Walk):
    """To the walk, each pair of a cycle and a regime is a regime that never switches; the panel switches them all.

    `log_scale` turns a positive state into a level that does not jump when its firm is replaced.
    """

    _needs_room = False

    def __init__(
        self, setting: Setting, restarts: Restarts, count: int, correlation: Array, random: np.random.Generator
    ) -> None:
        self._restarts, self._correlation, self._generator = restarts, correlation, setting.switching
        self.shared_regime, self._count = setting.regime, len(setting.switching)
        setting = setting.with_regimes(_stacked(restarts, setting), restarts.lower.size, self._first_column())
        super().__init__(Table(setting, (), None), count, random)
        self.log_scale = np.full(count, -math.log(setting.start) if setting.problem.state.positive else 0.0)
        self._events, self._common_speed = np.zeros(2, dtype=int), 0.0

    @property
    def cycle(self) -> Array:
        return self.regime // self._count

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

    def _first_column(self) -> int:
        return int(self._restarts.cycle_of[self.shared_regime]) * self._count + self.shared_regime

    def _shocks(self, regime: Array, years: Array) -> Array:
        """The common Brownian motion runs evenly through a step, so a firm that starts within it has its share."""
        shared = self._correlation[self.shared_regime]
        return shared * self._common_speed * np.sqrt(years) + math.sqrt(1 - shared**2) * super()._shocks(regime, years)

    def _stop(self, paths: Array, sides: Array, time: Array, *, by_diffusion: bool) -> None:
        self._events += np.count_nonzero(sides == LOWER), np.count_nonzero(sides == UPPER)
        start = self._restarts.starts[self.shared_regime]
        if self.setting.problem.state.positive:
            self.log_scale[paths] += np.log(self.setting.level(self.position[paths]) / start)
        self.regime[paths] = self._first_column()
        self._restart(paths, np.full(len(paths), start), time)


def _stacked(restarts: Restarts, setting: Setting) -> Layout:
    floor = 0.0 if setting.problem.state.positive else -math.inf
    edges = [
        Edge(column, side, facing, position, False)
        for side, facing, levels in ((LOWER, 1, restarts.lower), (UPPER, -1, restarts.upper))
        for column, position in enumerate(levels.ravel().tolist())
        if floor < position < math.inf
    ]
    return Layout(in_order(edges))
