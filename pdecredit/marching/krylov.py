"""Marching a linear system to many horizons with one real factorisation.

Implicit Euler steps of one length span a small space that holds the solution at every horizon within a factor of
a hundred or so (shift-and-invert Arnoldi; van den Eshof and Hochbruck 2006). The Padé steps are taken in that
space, where each of its modes is a scalar equation, so the cost does not depend on how the horizons are spaced.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pdecredit.arrays import Array
from pdecredit.marching.pade import LinearSystem, Marched, Part, Resolvent, pade_steps, step_factor

_WIDEST_WINDOW = 150.0  # the longest time over the shortest that one factorisation serves
_SHIFT = 8.0  # over the geometric mean of those two times
_TAIL = 6  # the last vectors, whose part in the answer measures what further ones would add
_TESTED_TIMES = 6
_ROUNDING = 1e-15


class Goal(NamedTuple):
    """How well to march: `read` picks what matters from vectors by (unknown, k), and that is wanted to within
    `accuracy` of its largest entry, or of `least_size` if that is larger. `weights` make the unknowns alike in size."""

    accuracy: float
    read: Callable[[Array], Array]
    weights: Array | float = 1.0
    least_size: float = 1e-300
    max_vectors: int = 260


def krylov_steps(system: LinearSystem, start: Array, times: Array, steps_per_horizon: float, goal: Goal) -> Marched:
    """March from `start` at time 0 to increasing `times`, in even steps to each.

    The result's `unsettled` is within the goal's accuracy unless the space has reached its limit, and may be infinite.
    """
    residual, steps = system.residual(start), math.ceil(steps_per_horizon - 1e-9)
    found, unsettled = [], 0.0
    if not residual.any():  # nothing ever changes
        still = {"value": np.ones(len(times)), "integral": times, "rate": np.zeros(len(times))}
        return Marched(lambda which: np.outer(start, still[which]))
    for window in _windows(times):
        space = _Space(system, residual, _SHIFT / math.sqrt(window[0] * window[-1]), goal)
        modes, left_over = _grow_until_settled(space, start, window, steps, goal)
        found.append((space.vectors(modes.size), modes, window))
        unsettled = max(unsettled, left_over)

    @cache
    def part(which: Part) -> Array:
        moves = np.concatenate([basis @ modes.march(window, steps, which) for basis, modes, window in found], axis=1)
        return moves if which == "rate" else moves + start[:, None] * (times if which == "integral" else 1.0)

    return Marched(part, unsettled)


def _windows(times: Array) -> Iterator[Array]:
    span = math.log(times[-1] / times[0])
    count = max(1, math.ceil(span / math.log(_WIDEST_WINDOW)))
    cuts = times.searchsorted(times[0] * np.exp(span * np.arange(1, count) / count)).tolist()
    return (times[low:high] for low, high in zip([0, *cuts], [*cuts, len(times)], strict=True) if low < high)


class _Space:
    """An orthonormal basis of successive implicit Euler steps of length 1 / shift, and one step's projection on it."""

    def __init__(self, system: LinearSystem, residual: Array, shift: float, goal: Goal) -> None:
        self.shift, self.size, self.limit = shift, 0, min(goal.max_vectors, len(residual))
        self._solve, self._weights = system.resolvent(shift), goal.weights
        self._mass = system.mass / goal.weights
        self._basis = np.empty((self.limit + 1, len(residual)))  # only the pages that are written take up memory
        self._projection = np.zeros((self.limit, self.limit + 1))
        first = self._solve(residual) * goal.weights
        self._length = math.sqrt(first @ first)
        self._basis[0] = first / (self._length or 1.0)
        self.complete = False

    def grow(self, size: int) -> None:
        """Arnoldi's process, with a second pass to remove what rounding left of each overlap."""
        while self.size < min(size, self.limit) and not self.complete:
            basis = self._basis[: self.size + 1]
            vector = self._solve(self._mass * basis[-1]) * self._weights
            overlap = basis @ vector
            vector -= overlap @ basis
            again = basis @ vector
            vector -= again @ basis
            length = math.sqrt(vector @ vector)
            self._projection[self.size, : self.size + 1] = overlap + again
            self.size += 1
            self._projection[self.size - 1, self.size] = length
            self.complete = not length > 1e-13 * abs(overlap[-1]) + 1e-300
            self._basis[self.size] = vector / (length or 1.0)

    def vectors(self, size: int) -> Array:
        """The first basis vectors by (unknown, k), scaled so that coordinates start from a unit source."""
        return (self._basis[:size] * (self._length / self._weights)).T

    def modes(self, accuracy: float) -> "_Modes":
        return _Modes(self._projection[: self.size, : self.size].T, self.shift, accuracy)


