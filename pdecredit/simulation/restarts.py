"""A walk of firms that start a new cycle when they stop, each cycle with its own boundaries and policy."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.credit.process import Process
from pdecredit.mesh.layout import Edge, Layout, in_order
from pdecredit.problem.boundaries import LOWER, UPPER
from pdecredit.simulation.setting import Setting
from pdecredit.simulation.table import Table, switch_to
from pdecredit.simulation.walk import Walk


class Restarts(NamedTuple):
    """A firm that starts in regime k does so at `starts[k]`, and then follows cycle `cycle_of[k]`.

    Each cycle has one of the `processes`, and `lower` and `upper` are by (cycle, regime).
    """

    processes: Sequence[Process]
    cycle_of: Array
    starts: Array
    lower: Array
    upper: Array

    def table(self, setting: Setting, switching: Array) -> Table:
        """To a walk, each pair of a cycle and a regime is a regime, which switches only within its cycle."""
        floor = 0.0 if setting.problem.state.positive else -math.inf
        edges = [
            Edge(column, side, facing, position, False)
            for side, facing, levels in ((LOWER, 1, self.lower), (UPPER, -1, self.upper))
            for column, position in enumerate(levels.ravel().tolist())
            if floor < position < math.inf
        ]
        rates = np.kron(np.eye(len(self.processes)), switching)
        first = int(self.first_columns(np.array(setting.regime)))
        return Table(setting.stacked(self.processes, Layout(in_order(edges)), rates, first), (), None)

    def first_columns(self, regime: Array) -> Array:
        return self.cycle_of[regime] * len(self.starts) + regime


class Restarting(Walk):
    """A firm starts again at the upper boundary. `log_scale` turns a positive state into a level that starts at
    `level`, and does not jump then."""

    _needs_room = False
    _renewed: tuple[int, ...] = (UPPER,)

    def __init__(
        self,
        table: Table,
        restarts: Restarts,
        count: int,
        random: np.random.Generator,
        *,
        level: float = 1.0,
        bridged: bool = True,
    ) -> None:
        super().__init__(table, count, random, bridged=bridged)
        self._restarts, self._count, self._positive = (
            restarts,
            len(restarts.starts),
            self.setting.problem.state.positive,
        )
        self.log_scale = np.full(count, math.log(level / self.setting.start) if self._positive else 0.0)
        self._calls = np.zeros(count, dtype=np.int32)

    @property
    def cycle(self) -> Array:
        return self.regime // self._count

    def record(self) -> dict[str, Array]:
        coupon, found = np.exp(self.log_scale), super().record()
        return {
            "state": found["state"] * coupon,
            "regime": found["regime"] % self._count,
            "coupon": coupon,
            "restructurings": self._calls,
        }

    def _switching(self, position: Array, regime: Array) -> Array:
        if not self.setting.varying_rates:
            return super()._switching(position, regime)
        rates = np.zeros((len(regime), len(self._restarts.processes), self._count))
        own = self.table.read(position, regime, [*map(switch_to, range(self._count))])
        rates[np.arange(len(regime)), regime // self._count] = np.column_stack(own)
        return rates.reshape(len(regime), -1)

    def _stop(self, paths: Array, sides: Array, time: Array, *, by_diffusion: bool) -> None:
        again = np.isin(sides, self._renewed)
        super()._stop(paths[~again], sides[~again], time[~again], by_diffusion=by_diffusion)
        if len(paths := paths[again]):
            regime = self.regime[paths] % self._count
            starts = self._restarts.starts[regime]
            if self._positive:
                self.log_scale[paths] += np.log(self.setting.level(self.position[paths]) / starts)
            self.regime[paths] = self._restarts.first_columns(regime)
            self._calls[paths] += 1
            self._restart(paths, starts, time[again])
