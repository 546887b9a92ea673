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
_MAX_DIMENSION = 260


def march(
    system: System, times: Array, steps: float, tol: float, read: Callable[[Array], Array], size: float | None
) -> tuple[Array, float]:
    """Values by (unknown, time) for increasing times, and what is left unsettled in them where `read` looks.

    That is within `tol` of `size` (or of the largest value read), unless the space has reached its limit.
    """
    start = system.start()
    residual, found, unsettled = system.residual(start), [], 0.0
    for window in _windows(times):
        moves, gap = _march_window(
            system, residual, window, steps, tol, read, size or np.abs(read(start[:, None])).max()
        )
        found.append(start[:, None] + moves)
        unsettled = max(unsettled, gap)
    return np.concatenate(found, axis=1), unsettled


def _windows(times: Array) -> Iterator[Array]:
    span = math.log(times[-1] / times[0])
    count = max(1, math.ceil(span / math.log(_WIDEST_WINDOW)))
    cuts = times.searchsorted(times[0] * np.exp(span * np.arange(1, count) / count))
    return (window for window in np.split(times, cuts) if len(window))


def _march_window(
    system: System, residual: Array, times: Array, steps: float, tol: float, read: Callable[[Array], Array], size: float
) -> tuple[Array, float]:
    shift = _SHIFT / math.sqrt(times[0] * times[-1])
    solve = system.resolvent(shift, tol / 100)
    weight = _weights(system)
    basis, projection = np.zeros((_MAX_DIMENSION + 1, len(residual))), np.zeros((_MAX_DIMENSION + 1, _MAX_DIMENSION))
    first = solve(residual) * weight
    if not (length := float(np.linalg.norm(first))):
        return np.zeros((len(residual), len(times))), 0.0
    basis[0] = first / length
    lengths = list(step_lengths(times.tolist(), steps))
    check, earlier, best = 12, None, (math.inf, np.zeros((1, len(times))))
    earlier_gap = math.inf
    for count in range(1, _MAX_DIMENSION + 1):
        vector = solve(system.mass * basis[count - 1] / weight) * weight
        before = np.linalg.norm(vector)
        for _ in range(2):  # the second pass removes what rounding left
            overlap = basis[:count] @ vector
            vector -= overlap @ basis[:count]
            projection[:count, count - 1] += overlap
        projection[count, count - 1] = new = np.linalg.norm(vector)
        complete = not new > 1e-13 * before
        if not complete:
            basis[count] = vector / new
        if count < check and count < _MAX_DIMENSION and not complete:
            continue
        path = length * _small_march(projection[:count, :count], shift, lengths)
        seen = read((basis[:count] / weight).T) @ path
        gap = 0.0 if complete else math.inf if earlier is None else float(np.abs(seen - earlier).max())
        # One small change may be luck, so the one before it counts too.
        unsettled = 0.0 if complete else max(gap, earlier_gap / 30)
        if unsettled < best[0]:
            best = unsettled, path
        if complete or unsettled <= tol * max(size, np.abs(seen).max() if earlier_gap < math.inf else 0.0) < math.inf:
            break
        check, earlier, earlier_gap = count + max(5, count // 7), seen, gap
    unsettled, path = best
    return (basis[: len(path)] / weight).T @ path, unsettled


def _weights(system: System) -> Array:
    """Values that grow with a positive state must not drown those near the knots."""
    grid = system.first.grid
    levels = grid.x[system.first.live]
    weights = np.minimum(1.0, system.first.highest / levels) if grid.logarithmic else np.ones(len(levels))
    return weights.repeat(system.shape[1])


def _small_march(projection: Array, shift: float, lengths: list[tuple[float, int]]) -> Array:
    """The solution of projection * dy/dt = e_1 - (1 - shift * projection) y from y = 0, by (entry, time)."""
    size = len(projection)
    stiffness = np.eye(size) - shift * projection
    residual = np.column_stack([-stiffness, np.eye(size)[0]])  # acts on (y, 1)
    moves: dict[float, Array] = {}
    state, path = np.append(np.zeros(size), 1.0), np.empty((size, len(lengths)))
    for column, (length, count) in enumerate(lengths):
        if length not in moves:
            stages = np.linalg.solve(stiffness + (POLES / length)[:, None, None] * projection, residual)
            moves[length] = np.tensordot(WEIGHTS, stages, 1).real
        for _ in range(count):
            state[:size] += moves[length] @ state
        path[:, column] = state[:size]
    return path
