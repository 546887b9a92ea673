"""A grid with a problem's boundaries placed on it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdecredit.accuracy.resolution import Resolution
from pdecredit.arrays import Array
from pdecredit.grid.grid import Grid
from pdecredit.grid.product import ProductGrid
from pdecredit.mesh.frame import Frame
from pdecredit.mesh.layout import Layout
from pdecredit.mesh.scales import Scales
from pdecredit.mesh.slider import Slider
from pdecredit.mesh.terrain import Terrain


class Sheet(NamedTuple):
    """What a mesh in two states has besides. Curves are known by their index in the layout."""

    frame: Frame
    terrain: Terrain
    span: tuple[float, float]  # the levels of the second state over which the tolerance is enforced
    asked: Array  # the nodes at which it is enforced
    inner: Array  # and those that the state is likely to reach from there
    places: Mapping[int, int]  # the place on each line of each curve's node, on its continuing side


class Mesh(NamedTuple):
    """Tables on a mesh are by (node, regime). Edges are known by their index in the layout."""

    grid: Grid
    layout: Layout  # empty on a monotone mesh whose stopping regions are still to be found
    resolution: Resolution
    sides: Array  # which boundary each node is at or past
    x: Array  # the column of states at which functions are called: each copy of a kink is just on its own side
    core: Any  # an index of the nodes around the knots, which set the size of each claim
    length: float  # the distance that the state typically moves, in logs if it is positive
    span: tuple[float, float]  # the states over which the tolerance is enforced
    jump_matrix: Array | None
    centre: float  # the state at which there is a knot if there is no other
    edge_nodes: Mapping[int, int] = {}
    # The nearest nodes on each edge's continuing side whose first, and higher, derivatives are not mere rounding.
    probe_nodes: Mapping[int, tuple[int, int]] = {}
    slider: Slider | None = None
    scales: Scales | None = None
    unresolved: float = 0.0  # the relative error from a cusp that floating point cannot resolve
    sheet: Sheet | None = None

    @property
    def y(self) -> Array | None:
        """The column of any second state."""
        return self.grid.y[:, None] if isinstance(self.grid, ProductGrid) else None

    @property
    def points(self) -> Array:
        """The states at which functions are called, as `Grid.interpolate` takes them."""
        return self.x[:, 0] if self.y is None else np.hstack([self.x, self.y])

    @property
    def inner(self) -> Any:
        """An index of the nodes at which the tolerance holds, and half of those between them and each far edge."""
        if self.sheet is not None:
            return self.sheet.inner
        low, high = self.grid.x.searchsorted(self.span).tolist()
        return slice(low // 2, (high + len(self.grid)) // 2 + 1)

    def unit(self, x: Array) -> Array | float:
        """The typical length in the state's own unit, at the states `x`."""
        return self.length * x if self.grid.logarithmic else self.length
