"""How far a state can travel in the time there is, which says where its grid may end."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from pdecredit.arrays import Array

_OFFSETS = np.concatenate([[0.0], np.geomspace(1e-7, 1e7, 360)])
_ENERGIES = np.geomspace(1e-3, 1e3, 19)
_MAX_LOGS = 90.0


class Coordinate(NamedTuple):
    """The measure of a state in which solutions are smooth: its level, its log, or the root of its excess."""

    kind: Literal["level", "log", "root"]
    limits: tuple[float, float]

    def of(self, level: Array | float) -> Array:
        if self.kind == "root":
            return np.sqrt(np.subtract(level, self.limits[0]))
        return np.log(level) if self.kind == "log" else np.asarray(level, dtype=float)

    def level(self, position: Array | float) -> Array:
        if self.kind == "root":
            return self.limits[0] + np.square(position)
        return np.exp(position) if self.kind == "log" else np.asarray(position, dtype=float)

    def shifted(self, level: Array, distance: Array | float) -> Array:
        """The level at a distance from another; exactly that one at a distance of 0. Not for a root."""
        return level * np.exp(distance) if self.kind == "log" else level + distance

    def motion(self, position: Array, drift: Array, variance: Array) -> tuple[Array, Array]:
        """The drift and variance of the coordinate, from those of the level: Itô's lemma."""
        if self.kind == "level":
            return drift, variance
        slope, bend = (2 * position, 2.0) if self.kind == "root" else (np.exp(position),) * 2
        return (drift - bend * variance / slope**2 / 2) / slope, variance / slope**2


class Times(NamedTuple):
    """The `shortest` time that matters; the `longest` maturity, or 0; and the least `discount` of a perpetual claim."""

    shortest: float
    longest: float
    discount: float = math.inf


class Journey:
    """The cost, as minus the log of the probability, of travelling from `start` in one direction.

    It is the least action of a path that arrives before the last maturity, or of one that is discounted. `motion_at`
    gives the drift and variance with a row for each position; of its columns, the cheapest counts. On a `round_trip`,
    the discounted path must also come back.
    """

    def __init__(
        self,
        coordinate: Coordinate,
        start: float,
        direction: int,
        motion_at: Callable[[Array], tuple[Array, Array]],
        times: Times,
        *,
        round_trip: bool = False,
    ) -> None:
        self.direction, self.limit = direction, float(coordinate.of(coordinate.limits[direction > 0]))
        room = abs(self.limit - start)
        unit = 1.0 if coordinate.kind == "log" else abs(start) or 1.0
        self.bounded = math.isfinite(room)
        offsets = unit * _OFFSETS[: _OFFSETS.searchsorted(_MAX_LOGS) if coordinate.kind == "log" else None]
        if self.bounded:
            offsets = np.r_[0.0, room * -np.expm1(-offsets[1:][offsets[1:] < 12 * room] / room), room]
        self.positions = start + direction * offsets
        drift, variance = motion_at((self.positions[1:] + self.positions[:-1]) / 2)

        def action(energies: Array, *ways: int) -> Array:
            momentum = sum(_momentum(way * direction * drift, variance, energies[:, None, None]) for way in ways)
            return np.cumsum(np.min(momentum, axis=2) * np.diff(offsets), axis=1)

        costs = []
        if times.longest:
            costs.append((action(_ENERGIES / times.longest, 1) - _ENERGIES[:, None]).max(axis=0))
        if times.discount < math.inf:
            costs.append(action(np.array([times.discount]), *(1, -1)[: 1 + round_trip])[0])
        self.costs = np.concatenate([[0.0], np.maximum(np.min(costs, axis=0), 0.0)])

    def end(self, cost: float) -> float:
        """The position that costs this much to reach, or else the last one."""
        return float(np.interp(cost, self.costs, self.positions))

    def falls_short(self, cost: float) -> bool:
        """Whether even the last position costs less."""
        return bool(self.costs[-1] < cost)


def _momentum(drift: Array, variance: Array, energy: Array) -> Array:
    """The cost of a unit of distance in the direction in which the drift is measured, at this rate of discount."""
    speed = np.sqrt(drift**2 + 2 * energy * variance)
    return np.nan_to_num(
        np.where(drift > 0, 2 * energy / (speed + drift), (speed - drift) / variance), nan=1e150, posinf=1e150
    )
