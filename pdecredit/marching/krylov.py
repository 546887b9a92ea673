"""Marching a large linear system to many horizons with one real factorisation.

Implicit Euler steps of one length span a small space that holds the solution at every horizon within a factor of
a hundred or so (shift-and-invert Arnoldi; van den Eshof and Hochbruck 2006). The system is projected on that space,
where it is small enough to march by doubling.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pdecredit.arrays import Array
from pdecredit.marching.doubling import doubled_steps
from pdecredit.marching.pade import LinearSystem, Marched, Part, Resolvent, pade_steps

_WIDEST_WINDOW = 150.0  # the longest time over the shortest that one factorisation serves
_SHIFT = 8.0  # over the geometric mean of those two times
_TAIL = 6  # the last vectors, whose part in the answer measures what further ones would add
_TESTED_TIMES = 6
_POLE = 1 + 6j  # over a time: about the fastest change that is left by then
_ROUNDING = 1e-15
_SMALL = 90  # unknowns: up to here, squaring the system's own matrix costs less than finding a space
_CHEAPER = 3  # doubled steps cost little, so this many times more are taken


class Goal(NamedTuple):
    """How well to march: `read` picks what matters from vectors by (unknown, k), and that is wanted to within
    `accuracy` of its largest entry, or of `least_size` if that is larger. `weights` make the unknowns alike in size.

    With `even_steps`, each horizon gets just the steps that were asked for, as a study of convergence needs.
    `solved_to` is the relative error of the system's solves, if they are iterations. If it is `only_roughly_stable`,
    its solves err by enough to give it fast modes that grow, and these are made to decay.
    """

    accuracy: float
    read: Callable[[Array], Array]
    weights: Array | float = 1.0
    least_size: float = 1e-300
    max_vectors: int = 260
    even_steps: bool = False
    solved_to: float = 0.0
    only_roughly_stable: bool = False


def krylov_steps(system: LinearSystem, start: Array, times: Array, steps_per_horizon: float, goal: Goal) -> Marched:
    """March from `start` at time 0 to increasing `times`.

    The result's `unsettled` is within the goal's accuracy unless the space has reached its limit or rounding is larger,
    and may be infinite.
    """
    if len(start) <= _SMALL:
        return _small_march(system, start, times, steps_per_horizon, goal)
    residual = system.residual(start)
    if not residual.any():  # nothing ever changes
        still = {"value": np.ones(len(times)), "integral": times, "rate": np.zeros(len(times))}
        return Marched(lambda which: np.outer(start, still[which]))
    found = []
    for window in _windows(times):
        space = _Space(system, residual, window, goal)
        found.append(_grow_until_settled(space, start, window, steps_per_horizon, goal))
        if goal.solved_to and not found[-1][1].unsettled <= goal.accuracy:  # rougher solves may be to blame
            strict = goal._replace(solved_to=0.0)
            space = _Space(system, residual, window, strict)
            found[-1] = _grow_until_settled(space, start, window, steps_per_horizon, strict)

    @cache
    def part(which: Part) -> Array:
        moves = np.concatenate([basis @ marched.part(which) for basis, marched in found], axis=1)
        return moves if which == "rate" else moves + start[:, None] * (times if which == "integral" else 1.0)

    return Marched(part, max(marched.unsettled for _, marched in found))


def _small_march(system: LinearSystem, start: Array, times: Array, steps_per_horizon: float, goal: Goal) -> Marched:
    if goal.even_steps:
        return pade_steps(system, start, times.tolist(), steps_per_horizon)
    return doubled_steps(system, start, times, math.ceil(_CHEAPER * steps_per_horizon - 1e-9), goal.weights)


def _windows(times: Array) -> Iterator[Array]:
    span = math.log(times[-1] / times[0])
    count = max(1, math.ceil(span / math.log(_WIDEST_WINDOW)))
    cuts = times.searchsorted(times[0] * np.exp(span * np.arange(1, count) / count)).tolist()
    return (times[low:high] for low, high in zip([0, *cuts], [*cuts, len(times)], strict=True) if low < high)


class _Space:
    """An orthonormal basis of successive implicit Euler steps of length 1 / shift, and one step's projection on it."""

    def __init__(self, system: LinearSystem, residual: Array, times: Array, goal: Goal) -> None:
        self.shift = _SHIFT / math.sqrt(times[0] * times[-1])
        self.size, self.limit, self.slacks = 0, min(goal.max_vectors, len(residual)), list[float]()
        self._solve, self._weights, self._iterated = system.resolvent(self.shift), goal.weights, bool(goal.solved_to)
        self._poles, self._cuts = _POLE / times[[0, -1]] - self.shift, np.ones((self.limit, 2), dtype=complex)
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
            self.slacks.append(self._slack() if self._iterated and self.size else 1.0)
            vector = self._solve(self._mass * basis[-1], self.slacks[-1]) * self._weights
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

    def _slack(self) -> float:
        """A solve may be as much rougher as its vector is less important (Simoncini and Szyld 2003).

        That is how far the space so far has cut the residual of a step to the shortest time, and of one to the longest:
        Hyman's recurrence gives it.
        """
        cuts, column = self._cuts[: self.size], self._projection[self.size - 1]
        self._cuts[self.size] = -(cuts[-1] / self._poles + column[: self.size] @ cuts) / column[self.size]
        return max(min(map(abs, self._cuts[self.size].tolist())), 1.0)

    def vectors(self) -> Array:
        """The basis by (unknown, k), scaled so that coordinates start from a unit source."""
        return (self._basis[: self.size] * (self._length / self._weights)).T

    def projected(self, stabilised: bool) -> "_Projected":
        projection, identity = self._projection[: self.size, : self.size].T, np.eye(self.size)
        if stabilised:
            steps, modes = np.linalg.eig(projection)
            rates = 1 / steps - self.shift
            steps = np.where((rates.real < 0) & (np.abs(rates) > self.shift), 1 / (np.abs(rates) + self.shift), steps)
            projection = ((modes * steps) @ np.linalg.inv(modes)).real
        return _Projected(projection, identity - self.shift * projection, identity[0])


