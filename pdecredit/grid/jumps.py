"""The expectation of a function after a jump, as a matrix on the grid."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import SolveError
from pdecredit.grid.grid import Grid
from pdecredit.problem.jumps import DoubleExponential, Normal

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_MAX_ENTRIES = 30_000_000


def jump_matrix(grid: Grid, size: Normal | DoubleExponential) -> Array:
    """Row i holds the weights that give E[u(state after a jump from node i)].

    The grid's own interpolant is integrated cell by cell, so neither a kink of u at a knot nor the peak of a
    double-exponential density ever falls inside a panel. Past the grid, u continues in a straight line.
    """
    if len(grid) ** 2 > _MAX_ENTRIES:
        raise SolveError(f"jumps couple all {len(grid):,} nodes, which is too many to store; loosen tol")
    origins = np.log(grid.x) if grid.logarithmic else grid.x
    lowest, highest = size.support()
    cuts = np.unique(origins)
    rows, landings, masses = [], [], []
    if size.width == 0:
        return _gather(grid, np.arange(len(grid)), origins + size.mean, np.ones(len(grid)))
    panels = max(1, int(np.ceil((highest - lowest) / size.width / (1.0 if isinstance(size, Normal) else 2.5))))
    offsets = np.linspace(lowest, highest, panels + 1)
    for row, origin in enumerate(origins):
        inside = cuts[cuts.searchsorted(origin + lowest) : cuts.searchsorted(origin + highest)] - origin
        ends = np.sort(np.concatenate([offsets, inside]))
        half = (ends[1:] - ends[:-1])[:, None] / 2
        sizes = (ends[:-1, None] + half * (1 + _POINTS)).ravel()
        rows.append(np.full(len(sizes), row))
        landings.append(origin + sizes)
        masses.append((half * _WEIGHTS).ravel() * size.density(sizes))
    return _gather(grid, np.concatenate(rows), np.concatenate(landings), np.concatenate(masses))


def _gather(grid: Grid, rows: Array, landings: Array, masses: Array) -> Array:
    count = len(grid)
    matrix = np.zeros(count * count)
    for start in range(0, len(rows), 20_000):  # in pieces that stay in the cache
        piece = slice(start, start + 20_000)
        nodes, weights = grid.interpolation(np.exp(landings[piece]) if grid.logarithmic else landings[piece])
        places = (rows[piece, None] * count + nodes).ravel()
        offset = places.min()
        summed = np.bincount(places - offset, (masses[piece, None] * weights).ravel())
        matrix[offset : offset + len(summed)] += summed
    return matrix.reshape(count, count)
