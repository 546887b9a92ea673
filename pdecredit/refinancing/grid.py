"""The grid that a family of claims shares. Each member's payoffs jump at states of its own, so it has no knots."""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from pdecredit.arrays import Array, as_floats
from pdecredit.grid.grid import Grid, MonotoneGrid
from pdecredit.grid.stencils import pattern
from pdecredit.refinancing.axes import Axis


class SharedGrid:
    """Nodes along an `axis`, in logs for a `positive` state. A position is a node's number, or a fraction between."""

    def __init__(self, axis: Axis, positive: bool, order: int) -> None:
        self._axis, self._positive, self.order = axis, positive, order
        self.x, self.top = self.level(np.arange(axis.count)), axis.count - 1
        self.outside = max(order / 2, 2.0)  # cells past an edge, from where a jump no longer reaches any node

    @cached_property
    def stencils(self) -> Grid:
        if self.order == 2:
            return MonotoneGrid(self.x, self._positive)
        return Grid(self.x, pattern((self.top,), self.order), self._positive)

    def position(self, x: ArrayLike) -> Array:
        return self.clipped(self._axis.position(coordinate_of(x, self._positive)))

    def clipped(self, position: Array) -> Array:
        return np.clip(position, -self.outside, self.top + self.outside)

    def level(self, position: ArrayLike) -> Array:
        coordinate = self._axis.coordinate(position)
        return np.exp(coordinate) if self._positive else coordinate

    def step(self, position: Array) -> Array:
        """A flow of 1 above each position, by node and then by the axes of those.

        It is the part above the jump of each node's interpolating function, whose degree is one below the order.
        """
        distance = np.subtract.outer(np.arange(len(self.x)), position)
        weights = (distance > 0).astype(float)
        near = np.abs(distance) < self.order / 2
        gap = np.abs(distance[near])
        offset, cell = np.modf(gap)
        tail = polynomial.polyval(offset, _tails(self.order)[:, cell.astype(np.intp)], tensor=False)
        weights[near] = np.where(distance[near] > 0, 1 - tail, tail)
        return weights


@cache
def _tails(order: int) -> Array:
    """The integral of a node's interpolating function from a point outwards, by (power of the offset, cell)."""
    tails, beyond = np.empty((order + 1, order // 2)), 0.0
    for cell in reversed(range(order // 2)):
        others = np.setdiff1d(np.arange(1 - order // 2, 1 + order // 2), -cell)
        area = polynomial.polyint(polynomial.polyfromroots(others) / np.prod(-cell - others), k=-beyond, lbnd=1)
        tails[:, cell], beyond = -area, -area[0]
    return tails


def coordinate_of(x: ArrayLike, positive: bool) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(x, 0.0)) if positive else as_floats(x)
