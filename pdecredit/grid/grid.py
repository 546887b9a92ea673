"""A grid of nodes, with derivatives and interpolation that are exact for linear functions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pdecredit.arrays import Array, lazy
from pdecredit.grid.stencils import Pattern, node_weights, pattern

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_AT_ONCE = 25_000  # points; each needs a stencil's worth of memory
_GATHERED = 100_000  # numbers: to copy out more than these costs more than a sparse product


class Grid:
    """High-order stencils on segments that meet at knots.

    Derivatives are taken in the level of the state, with the metric terms from the same stencils, so the
    linear growth of a claim far from its boundary needs no nodes.
    """

    monotone = False
    stride = 1  # from a node to the next along the first state

    def __init__(self, x: Array, layout: Pattern, logarithmic: bool) -> None:
        self.x, self.pattern, self.logarithmic = x, layout, logarithmic
        self.window = layout.window
        self._last_interpolation: tuple[bytes, tuple[Array, Array]] = b"", (x, x)
        self.stencils = self._stencils()
        self.first, self.second = self.stencils[:, 0], self.stencils[:, 1]

    def __len__(self) -> int:
        return len(self.x)

    def _stencils(self) -> Array:
        """Weights by node, kind (first derivative, second derivative, damping) and neighbour."""
        unit = node_weights(self.pattern.counts, self.pattern.order)
        metric = np.add.reduce(unit * (self.x.take(self.pattern.neighbours) - self.x), axis=1)
        self.spacing = metric[0][:, None]
        first = unit[0] / metric[0]
        weights = unit - first * metric[:, None]
        weights[0] = first
        weights[1] /= metric[0] * metric[0]
        return weights.transpose(2, 0, 1).copy()

    def upwinding(self, drift: Array, diffusion: Array) -> Array:
        """How much damping keeps the scheme stable where the cell Péclet number is above 2."""
        return np.maximum(np.abs(drift) - 2 * diffusion / self.spacing, 0.0) / self.spacing

    def weights(self, derivative: int) -> Array:
        return self.first if derivative == 1 else self.second

    def apply(self, weights: Array, values: Array) -> Array:
        """Apply stencils along the first axis. Differencing first keeps narrow segments accurate."""
        table = values.reshape(len(values), -1)
        return (weights[:, None] @ (table.take(self.window, axis=0) - table[:, None])).reshape(values.shape)

    def derivatives(self, values: Array) -> Array:
        """Every stencil applied to a table, by (node, kind, regime)."""
        return self.stencils @ (values.take(self.window, axis=0) - values[:, None])

    @property
    def points(self) -> Array:
        """The nodes, as `interpolate` takes them."""
        return self.x

    def by_line(self, table: Array) -> Array:
        """A table by (node, regime) with the first state alone along its rows."""
        return table.reshape(len(table) // self.stride, -1)

    def derivative(self, values: Array, derivative: int) -> Array:
        return values if derivative == 0 else self.apply(self.weights(derivative), values)

    @lazy
    def growth(self) -> Array:
        """How much larger than at the last knot a claim that is linear in the state is at each node."""
        return 1 + self.x / self.x[self.pattern.first[-1]] if self.logarithmic else np.ones(len(self))

    @lazy
    def rounding(self) -> float:
        """About the relative error that a plain LU solve leaves, and that iterative refinement would remove.

        It grows with the number of nodes, and as the narrowest segment shrinks.
        """
        x = self.x
        if self.logarithmic:
            narrowness = max([x.item(node) / self.spacing.item(node) for node in self.pattern.first.tolist()])
            return 1e-15 * (len(x) ** 2 + 10 * narrowness)
        return 1e-15 * float(len(x) ** 2 + 10 * (x[-1] - x[0]) / self.spacing.min())

    def interpolation(self, points: Array, *, extrapolate: bool = True) -> tuple[Array, Array]:
        """Nodes and weights, along a new last axis, that give a function's value at `points`.

        Past the ends of the grid the function continues in a straight line, or else stays level.
        """
        x = self.x
        if not points.size:
            return np.zeros((*points.shape, 1), dtype=int), np.zeros((*points.shape, 1))
        flat = points.ravel()
        inside = np.minimum(np.maximum(flat, x[0]), x[-1])
        cell = x[1:-1].searchsorted(inside, side="right")
        nodes = self.nodes_around(cell)
        weights = self.weights_between(x.take(nodes), cell - nodes[0], inside, flat if extrapolate else inside)
        shape = (*points.shape, len(nodes))
        return nodes.T.reshape(shape), weights.T.reshape(shape)

    def nodes_around(self, cell: Array) -> Array:
        """By (neighbour, cell), as numpy is much the fastest with the long axis last."""
        return self.pattern.neighbours.take(cell, axis=1)

    def weights_between(
        self, levels: Array, left: Array, inside: Array, target: Array, barycentric: Array | None = None
    ) -> Array:
        """Weights on each column of `levels`, for a point `inside` the cell after its `left` one; on to `target`."""
        apart = levels - inside
        weights, below = self._polynomial(apart, inside, barycentric), left * len(left) + np.arange(len(left))
        above, flat = below + len(left), weights.reshape(-1)
        # A polynomial in logs misses linear functions; the slope across the cell makes up the difference.
        miss = (target - inside - np.add.reduce(weights * apart)) / (levels.take(above) - levels.take(below))
        flat[below] -= miss
        flat[above] += miss
        return weights

    @lazy
    def barycentric(self) -> Array:
        """The weights of the barycentric formula in each node's window, for a grid that is read many times."""
        return _barycentric(self._offsets(self.x.take(self.pattern.neighbours) - self.x, self.x))

    def _offsets(self, apart: Array, points: Array) -> Array:
        return np.log1p(apart / points) if self.logarithmic else apart

    def _polynomial(self, apart: Array, points: Array, barycentric: Array | None) -> Array:
        offsets = self._offsets(apart, points)
        # A point on a node gets all its weight from the tiny denominator.
        weights = (_barycentric(offsets) if barycentric is None else barycentric) / (offsets + 1e-150)
        weights /= np.add.reduce(weights)
        return weights

    def interpolate(self, values: Array, points: Array, *, extrapolate: bool = True) -> Array:
        """Values along the first axis, at a flat array of points."""
        if len(points) * min(self.stride, 9) > _AT_ONCE:
            halves = np.array_split(points, 2)
            return np.concatenate([self.interpolate(values, half, extrapolate=extrapolate) for half in halves])
        key = points.tobytes() + bytes([extrapolate])
        last = self._last_interpolation
        if key != last[0]:  # claims are usually read one after another at the same states
            last = self._last_interpolation = key, self.interpolation(points, extrapolate=extrapolate)
        (nodes, weights), table = last[1], values.reshape(len(values), -1)
        if nodes.size * table.shape[1] > _GATHERED:
            return (as_matrix(nodes, weights, len(table)) @ table).reshape(len(points), *values.shape[1:])
        return (weights[:, None] @ table.take(nodes, axis=0)).reshape(len(points), *values.shape[1:])


