"""The expectation of a function after a jump, as a matrix on the grid."""

from typing import TYPE_CHECKING

import numpy as np

from pdecredit.arrays import Array
from pdecredit.grid.grid import Grid, as_matrix
from pdecredit.problem.jumps import GAUSS_POINTS, GAUSS_WEIGHTS, DoubleExponential, JumpSize, cliffs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROWS_AT_ONCE = 32


def jump_matrix(grid: Grid, size: JumpSize, *, extrapolate: bool = True) -> Array:
    """Row i holds the weights that give E[u(state after a jump from node i)].

    The grid's own interpolant is integrated on panels that end at every node, so neither a kink of u at a knot
    nor a jump in the density falls inside one. Past the grid, u continues in a straight line,
    or else stays level.
    """
    origins = np.log(grid.x) if grid.logarithmic else grid.x
    if size.width == 0:
        return _interpolator(grid, origins + size.mean, extrapolate).toarray()
    lowest, highest = size.support()
    panel = size.width * (2.0 if isinstance(size, DoubleExponential) else 1.0)  # an exponential is the smoother
    cells = np.unique(np.floor((origins + lowest) / panel))
    lattice = np.unique(cells[:, None] + np.arange(np.ceil((highest - lowest) / panel) + 2)) * panel
    ends = np.union1d(lattice, np.add.outer([0.0, *cliffs(size)], origins))
    half = np.diff(ends)[:, None] / 2
    landings, masses = (ends[:-1, None] + half * (1 + GAUSS_POINTS)).ravel(), (half * GAUSS_WEIGHTS).ravel()
    interpolator, matrix = _interpolator(grid, landings, extrapolate), np.empty((len(grid), len(grid)))
    for first in range(0, len(grid), _ROWS_AT_ONCE):
        rows = origins[first : first + _ROWS_AT_ONCE]
        reach = slice(*landings.searchsorted([rows[0] + lowest, rows[-1] + highest]))
        sizes = landings[reach, None] - rows
        chances = np.where((sizes > lowest) & (sizes < highest), size.density(sizes), 0.0) * masses[reach, None]
        matrix[first : first + _ROWS_AT_ONCE] = (interpolator[reach].T @ chances).T
    return matrix


def _interpolator(grid: Grid, coordinates: Array, extrapolate: bool) -> "csr_array":
    points = np.exp(coordinates) if grid.logarithmic else coordinates
    return as_matrix(*grid.interpolation(points, extrapolate=extrapolate), len(grid))
