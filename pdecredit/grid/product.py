"""The product of two axes: a line of nodes along the first state for each node of the second.

Lines may differ, so that knots can follow a curve. Nodes are numbered with the second state changing fastest, which
keeps the band narrow, and a table by (node, ...) is one by (place on a line, line, ...).
"""

from collections.abc import Sequence

import numpy as np

from pdecredit.arrays import Array, lazy
from pdecredit.grid.grid import Grid
from pdecredit.grid.stencils import Pattern, short_slopes
from pdecredit.problem.view import CROSS, CURVATURE, SECOND_CURVATURE, SECOND_SLOPE, SLOPE


class PolynomialGrid(Grid):
    """Stencils that are exact for polynomials, however the nodes are spaced."""

    def _stencils(self) -> Array:
        weights = super()._stencils()
        offsets = (self.x[self.window] - self.x[:, None]) / self.spacing
        powers = offsets[:, None, :] ** np.arange(offsets.shape[1])[:, None]
        taylor = np.linalg.inv(powers)  # column k gives the coefficient of offset ** k
        weights[:, 0], weights[:, 1] = taylor[:, :, 1] / self.spacing, 2 * taylor[:, :, 2] / self.spacing**2
        return weights


class RootGrid(Grid):
    """Stencils that are exact for polynomials in the root of the distance from a `limit`.

    Values are smooth in that where a volatility vanishes like a root, as Heston's (1993) does. They have no term
    in the root itself, so the stencils that reach the limit leave that out, and the equation then holds there too.
    """

    def __init__(self, roots: Array, layout: Pattern, limit: float) -> None:
        self.roots, self._limit = PolynomialGrid(roots, layout, False), limit
        super().__init__(limit + roots**2, layout, False)

    def _stencils(self) -> Array:
        root, weights = self.roots.x[:, None], self.roots.stencils.copy()
        self.spacing = self.roots.spacing * (2 * root + self.roots.spacing)
        apart = np.where(root > 0, root, np.inf)
        weights[:, 0] = self.roots.first / (2 * apart)
        weights[:, 1] = (self.roots.second - self.roots.first / apart) / (4 * apart**2)
        if root[0] == 0:
            width = self.window.shape[1]
            powers, unit = np.array([0, *range(2, width + 1)]) / 2, root[width - 1] ** 2
            levels = root[:width] ** 2 / unit
            inverse, rows = np.linalg.inv(levels**powers), slice(1, width // 2 + 1)
            weights[0, 0] = inverse[1] / unit
            weights[rows, 0] = powers * levels[rows] ** (powers - 1) @ inverse / unit
            weights[rows, 1] = powers * (powers - 1) * levels[rows] ** (powers - 2) @ inverse / unit**2
        return weights

    def upwinding(self, drift: Array, diffusion: Array) -> Array:
        root = np.where(self.roots.x > 0, self.roots.x, np.inf)[:, None]
        return self.roots.upwinding((drift - diffusion / (2 * root**2)) / (2 * root), diffusion / (4 * root**2))

    def interpolation(self, points: Array, *, extrapolate: bool = True) -> tuple[Array, Array]:
        return self.roots.interpolation(np.sqrt(np.maximum(points - self._limit, 0.0)), extrapolate=extrapolate)


class ProductGrid(Grid):
    """`lines` share one pattern, and `across` is the second state's grid. A point is a row (x, y).

    Along the lines' own direction a difference also feels their `tilt`, the slope of x in y at a fixed place, and
    their `bend`; the damping feels their `ripple`. The chain rule takes those out, by the same stencils.
    """

    def __init__(
        self, lines: Sequence[Grid], across: Grid, *, uncrossed: bool = False, shortened: Array | None = None
    ) -> None:
        """An `uncrossed` grid leaves out the cross difference: it is then inexact, but can be monotone.

        `shortened`, by (inner knot, line), is the share of the slopes beside each that is taken on fewer points.
        """
        self.uncrossed = uncrossed
        self.lines, self.across, self.stride, first = lines, across, len(across), lines[0]
        self.pattern, self.logarithmic, self.monotone = first.pattern, first.logarithmic, first.monotone
        self.table = np.stack([line.x for line in lines], axis=1)
        self.x, self.y = self.table.ravel(), np.tile(across.x, len(first))
        self.along = np.stack([line.stencils for line in lines], axis=1)  # by (place, line, kind, neighbour)
        if shortened is not None:
            self._shorten(shortened)
        self.spacing = np.stack([line.spacing for line in lines], axis=1).reshape(-1, 1)
        self.tilt, self.bend, self.ripple = (self._across(self.x[:, None], kind) for kind in range(3))
        self.twist = self._along(self.tilt, 0)
        self._last_interpolation = b"", (self.x, self.x)

    def _shorten(self, shares: Array) -> None:
        nodes = self.pattern
        places = nodes.first[1:, None] + np.arange(-nodes.order // 2, nodes.order // 2)
        unit = short_slopes(nodes.order)[nodes.position[places], None]
        offsets = self.table[nodes.window[places]].swapaxes(2, 3) - self.table[places][..., None]
        short = unit / np.vecdot(unit, offsets)[..., None]
        self.along[places, :, 0] += shares[:, None, :, None] * (short - self.along[places, :, 0])

    @lazy
    def points(self) -> Array:
        return np.stack([self.x, self.y], axis=1)

    def _along(self, table: Array, kind: int) -> Array:
        """A stencil along each line, for a table by (node, column)."""
        rows = table.reshape(*self.table.shape, -1)
        differences = rows.take(self.pattern.window, axis=0).swapaxes(1, 2) - rows[:, :, None]
        return (self.along[:, :, kind, None] @ differences).reshape(table.shape)

    def _across(self, table: Array, kind: int) -> Array:
        """A stencil from line to line, at a fixed place on each."""
        rows = table.reshape(*self.table.shape, -1)
        differences = rows.take(self.across.window, axis=1) - rows[:, :, None]
        return (self.across.stencils[:, kind, None] @ differences).reshape(table.shape)

    def derivatives(self, values: Array) -> Array:
        """By (node, kind, regime): the five derivatives in the order of their numbers, then what `dampings` weighs."""
        slope, curvature, sideways = self._along(values, 0), self._along(values, 1), self._across(values, 0)
        crossed = self._along(sideways, 0) - self.twist * slope
        cross = crossed - self.tilt * curvature
        second = self._across(values, 1) - self.tilt * (2 * cross + self.tilt * curvature) - self.bend * slope
        damping = self._along(values, 2), self._across(values, 2) - self.ripple * slope, crossed
        return np.stack([slope, curvature, sideways - self.tilt * slope, second, cross, *damping], axis=1)

    def derivative(self, values: Array, derivative: int) -> Array:
        if not derivative:
            return values
        table = values.reshape(len(values), -1)
        found = (
            self._along(table, derivative - 1)
            if derivative <= CURVATURE
            else self.derivatives(table)[:, derivative - 1]
        )
        return found.reshape(values.shape)

    def on_the_lines(self, coefficients: Sequence[Array]) -> list[Array]:
        """Coefficients of the five derivatives, as those of the same differences taken along and across the lines."""
        drift, diffusion, second_drift, second_diffusion, covariance = coefficients
        cross = covariance - 2 * self.tilt * second_diffusion
        return [
            drift - second_drift * self.tilt - second_diffusion * self.bend - cross * self.twist * (not self.uncrossed),
            diffusion - self.tilt * (second_diffusion * self.tilt + cross),
            second_drift,
            second_diffusion,
            cross,
        ]

    def dampings(self, on_the_lines: Sequence[Array]) -> tuple[Array, Array, Array]:
        """By (node, regime): how much upwinding each axis needs, and what is added to the cross difference."""
        shape = (*self.table.shape, -1)
        by_line = (part.reshape(shape).swapaxes(0, 1).reshape(self.stride, -1) for part in on_the_lines[2:4])
        across = (
            self.across.upwinding(*by_line)
            .reshape(self.stride, len(self.table), -1)
            .swapaxes(0, 1)
            .reshape(len(self), -1)
        )
        drift, diffusion = on_the_lines[0] - across * self.ripple, on_the_lines[1]
        if self.monotone:
            columns = zip(self.lines, *(part.reshape(shape).swapaxes(0, 1) for part in (drift, diffusion)), strict=True)
            along = np.stack([line.upwinding(*motion) for line, *motion in columns], axis=1).reshape(len(self), -1)
        else:
            along = self.upwinding(drift, diffusion)
        return along, across, -on_the_lines[4] * self.uncrossed

    @lazy
    def window(self) -> Array:  # type: ignore[override]
        """The product of each node's two stencils."""
        return (self.pattern.window[:, None, :, None] * self.stride + self.across.window[:, None]).reshape(
            len(self), -1
        )

    def combined(self, along: Array, across: Array, cross: Array) -> Array:
        """Weights on the `window` by (node, regime, neighbour), from those of each axis by (place, line, regime,
        neighbour) and the coefficient of the cross difference by (node, regime)."""
        places, lines = np.arange(len(self.table))[:, None], np.arange(self.stride)
        product = self.along[:, :, 0, None, :, None] * self.across.first[:, None, None, :]
        weights = cross.reshape(*self.table.shape, -1, 1, 1) * product
        weights[places, lines, :, :, lines - self.across.window[:, 0]] += along
        weights[places, lines, :, places - self.pattern.window[:, :1]] += across
        return weights.reshape(len(self), cross.shape[1], -1)

    def weights(self, derivative: int) -> Array:
        unit = [np.full((len(self), 1), float(derivative == each)) for each in _DERIVATIVES]
        *straight, cross = self.on_the_lines(unit)
        factors = np.stack(straight, axis=-1).reshape(*self.table.shape, 1, 4)
        return self.combined(
            factors[..., :2] @ self.along[:, :, :2], factors[..., 2:] @ self.across.stencils[:, :2], cross
        )[:, 0]

    @lazy
    def growth(self) -> Array:
        across = self.across.x
        scale = 1 + across / across[len(across) // 2] if self.across.logarithmic else 1.0
        return (np.stack([line.growth for line in self.lines], axis=1) * scale).ravel()

    @lazy
    def rounding(self) -> float:
        return self.lines[self.stride // 2].rounding * self.stride

    def interpolation(self, points: Array, *, extrapolate: bool = True) -> tuple[Array, Array]:
        """Each level of the second state gets a line of its own, between those of the grid; beyond them, the last."""
        if not points.size:
            return super().interpolation(points[..., 0])
        flat, line = points.reshape(-1, 2), self.lines[0]
        levels, which = np.unique(flat[:, 1], return_inverse=True)
        lines, across = self.across.interpolation(levels, extrapolate=False)
        if self.tilt.any():
            x = self._lines_between(lines, across)
            inside = np.clip(flat[:, 0], x[which, 0], x[which, -1])
            cell = np.minimum((x[which] <= inside[:, None]).sum(axis=1), len(line) - 1) - 1
            places = line.nodes_around(cell)
            target = flat[:, 0] if extrapolate else inside
            places, along = places.T, line.weights_between(x[which, places], cell - places[0], inside, target).T
        else:
            places, along = line.interpolation(flat[:, 0], extrapolate=extrapolate)
        shape = (*points.shape[:-1], places.shape[1] * lines.shape[1])
        nodes = places[:, :, None] * self.stride + lines[which, None]
        return nodes.reshape(shape), (along[:, :, None] * across[which, None]).reshape(shape)

    def _lines_between(self, near: Array, shares: Array) -> Array:
        """By (level, place), from the lines that are `near` each level."""
        nearest = self.table.T[near[np.arange(len(near)), shares.argmax(axis=1)]]
        x = nearest + (shares[:, None] @ (self.table.T[near] - nearest[:, None]))[:, 0]
        sound = (np.diff(x) >= 0).all(axis=1) & ((x[:, 0] > 0) | (not self.logarithmic))
        return np.where(sound[:, None], x, nearest)  # else the lines are too far apart there


_DERIVATIVES = SLOPE, CURVATURE, SECOND_SLOPE, SECOND_CURVATURE, CROSS
