"""The discretised equations of one claim: a row for each node and regime."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array, lazy
from pdecredit.grid.grid import Grid
from pdecredit.grid.stencils import pattern
from pdecredit.linear.matrix import Band, Coupling, Factors, Matrix

_KEPT_FACTORS = 2  # as many as one Padé step takes


class Row:
    """What a row says. Plain integers, as numpy is slow to compare with an enumeration."""

    EQUATION = 0  # the valuation equation
    VALUE = 1  # the value is given
    SLOPE = 2  # the slope is given
    STEP_UP = 3  # the value less that at the next node up is given
    STEP_DOWN = 4  # the same with the next node down
    JOIN = 5  # the slope below a knot less that above it is given
    STRAIGHT = 6  # no curvature, at a far edge
    PUSHED_UP = 7  # the slope is given, below a barrier
    PUSHED_DOWN = 8  # the same above one
    ACROSS = 9  # a difference along the second state vanishes, at an end of its range


class Motion(NamedTuple):
    """The generator's coefficients by node and regime. `diffusion` is half the variance.

    `generator` is that of the regimes, by (from, to) or by (node, from, to). `second` holds any second state's drift
    and diffusion, and the covariance of the two.
    """

    drift: Array
    diffusion: Array
    generator: Array
    jump_rate: Array | None = None
    jump_matrix: Array | None = None
    second: tuple[Array, ...] = ()

    @property
    def coefficients(self) -> tuple[Array, ...]:
        """Those of each derivative, in the order of their numbers."""
        return self.drift, self.diffusion, *self.second

    @property
    def leaving(self) -> Array:
        """The rate of switching out of each regime."""
        return -self.generator.diagonal(0, -2, -1)

    def switches(self, values: Array) -> Array:
        """The expected change a year in a table by (node, regime), from switches alone."""
        return values @ self.generator.T if self.generator.ndim == 2 else (self.generator @ values[..., None])[..., 0]


class Law(NamedTuple):
    """How a value goes on at a far edge: as a + b |x - origin| ** power. A power of -inf holds it level."""

    power: float = 1.0
    origin: float = 0.0


Laws = tuple[Law, ...]
"""Those at the bottom and at the top; then those of any second state."""

STRAIGHT_LINES = Law(), Law()


def edge_ratio(nodes: Array, laws: Laws) -> Array:
    """The last difference in a value over the last but one, for three nodes that lead in from each far edge."""
    gaps = nodes[:2] - nodes[1:]
    ratio = gaps[0] / gaps[1]
    if laws == STRAIGHT_LINES:
        return ratio
    edge, inner, innermost = nodes
    power, origin = np.array(laws)[(edge > inner).astype(int)].T
    outwards, inwards = (power * np.log((x - origin) / (inner - origin)) for x in (edge, innermost))
    return np.where(power == 1, ratio, -np.expm1(outwards) / np.expm1(inwards))


class _Structure(NamedTuple):
    kinds: Array
    is_equation: Array
    is_value: Array
    equation: Array
    given: Array
    own_slope: Array  # by (node, regime, kind of stencil), as is the next
    by_kind: Array
    switching: Array  # -1 for each rate of switching in an equation, by (node, pair of regimes)
    pushed: Array | None
    joins: Array
    steps: Array
    straight: Array
    rows: Array
    columns: Array
    band: Band


@lru_cache(maxsize=128)
def _structure(counts: tuple[int, ...], order: int, kind_bytes: bytes) -> _Structure:
    """The sparsity of the rows, which stays the same while Newton's method moves the knots."""
    window = pattern(counts, order).window
    kinds = np.frombuffer(kind_bytes, dtype=np.int8).reshape(len(window), -1)
    nodes, regimes = kinds.shape
    index = np.arange(kinds.size).reshape(kinds.shape)
    joins, join_regimes = np.nonzero(kinds == Row.JOIN)
    up, down, straight = (index[kinds == kind] for kind in (Row.STEP_UP, Row.STEP_DOWN, Row.STRAIGHT))
    inward = np.where(straight < regimes, regimes, -regimes)
    pairs = [
        (index.repeat(order + 1), window[:, None, :] * regimes + np.arange(regimes)[:, None]),
        (index.repeat(regimes), index[:, None, :].repeat(regimes, axis=1)),
        (index[joins, join_regimes].repeat(order + 1), window[joins - 1] * regimes + join_regimes[:, None]),
        (up, up + regimes),
        (down, down - regimes),
        (straight, straight + inward),
        (straight, straight + 2 * inward),
    ]
    rows, columns = (np.concatenate([pair[part].ravel() for pair in pairs]) for part in (0, 1))
    pushed = (kinds == Row.PUSHED_UP).astype(float) - (kinds == Row.PUSHED_DOWN)
    equation = (kinds == Row.EQUATION).astype(float)
    return _Structure(
        kinds,
        kinds == Row.EQUATION,
        kinds == Row.VALUE,
        equation,
        (kinds == Row.VALUE).astype(float),
        ((kinds == Row.SLOPE) + np.abs(pushed) - (kinds == Row.JOIN))[..., None] * [1.0, 0.0, 0.0],
        equation[..., None].repeat(3, axis=2),
        -equation.repeat(regimes, axis=1),
        pushed if pushed.any() else None,
        joins - 1,
        np.full(len(up) + len(down), -1.0),
        np.where(straight < regimes, 0, nodes - 1) + np.sign(inward) * np.arange(3)[:, None],
        rows,
        columns,
        Band(rows, columns, kinds.size),
    )


