"""Feller's (1952) test: whether the state reaches a point where its volatility vanishes, and how values behave there.

At a distance d from the point, with drift m away from it and half the variance D, the log of d falls at the speed
(D - m d) / d². The point is reached if that speed is positive and grows like a power of 1 / d, as the times taken to
halve the distance then have a finite sum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.grid.operator import Motion

_NEAR = 1e-9  # of the typical length: close enough for the leading powers to show
_LEAST_POWER = 0.01  # a slower growth than this is no power


class Approach(NamedTuple):
    """By regime: whether the point is `reached`; the power with which the speed grows; the `power` of the distance
    in which a value that is fixed there departs from it; and those with which the drift and the variance vanish."""

    reached: Array
    growth: Array
    power: Array
    drift_power: Array
    variance_power: Array


def approach(distances: Array, drift: Array, diffusion: Array) -> Approach:
    """From two distances, the nearer first, and the drift away from the point and half the variance at each."""
    near, spread = distances[:, None], np.log(distances[1] / distances[0])
    speed = (diffusion - drift * near) / near**2
    growth = np.log(speed[0] / speed[1]) / spread
    reached = (speed > 0).all(axis=0) & (growth > _LEAST_POWER)
    power = np.fmin(np.fmin(1 - drift[0] * distances[0] / diffusion[0], growth), 1.0)
    vanishing = (np.log(table[1] / table[0]) / spread for table in (drift, diffusion))
    return Approach(reached, growth, np.where(reached & (diffusion[0] > 0), power, np.inf), *vanishing)


def approach_to(position: float, facing: int, length: float, motion_at: Callable[[Array], Motion]) -> Approach:
    """The test for a point that the state approaches from above (`facing` 1) or below (-1)."""
    points = position + facing * _NEAR * max(length, abs(position)) * np.array([1.0, 2.0])
    moves = motion_at(points)
    return approach(facing * (points - position), facing * moves.drift, moves.diffusion)