class _Projected(NamedTuple):
    """The system in the space: H dy/dt = e - (1 - shift H) y from y = 0, for the projection H and a unit vector e."""

    mass: Array
    stiffness: Array
    source: Array

    def residual(self, values: Array) -> Array:
        return self.source - self.stiffness @ values

    def resolvent(self, shift: complex) -> Resolvent:
        factors, pivots, _ = lapack.zgetrf(self.stiffness + shift * self.mass)
        return lambda right, slack=1.0: lapack.zgetrs(factors, pivots, right)[0]


def _grow_until_settled(space: _Space, start: Array, times: Array, steps: float, goal: Goal) -> tuple[Array, Marched]:
    """Add vectors until the last few no longer matter; failing that, keep the space in which they mattered least.

    Returns the basis, and the march of its coordinates.
    """
    spread = times[-1] / times[0]
    tested = times.searchsorted(times[0] * (1 - 1e-9) * spread ** (np.arange(_TESTED_TIMES) / (_TESTED_TIMES - 1)))
    digits = -math.log10(max(goal.accuracy, _ROUNDING))
    wanted, best, least = round(_TAIL + digits * (1.6 + 0.45 * math.log(spread))), None, math.inf
    origin, earlier = goal.read(start[:, None]), None
    while True:
        space.grow(wanted)
        basis = space.vectors()
        projected = space.projected(goal.only_roughly_stable)
        marched = _small_march(projected, np.zeros(space.size), times, steps, goal._replace(weights=1.0))
        coordinates, seen = marched.part("value")[:, tested], goal.read(basis)
        values = origin + seen @ coordinates
        size = max(float(np.abs(values).max()), goal.least_size)
        left_over = 0.0 if space.complete else float((np.abs(seen[:, -_TAIL:]) @ np.abs(coordinates[-_TAIL:])).max())
        if earlier is not None and not space.complete:  # slow convergence leaves more to come than the tail shows
            left_over = max(left_over, float(np.abs(values - earlier).max()) / 10)
        left_over = left_over / size if left_over < math.inf else math.inf
        if best is None or left_over < least:
            rough = goal.solved_to * float((space.slacks @ np.abs(coordinates)).max() / np.abs(coordinates).max())
            best, least = (basis, marched._replace(unsettled=max(left_over, marched.unsettled, rough))), left_over
        if least <= goal.accuracy or space.complete or space.size == space.limit:
            return best
        wanted, earlier = space.size + max(_TAIL, space.size // 4), values