class Operator:
    """Minus the generator on equation rows, and each other row's condition.

    A row is held as weights on differences u[column] - u[row]. Constants then give exactly zero, however
    narrow a segment is, and the discount rate is all that a claim has to add.
    """

    def __init__(
        self, grid: Grid, kinds: Array, motion: Motion, laws: Laws = STRAIGHT_LINES, wind: Array | None = None
    ) -> None:
        """At the lower and upper far edges, the value is taken to follow these `laws`.

        Stencils lean against the `wind`, which is the drift unless it is given.
        """
        form = _structure(grid.pattern.counts, grid.pattern.order, kinds.tobytes())
        self.kinds, self.is_equation, self.is_value, self.equation = form[:4]
        factors = np.empty((*kinds.shape, 3))
        factors[..., 0], factors[..., 1] = motion[:2]
        factors[..., 2] = grid.upwinding(motion.drift if wind is None else wind, motion.diffusion)
        factors = form.own_slope - factors * form.by_kind
        if form.pushed is not None:  # the slope leans towards the barrier, from which the value is known
            factors[..., 2] += form.pushed / grid.spacing
        ratio = edge_ratio(grid.x.take(form.straight), laws)
        switches = form.switching * motion.generator.reshape(-1, form.switching.shape[1])  # the diagonal weighs a 0
        parts = [factors @ grid.stencils, switches, grid.first.take(form.joins, axis=0), form.steps, -1 - ratio, ratio]
        self._hold(grid, (form.rows, form.columns, np.concatenate(parts, axis=None)), form.band, form.given, motion)

    def _hold(
        self,
        grid: Grid,
        triplets: tuple[Array, Array, Array],
        band: Band | None,
        given: Array,
        motion: Motion,
        lag: float | None = None,
    ) -> None:
        """Keep the differences, with 1 on the diagonal of each row whose value is `given`, and any jumps."""
        (self.rows, self.columns, self.entries), self._band, self._grid, self.size = triplets, band, grid, given.size
        self.jumps: Coupling | None = None
        self._leaving = given  # with the discount rate, the part of the diagonal that acts on constants
        if motion.jump_matrix is not None and motion.jump_rate is not None:
            self.jumps = Coupling(motion.jump_rate * self.equation, motion.jump_matrix, lag)
            self._leaving = given + self.jumps.apply(np.ones(given.shape))
        self._undiscounted = self._leaving.ravel() - np.bincount(self.rows, self.entries, self.size)
        self._factors: dict[bytes, Factors] = {}

    def triplets(self) -> tuple[Array, Array, Array]:
        """The row, column and weight of every difference, those of jumps included."""
        if self.jumps is None:
            return self.rows, self.columns, self.entries
        (rate, weights, _), regimes = self.jumps, self.kinds.shape[1]
        origin, landing = np.nonzero(weights)
        rows, columns = (nodes[:, None] * regimes + np.arange(regimes) for nodes in (origin, landing))
        entries = -rate[origin] * weights[origin, landing][:, None]
        return np.append(self.rows, rows), np.append(self.columns, columns), np.append(self.entries, entries)

    def diagonal(self, discount: Array | complex) -> Array:
        """What the matrix has on its diagonal besides the triplets."""
        return (discount * self.equation).ravel() + self._undiscounted

    @lazy
    def matrix(self) -> Matrix:
        growth = self._grid.growth.repeat(self.kinds.shape[1])
        triplets = self.rows, self.columns, self.entries
        return Matrix(*triplets, self.size, band=self._band, growth=growth, coupling=self.jumps)

    def factorise(self, discount: Array) -> Factors:
        """The factors of the rows at this discount rate. The last few are kept for the other claims that have it."""
        key = discount.tobytes()
        if key not in self._factors:
            if len(self._factors) == _KEPT_FACTORS:
                del self._factors[next(iter(self._factors))]
            self._factors[key] = self.matrix.factorise(self.diagonal(discount))
        return self._factors[key]

    def apply(self, values: Array, discount: Array) -> Array:
        """The left-hand side of every row, for values by (node, regime)."""
        if values.dtype.kind == "c":
            spread = self._differences(values.real) + 1j * self._differences(values.imag)
        else:
            spread = self._differences(values)
        if self.jumps is not None:
            spread = spread - self.jumps.apply(values)
        return spread + (discount * self.equation + self._leaving) * values

    def _differences(self, values: Array) -> Array:
        flat = values.ravel()
        weighted = self.entries * (flat.take(self.columns) - flat.take(self.rows))
        return np.bincount(self.rows, weighted, self.size).reshape(values.shape)
