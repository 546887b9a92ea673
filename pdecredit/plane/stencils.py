"""What two states need of stencils that one does not."""

from functools import cache

import numpy as np

from pdecredit.arrays import Array
from pdecredit.grid.grid import Grid


class PolynomialGrid(Grid):
    """Stencils that are exact for polynomials in the coordinate, however the nodes are spaced.

    A solution is about quadratic in a root coordinate, and the 1 / root in its drift magnifies any error in that.
    """

    def _stencils(self) -> Array:
        weights = super()._stencils()
        offsets = (self.x[self.window] - self.x[:, None]) / self.spacing
        powers = offsets[:, None, :] ** np.arange(offsets.shape[1])[:, None]
        taylor = np.linalg.inv(powers)  # column k gives the coefficient of offset ** k
        weights[:, 0], weights[:, 1] = taylor[:, :, 1] / self.spacing, 2 * taylor[:, :, 2] / self.spacing**2
        return weights


@cache
def _upwind_weights(order: int) -> Array:
    """Short first-derivative stencils, by drift (down, up), node within the window and neighbour."""
    weights = np.zeros((2, order + 1, order + 1))
    for node in range(1, order // 2):
        for way, (first, last) in enumerate([(0, max(2 * node - 1, 2)), (1, 2 * node + 1)]):
            offsets = np.arange(first, last + 1) - node
            weights[way, node, first : last + 1] = np.linalg.inv(np.vander(offsets, increasing=True))[1]
    return weights - weights[::-1, ::-1, ::-1]


def convection(grid: Grid, nodes: Array, drift: Array, diffusion: Array) -> Array:
    """Weights by (node, column, neighbour) for drift u' + diffusion u'', given those by (node, column).

    A volatility that vanishes with the other state leaves a layer beside each knot that no grid resolves. The
    off-centre stencils there are then unstable, and give way to short upwind ones.
    """
    wide = np.zeros((2, len(grid), drift.shape[1]))
    wide[:, nodes] = drift, diffusion
    weights = np.stack([drift, diffusion, grid.upwinding(*wide)[nodes]], axis=-1) @ grid.stencils[nodes]
    order, position = grid.pattern.order, grid.pattern.position[nodes]
    excess = np.maximum(np.abs(drift) - 2 * diffusion / grid.spacing[nodes], 0.0)
    rows, columns = np.nonzero(excess * (position % (order // 2) != 0)[:, None])
    way, place = drift[rows, columns] > 0, nodes[rows]
    short = _upwind_weights(order)[way.astype(int), position[rows]]
    short /= np.vecdot(short, grid.x[grid.window[place]] - grid.x[place, None])[:, None]
    weights[rows, columns] += np.copysign(excess, drift)[rows, columns, None] * (short - grid.first[place])
    return weights
