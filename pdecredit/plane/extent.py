"""How far each state can travel in the time there is, which says where its grid may end."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pdecredit.arrays import Array
from pdecredit.plane.view import Motion

_OFFSETS = np.concatenate([[0.0], np.geomspace(1e-7, 1e7, 360)])
_ENERGIES = np.geomspace(1e-3, 1e3, 19)
_MAX_LOGS = 100.0


@dataclass(frozen=True)
class Coordinate:
    """The measure of a state in which solutions are smooth: its level, its log, or the root of its excess."""

    kind: Literal["level", "log", "root"]
    limits: tuple[float, float]

    def of(self, level: Array | float) -> Array:
        if self.kind == "root":
            return np.sqrt(np.subtract(level, self.limits[0]))
        return np.log(level) if self.kind == "log" else np.asarray(level, dtype=float)

    def level(self, position: Array) -> Array:
        if self.kind == "root":
            return self.limits[0] + position**2
        return np.exp(position) if self.kind == "log" else position

    def motion(self, position: Array, of_level: Motion) -> Motion:
        """By Itô's lemma."""
        if self.kind == "level":
            return of_level
        slope, bend = (2 * position, 2.0) if self.kind == "root" else (np.exp(position),) * 2
        volatility = of_level.volatility / slope
        return Motion((of_level.drift - bend * volatility**2 / 2) / slope, volatility)


class Journey:
    """The cost, as minus the log of the probability, of travelling from `start` in one direction.

    It is the least action of a path that arrives within `horizon`, or, if that is infinite, of one that is
    discounted at `discount`. `motion_at` gives a row for each position, and a column for each value of the other
    state; the cheapest column counts.
    """

    def __init__(
        self,
        coordinate: Coordinate,
        start: float,
        direction: int,
        motion_at: Callable[[Array], Motion],
        horizon: float,
        discount: float,
    ) -> None:
        self.limit = float(coordinate.of(coordinate.limits[direction > 0]))
        room = abs(self.limit - start)
        unit = 1.0 if coordinate.kind == "log" else abs(start) or 1.0
        self.bounded = math.isfinite(room)
        offsets = unit * _OFFSETS[: _OFFSETS.searchsorted(_MAX_LOGS) if coordinate.kind == "log" else None]
        if self.bounded:
            offsets = np.append(room * -np.expm1(-offsets[offsets < 12 * room] / room), room)
        self.positions = start + direction * offsets
        drift, volatility = motion_at((self.positions[1:] + self.positions[:-1]) / 2)
        along, variance = direction * drift, volatility**2
        energy = (_ENERGIES / horizon if math.isfinite(horizon) else np.array([discount]))[:, None, None]
        speed = np.sqrt(along**2 + 2 * energy * variance)
        momentum = np.where(along > 0, 2 * energy / (speed + along), (speed - along) / variance)
        momentum = np.nan_to_num(momentum, nan=1e150, posinf=1e150).min(axis=2)
        action = np.cumsum(momentum * np.diff(offsets), axis=1)
        if math.isfinite(horizon):
            action -= energy[:, 0] * horizon
        self.costs = np.concatenate([[0.0], np.maximum(action.max(axis=0), 0.0)])

    def end(self, cost: float) -> float:
        """The position that costs this much to reach, or else the last one."""
        return float(np.interp(cost, self.costs, self.positions))

    def escapes(self, cost: float) -> bool:
        return not self.bounded and self.costs[-1] < cost