def as_matrix(nodes: Array, weights: Array, count: int) -> "csr_array":
    """An interpolation by (point, neighbour), as a sparse matrix on `count` nodes."""
    from scipy.sparse import csr_array

    return csr_array((weights.ravel(), nodes.ravel(), np.arange(len(nodes) + 1) * nodes.shape[1]), (len(nodes), count))


def _barycentric(coordinates: Array) -> Array:
    """For each of a column's coordinates, 1 over the product of its distances from the others, up to a factor."""
    scaled = coordinates / (coordinates[-1] - coordinates[0])
    gaps = scaled - scaled[:, None]
    gaps.reshape(-1, scaled.shape[1])[:: len(scaled) + 1] = 1.0
    return 1 / np.multiply.reduce(gaps)


def interpolation_on_each(grids: Sequence[Grid], points: Array) -> tuple[Array, Array]:
    """`Grid.interpolation` for a row of points on each of several grids of one order, in the same array operations.

    Both are by (neighbour, point), and the nodes are numbered through the grids in turn.
    """
    x, found, start = np.concatenate([grid.x for grid in grids]), [], 0
    for grid, row in zip(grids, points, strict=True):
        found.append(grid.x[1:-1].searchsorted(row, side="right") + start)
        start += len(grid.x)
    cells, points = np.concatenate(found), points.ravel()
    inside = np.minimum(np.maximum(points, x.take(cells)), x[1:].take(cells))
    left = np.concatenate([grid.pattern.position for grid in grids]).take(cells)
    known = np.concatenate([grid.barycentric for grid in grids], axis=1).take(cells, axis=1)
    nodes = cells - left + np.arange(len(known))[:, None]
    return nodes, grids[0].weights_between(x.take(nodes), left, inside, points, known)


class MonotoneGrid(Grid):
    """Three-point stencils on any increasing nodes, upwinded just enough to give an M-matrix."""

    monotone = True

    def __init__(self, x: Array, logarithmic: bool) -> None:
        super().__init__(x, pattern((len(x) - 1,), 2), logarithmic)

    def _stencils(self) -> Array:
        gaps = self.x[1:] - self.x[:-1]
        self.gap_below = np.concatenate([gaps[:1], gaps])[:, None]
        self.gap_above = np.concatenate([gaps, gaps[-1:]])[:, None]
        self.spacing = (self.gap_below + self.gap_above) / 2
        below, above = gaps[:-1], gaps[1:]
        left, right = 1 / (below * (below + above)), 1 / (above * (below + above))
        weights = np.zeros((len(self), 3, 3))
        weights[1:-1, 0, 0], weights[1:-1, 0, 2] = -above * left, below * right
        weights[1:-1, 1, 0], weights[1:-1, 1, 2] = 2 * left, 2 * right
        weights[1:-1, :, 1] = -weights[1:-1, :, 0] - weights[1:-1, :, 2]
        weights[0, 0, :2], weights[-1, 0, 1:] = (-1 / gaps[0], 1 / gaps[0]), (-1 / gaps[-1], 1 / gaps[-1])
        weights[:, 2] = weights[:, 1]
        return weights

    def upwinding(self, drift: Array, diffusion: Array) -> Array:
        return np.maximum(np.maximum(drift * self.gap_above, -drift * self.gap_below) / 2 - diffusion, 0.0)

    def nodes_around(self, cell: Array) -> Array:
        return np.array([cell, cell + 1])

    def _polynomial(self, apart: Array, points: Array, barycentric: Array | None) -> Array:
        share = apart[0] / (apart[0] - apart[1])
        return np.array([1 - share, share])
