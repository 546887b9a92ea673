"""Marching a claim on two states.

A factorisation is the costly step here, and the Padé scheme needs two complex ones for each length of step. So
the march takes implicit Euler steps of one length, with one real factorisation, and keeps the space that they
span (shift-and-invert Arnoldi; van den Eshof and Hochbruck 2006). The Padé steps are then taken in that space,
which grows until the answer stops changing.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from pdecredit.arrays import Array
from pdecredit.plane.system import System
from pdecredit.solvers.march import POLES, WEIGHTS, step_lengths

_WIDEST_WINDOW = 150.0  # the longest time over the shortest that one factorisation serves
_SHIFT = 6.0  # over the geometric mean of those two times
_FIRST_DIMENSION, _MAX_DIMENSION = 14, 260


def march(
    system: System, times: Array, steps: float, tol: float, read: Callable[[Array], Array], size: float | None
) -> tuple[Array, float]:
    """Values by (unknown, time) for increasing times, and what is left unsettled in them where `read` looks.

    That is within `tol` of `size` (or of the largest value read) unless the space has reached its limit, and is
    infinite if the march is unstable.
    """
    start = system.start()
    residual, found, unsettled = system.residual(start), [], 0.0
    for window in _windows(times):
        shift = _SHIFT / math.sqrt(window[0] * window[-1])
        space = _Space(system, residual, shift, tol / 100)
        moves, gap = _settle(space, list(step_lengths(window.tolist(), steps)), tol, read, start, size)
        found.append(start[:, None] + moves)
        unsettled = max(unsettled, gap)
    return np.concatenate(found, axis=1), unsettled


def _windows(times: Array) -> Iterator[Array]:
    span = math.log(times[-1] / times[0])
    count = max(1, math.ceil(span / math.log(_WIDEST_WINDOW)))
    cuts = times.searchsorted(times[0] * np.exp(span * np.arange(1, count) / count))
    return (window for window in np.split(times, cuts) if len(window))


class _Space:
    """An orthonormal basis of successive implicit Euler steps of length 1 / shift, and one step's projection on it."""

    def __init__(self, system: System, residual: Array, shift: float, tol: float) -> None:
        self.shift, self.size = shift, 0
        self._solve, self._mass = system.resolvent(shift, tol), system.mass
        # Values that grow with a positive state must not drown those near the knots.
        axis = system.first
        weights = np.minimum(1.0, axis.highest / axis.grid.x) if axis.grid.logarithmic else np.ones(len(axis.grid))
        self._weights = weights[axis.live].repeat(system.shape[1])
        self._basis = np.zeros((_MAX_DIMENSION + 1, len(residual)))
        self._projection = np.zeros((_MAX_DIMENSION + 1, _MAX_DIMENSION))
        first = self._solve(residual) * self._weights
        self._length = float(np.linalg.norm(first))
        self.complete = self._length == 0
        self._basis[0] = first / (self._length or 1.0)

    def grow(self, size: int) -> None:
        while self.size < min(size, _MAX_DIMENSION) and not self.complete:
            column, basis = self.size, self._basis[: self.size + 1]
            vector = self._solve(self._mass * basis[-1] / self._weights) * self._weights
            before = np.linalg.norm(vector)
            for _ in range(2):  # the second pass removes what rounding left
                overlap = basis @ vector
                vector -= overlap @ basis
                self._projection[: len(basis), column] += overlap
            self._projection[column + 1, column] = new = np.linalg.norm(vector)
            self.size, self.complete = column + 1, bool(new <= 1e-13 * before)
            self._basis[self.size] = vector / new

    def moves(self, lengths: list[tuple[float, int]]) -> Array:
        """The change from the start, by (unknown, time).

        In the basis, with H the projection, it solves H dy/dt = e_1 - (1 - shift H) y from y = 0.
        """
        size, projection = self.size, self._projection[: self.size, : self.size]
        stiffness = np.eye(size) - self.shift * projection
        residual = np.hstack([-stiffness, np.eye(size, 1)])  # acts on (y, 1)
        changes: dict[float, Array] = {}
        state, path = np.append(np.zeros(size), 1.0), np.empty((size, len(lengths)))
        for column, (length, count) in enumerate(lengths):
            if length not in changes:
                stages = np.linalg.solve(stiffness + (POLES / length)[:, None, None] * projection, residual[None])
                changes[length] = np.tensordot(WEIGHTS, stages, 1).real
            for _ in range(count):
                state[:size] += changes[length] @ state
            path[:, column] = state[:size]
        return (self._basis[:size] / self._weights).T @ (self._length * path)


def _settle(
    space: _Space,
    lengths: list[tuple[float, int]],
    tol: float,
    read: Callable[[Array], Array],
    start: Array,
    size: float | None,
) -> tuple[Array, float]:
    """Grow the space until the values stop changing; failing that, keep those that changed least."""
    space.grow(_FIRST_DIMENSION)
    best = moves = space.moves(lengths)
    seen, gaps, least, scale = read(start[:, None] + moves), [math.inf], math.inf, 0.0
    while not space.complete and space.size < _MAX_DIMENSION and least > tol * scale:
        space.grow(space.size + max(5, space.size // 7))
        moves, earlier = space.moves(lengths), seen
        seen = read(start[:, None] + moves)
        gaps.append(float(np.nan_to_num(np.abs(seen - earlier).max(), nan=math.inf)))
        # One small change may be luck, so the one before it counts too.
        if (unsettled := max(gaps[-1], gaps[-2] / 30)) < least:
            best, least, scale = moves, unsettled, size or float(np.abs(seen).max())
        if size and len(gaps) > 4 and min(gaps[-4:]) > 1e3 * size:
            break
    if space.complete:
        best, least, scale = moves, 0.0, size or float(np.abs(seen).max())
    stable = least <= 0.01 * scale < math.inf and not (size and np.abs(read(start[:, None] + best)).max() > 10 * size)
    return best, least if stable else math.inf