class _Modes:
    """The system in the space: H dy/dt = e - (1 - shift H) y from y = 0, for the projection H and a unit vector e."""

    def __init__(self, projection: Array, shift: float, accuracy: float) -> None:
        self.size, identity = len(projection), np.eye(len(projection))
        self._system = _Dense(projection, identity - shift * projection, identity[0])
        roots, self._shapes = np.linalg.eig(np.nan_to_num(projection))
        roots = np.where(roots == 0, 1e-300, roots).astype(complex)
        amounts, singular = lapack.zgesv(self._shapes, identity[0])[2:]
        self._growth, self._inflow = shift - 1 / roots, amounts / roots
        # Under a strong drift the modes are nearly parallel, and their sum cancels beyond what rounding allows.
        self._separable = not singular and _ROUNDING * np.abs(amounts).max() < accuracy

    def march(self, times: Array, steps: int, part: Part) -> Array:
        """Coordinates by (vector, time)."""
        if not self._separable:
            return pade_steps(self._system, np.zeros(self.size), times.tolist(), steps).part(part)
        z = self._growth[:, None] * times
        found, slow = step_factor(z / steps) ** steps, np.abs(z) < 0.02
        if part != "rate":  # integrate each mode, by its series where the exact form would cancel
            rest = np.where(slow, 1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z / 720))), (found - 1 - z) / z**2)
            found = times**2 * rest if part == "integral" else np.where(slow, 1 + z * rest, (found - 1) / z) * times
        return (self._shapes @ (self._inflow[:, None] * found)).real


class _Dense(NamedTuple):
    """A small system whose mass is a full matrix."""

    mass: Array
    stiffness: Array
    source: Array

    def residual(self, values: Array) -> Array:
        return self.source - self.stiffness @ values

    def resolvent(self, shift: complex) -> Resolvent:
        factors, pivots, _ = lapack.zgetrf(self.stiffness + shift * self.mass)
        return lambda right: lapack.zgetrs(factors, pivots, right)[0]


def _grow_until_settled(space: _Space, start: Array, times: Array, steps: int, goal: Goal) -> tuple[_Modes, float]:
    """Add vectors until the last few no longer matter; failing that, keep the space in which they mattered least."""
    tested = times[np.unique(times.searchsorted(np.geomspace(times[0], times[-1], _TESTED_TIMES) * (1 - 1e-9)))]
    digits = -math.log10(max(goal.accuracy, _ROUNDING))
    wanted, best, least = round(_TAIL + digits * (1.6 + 0.45 * math.log(times[-1] / times[0]))), None, math.inf
    origin, earlier = goal.read(start[:, None]), None
    while True:
        space.grow(wanted)
        modes = space.modes(goal.accuracy)
        coordinates, seen = modes.march(tested, steps, "value"), goal.read(space.vectors(space.size))
        values = origin + seen @ coordinates
        size = max(float(np.abs(values).max()), goal.least_size)
        left_over = 0.0 if space.complete else float((np.abs(seen[:, -_TAIL:]) @ np.abs(coordinates[-_TAIL:])).max())
        if earlier is not None and not space.complete:  # slow convergence leaves more to come than the tail shows
            left_over = max(left_over, float(np.abs(values - earlier).max()) / 10)
        if best is None or left_over / size < least:
            best, least = modes, left_over / size if left_over < math.inf else math.inf
        if least <= goal.accuracy or space.complete or space.size == space.limit:
            return best, least
        wanted, earlier = space.size + max(_TAIL, space.size // 4), values
