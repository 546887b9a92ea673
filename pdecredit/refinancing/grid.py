"""The grid that a family of claims shares. Each member's payoffs jump at states of its own, so it has no knots."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array, as_floats
from pdecredit.grid.grid import Grid, MonotoneGrid
from pdecredit.grid.stencils import pattern
from pdecredit.refinancing.axes import Axis

OUTSIDE = 2.0  # cells past an edge, from where a jump no longer reaches any node


class SharedGrid:
    """Nodes along an `axis`, in logs for a `positive` state. A position is a node's number, or a fraction between."""

    def __init__(self, axis: Axis, positive: bool, order: int) -> None:
        self._axis, self._positive, self.order = axis, positive, order
        self.x, self.top = self.level(np.arange(axis.count)), axis.count - 1

    @cached_property
    def stencils(self) -> Grid:
        if self.order == 2:
            return MonotoneGrid(self.x, self._positive)
        return Grid(self.x, pattern((self.top,), self.order), self._positive)

    def position(self, x: ArrayLike) -> Array:
        return self.clipped(self._axis.position(coordinate_of(x, self._positive)))

    def clipped(self, position: Array) -> Array:
        return np.clip(position, -OUTSIDE, self.top + OUTSIDE)

    def level(self, position: ArrayLike) -> Array:
        coordinate = self._axis.coordinate(position)
        return np.exp(coordinate) if self._positive else coordinate

    def step(self, position: Array) -> Array:
        """A flow of 1 above each position, by node and then by the axes of those.

        It is the part above the jump of each node's interpolating function, which is linear or cubic.
        """
        distance = np.subtract.outer(np.arange(len(self.x)), position)
        weights = (distance > 0).astype(float)
        near = np.abs(distance) < self.order / 2
        gap = np.abs(distance[near])
        if self.order == 2:
            tail = (1 - gap) ** 2 / 2
        else:
            inner = 0.5 - gap * (1 - gap * (1 / 4 + gap * (1 / 3 - gap / 8)))
            tail = np.where(gap < 1, inner, (2 - gap) ** 2 * ((2 - gap) ** 2 - 2) / 24)
        weights[near] = np.where(distance[near] > 0, 1 - tail, tail)
        return weights


def coordinate_of(x: ArrayLike, positive: bool) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(x, 0.0)) if positive else as_floats(x)
