"""The discretised equations of one claim on a product of two axes."""

from functools import cache

import numpy as np

from pdecredit.arrays import Array
from pdecredit.grid.grid import Grid
from pdecredit.grid.operator import Laws, Motion, Operator, Row, edge_ratio
from pdecredit.grid.product import PolynomialGrid, ProductGrid, RootGrid


class ProductOperator(Operator):
    """Each line has the rows of one state. Those on the first and last line may instead say how the value goes on."""

    def __init__(
        self,
        grid: ProductGrid,
        kinds: Array,
        motion: Motion,
        laws: Laws,
        lag: float,
        wind: Motion | None = None,
        *,
        pinned: bool = False,
    ) -> None:
        """Jumps are iterated on to the accuracy `lag`. Stencils lean against the drifts of any motion `wind`.

        With `pinned` nodes the order is 2 anyway, so slopes are joined on three points, which narrows the band.
        """
        self._product, self._index = grid, np.arange(kinds.size).reshape(kinds.shape)
        self.kinds, self.is_equation, self.is_value = kinds, kinds == Row.EQUATION, kinds == Row.VALUE
        self.equation = self.is_equation.astype(float)
        regimes = np.arange(kinds.shape[1])
        nodes, own = np.nonzero(self.is_equation)
        weights = self._generator(motion, wind or motion)[nodes, own]
        rates = np.broadcast_to(motion.generator, (*kinds.shape, len(regimes)))[nodes, own]
        parts = [
            (self._index[nodes, own, None], grid.window[nodes] * len(regimes) + own[:, None], -weights),
            (self._index[nodes, own, None], self._index[nodes], -rates),
            *self._along_the_lines(laws[:2], pinned),
            *self._across_the_lines(laws[2:]),
        ]
        self._hold(grid, _joined(parts), None, self.is_value.astype(float), motion, lag)

    def _generator(self, motion: Motion, wind: Motion) -> Array:
        grid = self._product
        *straight, cross = on_the_lines = grid.on_the_lines(motion.coefficients)
        leaning = on_the_lines if wind is motion else grid.on_the_lines(wind.coefficients)
        along, across, uncrossing = grid.dampings(leaning)
        shape = (*grid.table.shape, -1, 3)
        first = np.stack([straight[0] - across * grid.ripple, straight[1], along], axis=-1).reshape(shape) @ grid.along
        if not grid.monotone:
            self._shorten_near_knots(first, leaning[0], leaning[1])
        return grid.combined(
            first, np.stack([*straight[2:], across], axis=-1).reshape(shape) @ grid.across.stencils, cross + uncrossing
        )

    def _shorten_near_knots(self, weights: Array, drift: Array, diffusion: Array) -> None:
        """A volatility that vanishes with the other state leaves a layer beside each knot that no grid resolves. The
        off-centre stencils there are then unstable, and give way to short upwind ones."""
        grid, (order, position) = self._product, (self._product.pattern.order, self._product.pattern.position)
        excess = np.maximum(np.abs(drift) - 2 * diffusion / grid.spacing, 0.0)
        excess, drift = excess.reshape(weights.shape[:3]), drift.reshape(weights.shape[:3])
        places, lines, _ = at = np.nonzero(excess * (position % (order // 2) != 0)[:, None, None])
        short = _upwind_weights(order)[(drift[at] > 0).astype(int), position[places]]
        offsets = grid.table[grid.pattern.window[places], lines[:, None]] - grid.table[places, lines, None]
        short /= np.vecdot(short, offsets)[:, None]
        weights[at] += np.copysign(excess, drift)[at][:, None] * (short - grid.along[places, lines, 0])

    def _along_the_lines(self, laws: Laws, pinned: bool) -> list[tuple[Array, Array, Array]]:
        grid, found = self._product, []
        stride = grid.stride * self.kinds.shape[1]

        def slopes(kind: int, shift: int, sign: float) -> None:
            rows = self._index[self.kinds == kind]
            places, (lines, _) = rows // stride + shift, divmod(rows % stride, self.kinds.shape[1])
            columns = grid.pattern.window[places] * stride + rows[:, None] % stride
            weights = grid.along[places, lines, 0]
            if pinned and kind == Row.JOIN:
                inwards = (1 + 2 * shift) * np.array([1, 2])
                gaps = grid.table[places[:, None] + inwards, lines[:, None]] - grid.table[places, lines, None]
                weights = gaps[:, ::-1] / (gaps * (gaps[:, ::-1] - gaps))
                columns = rows[:, None] + np.append(shift, shift + inwards) * stride
                weights = np.column_stack([-weights.sum(axis=1), weights])
            found.append((rows[:, None], columns, sign * weights))

        slopes(Row.SLOPE, 0, 1.0)
        for shift, sign in ((0, -1.0), (-1, 1.0)):
            slopes(Row.JOIN, shift, sign)
        for kind, step in ((Row.STEP_UP, stride), (Row.STEP_DOWN, -stride)):
            rows = self._index[self.kinds == kind]
            found.append((rows, rows + step, np.array(-1.0)))
        rows = self._index[self.kinds == Row.STRAIGHT]
        if isinstance(line := grid.lines[0], PolynomialGrid | RootGrid):  # all lines are then the same
            for end, own in ((0, rows[rows < stride, None]), (len(line) - 1, rows[rows >= stride, None])):
                places, weights = end_condition(line, end)
                found.append((own, own + (places - end) * stride, weights))
            return found
        inward = rows + np.where(rows < stride, stride, -stride) * np.arange(3)[:, None]
        ratio = edge_ratio(grid.x[inward // self.kinds.shape[1]], laws)
        return [*found, (rows, inward[1], -1 - ratio), (rows, inward[2], ratio)]

    def _across_the_lines(self, laws: Laws) -> list[tuple[Array, Array, Array]]:
        """The difference is to vanish at a fixed first state, so what comes of the nodes' own is taken out."""
        grid, regimes, found = self._product, self.kinds.shape[1], []
        nodes, own = np.nonzero(self.kinds == Row.ACROSS)
        for end, law in zip((0, grid.stride - 1), laws, strict=True):
            rows = self._index[nodes, own][nodes % grid.stride == end, None]
            (lines, weights), places = end_condition(grid.across, end, law.power), rows[:, 0] // (grid.stride * regimes)
            drift = (grid.table[places[:, None], lines] - grid.table[places, end, None]) @ weights
            columns = rows + (grid.pattern.window[places] - places[:, None]) * grid.stride * regimes
            found += [
                (rows, rows + (lines - end) * regimes, weights),
                (rows, columns, -drift[:, None] * grid.along[places, end, 0]),
            ]
        return found


def _joined(parts: list[tuple[Array, Array, Array]]) -> tuple[Array, Array, Array]:
    """Rows, columns and entries as three flat arrays. Each part has the shape of its columns."""
    count, used = sum(part[1].size for part in parts), 0
    joined = np.empty(count, dtype=int), np.empty(count, dtype=int), np.empty(count)
    for part in parts:
        stretch = slice(used, used := used + part[1].size)
        for whole, piece in zip(joined, part, strict=True):
            whole[stretch].reshape(part[1].shape)[...] = piece
    return joined


def end_condition(axis: Grid, end: int, power: float = 1.0) -> tuple[Array, Array]:
    """The nodes and weights of the difference that vanishes at a far edge, the first or the last node of an axis.

    The value goes on as a `power` if the state is in logs, straight if the order is 2, and otherwise in a parabola.
    """
    nodes = end + (-1 if end else 1) * np.arange(3 if axis.logarithmic or axis.pattern.order == 2 else 4)
    x = axis.x[nodes] if power == 1 else np.expm1(power * np.log(axis.x[nodes] / axis.x[end]))
    weights = 1 / (x[:, None] - x + np.eye(len(nodes))).prod(axis=1)
    return nodes, weights / weights[0]


@cache
def _upwind_weights(order: int) -> Array:
    """Short first-derivative stencils, by drift (down, up), node within the window and neighbour."""
    weights = np.zeros((2, order + 1, order + 1))
    for node in range(1, order // 2):
        for way, (first, last) in enumerate([(0, max(2 * node - 1, 2)), (1, 2 * node + 1)]):
            offsets = np.arange(first, last + 1) - node
            weights[way, node, first : last + 1] = np.linalg.inv(np.vander(offsets, increasing=True))[1]
    return weights - weights[::-1, ::-1, ::-1]
