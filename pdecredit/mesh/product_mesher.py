"""Building the product of two axes on a frame, with the curves where they now are."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pdecredit.arrays import Array
from pdecredit.grid.grid import Grid
from pdecredit.grid.jumps import jump_matrix
from pdecredit.grid.product import ProductGrid
from pdecredit.mesh.curves import CurvedLayout, curved, given_curves
from pdecredit.mesh.frame import Frame
from pdecredit.mesh.framing import Framer
from pdecredit.mesh.layout import facing
from pdecredit.mesh.mesh import Mesh, Sheet
from pdecredit.problem.boundaries import CONTINUE

_BEYOND_THE_FOCUS = 0.3  # of the way to a knot or to the centre, so that a lucky agreement at one state is not trusted
_INNER_COST = 4.0
_CALM_PECLET = 0.25  # wide stencils are kept below this, and have given way by twice it

Scalars = Mapping[str, Array]


class ProductMesher(Framer):
    """Meshes for one task in two states."""

    _last_jumps: tuple[bytes, Array] = b"", np.empty(0)

    def mesh(self, frame: Frame, layout: CurvedLayout, scalars: Scalars) -> Mesh:
        """The mesh on a frame, whose curves and scalars may have moved a little since. Raises Crossing."""
        anchors, problem = self.anchors(layout, scalars, frame.across.x), self.task.problem
        lines = frame.lines(anchors)
        grid = ProductGrid(lines, frame.across, uncrossed=frame.uncrossed, shortened=self._shortened(frame, lines))
        nodes, places = grid.pattern, {}
        if grid.monotone:
            layout = curved(*given_curves(problem, scalars))
            sides = layout.sides_at(grid.points, len(problem.regimes))
        else:
            sides = frame.sides[nodes.segment]
            for index, knot in frame.places.items():
                side, regimes, *_ = layout.curves[index]
                if 0 <= (part := knot - (facing(side) < 0)) < len(nodes.counts):
                    places[index] = place = int((nodes.first if facing(side) > 0 else nodes.last)[part])
                    sides[place, regimes] = np.where(sides[place, regimes], sides[place, regimes], side)
            sides = sides.repeat(grid.stride, axis=0)
        after_jump = None
        if problem.state.jumps is not None:
            lines = lines[:1] if frame.is_rigid(anchors) else lines
            if (key := b"".join(line.x.tobytes() for line in lines)) != self._last_jumps[0]:
                stack = np.array([jump_matrix(line, problem.state.jumps.size) for line in lines])
                self._last_jumps = key, stack if len(lines) > 1 else stack[0]
            after_jump = self._last_jumps[1]
        spans = self._spans(frame, anchors)
        inner = (self.terrain.first.levels(_INNER_COST), self.terrain.second.levels(_INNER_COST))
        asked, core = _around(grid, *spans), _around(grid, self._to_the_knots(frame, anchors, spans[0]), spans[1])
        sheet = Sheet(frame, self.terrain, spans[1], asked, np.union1d(asked, _within(grid, *inner)), places)
        x = self._beside_kinks(grid)
        return Mesh(
            grid,
            layout,
            frame.resolutions[0],
            sides,
            x,
            core,
            self.length,
            spans[0],
            after_jump,
            self.centre,
            sheet=sheet,
        )

    def _shortened(self, frame: Frame, lines: Sequence[Grid]) -> Array | None:
        """By (inner knot, line): how far the slopes beside it give way to shorter stencils; None if nowhere.

        Correlated states carry waves along a slant, with little diffusion to damp them. Where those cross a knot,
        wide one-sided stencils make them grow.
        """
        live = frame.sides == CONTINUE
        if frame.order <= 4 or not (joined := live[1:] & live[:-1]).any():
            return None
        above = lines[0].pattern.first[1:]
        x = np.array([line.x[above] for line in lines]).T
        spacing = np.array([np.maximum(line.spacing[above, 0], line.spacing[above - 1, 0]) for line in lines]).T
        points = np.column_stack([x.ravel(), np.tile(frame.across.x, len(above))])
        peclet = self.terrain.slant_peclet(points, spacing.ravel()).reshape(*x.shape, -1)
        shares = np.clip(np.nan_to_num(peclet * joined[:, None]).max(axis=2) / _CALM_PECLET - 1, 0.0, 1.0)
        shares[:, 0] = np.maximum(shares[:, 0], shares[:, 1])  # at a limit there may be no covariance
        return shares if shares.any() else None

    def _to_the_knots(self, frame: Frame, anchors: Array, span: tuple[float, float]) -> Sequence[Array | float]:
        """A span of the first state, stretched on each line to a typical length beyond every boundary and kink."""
        inner = [place for place, knot in enumerate(frame.knots) if knot.above < math.inf and not knot.offset]
        if not inner:
            return span
        low, high = frame.levels(anchors)[[inner[0], inner[-1]]]
        return np.minimum(span[0], self.along.shifted(low, -self.length)), np.maximum(
            span[1], self.along.shifted(high, self.length)
        )

    def _spans(self, frame: Frame, anchors: Array) -> tuple[tuple[float, float], tuple[float, float]]:
        """The levels of each state over which the tolerance is enforced."""
        terrain, (coordinate, _, centre, width) = self.terrain, self.terrain.second
        asked = coordinate.of(terrain.focus[1])
        inward = asked + _BEYOND_THE_FOCUS * np.copysign(np.maximum(np.abs(centre - asked), width / 2), centre - asked)
        second = np.append(coordinate.level(inward), terrain.focus[1])
        asked = self.along.of(terrain.focus[0])
        if frame.line is None:
            knots = self.along.of(frame.levels(anchors)[:, len(frame.across) // 2])
            layers = np.array([min(knot.above, knot.below) for knot in frame.knots])
            room = np.minimum((np.abs(asked[:, None] - knots) + layers).min(axis=1), 4 * self.length)
            first = self.along.shifted(terrain.focus[0], _BEYOND_THE_FOCUS * room * np.array([[-1], [1]]))
        else:
            first = np.append(terrain.first.levels(0.1), terrain.focus[0])
        low, high = np.clip([first.min(), first.max()], *self.along.limits).tolist()
        return (low, high), (float(second.min()), float(second.max()))

    def _beside_kinks(self, grid: ProductGrid) -> Array:
        """The nodes as a column, with each copy of a knot moved just enough to see the data on its own side."""
        x, nodes = grid.table.copy(), grid.pattern
        nudge = 1e-14 * np.maximum(np.abs(x), 0.0 if grid.logarithmic else self.length)
        x[nodes.first[1:]] += nudge[nodes.first[1:]]
        x[nodes.last[:-1]] -= nudge[nodes.last[:-1]]
        return x.reshape(-1, 1)


def _within(grid: ProductGrid, first: Array, second: Array) -> Array:
    """The nodes in a box, less those at the ends of either axis."""
    inside = (
        (grid.table >= first[0])
        & (grid.table <= first[1])
        & (grid.across.x >= second[0])
        & (grid.across.x <= second[1])
    )
    inside[[0, -1]] = inside[:, [0, -1]] = False
    return np.flatnonzero(inside)


def _around(grid: ProductGrid, first: Sequence[Array | float], second: tuple[float, float]) -> Array:
    """The nodes of the cells that meet a box, whose ends along the `first` state may differ by line."""
    low, high = first
    x, y = np.pad(grid.table, ((1, 1), (0, 0)), "edge"), np.pad(grid.across.x, 1, "edge")
    return np.flatnonzero((x[2:] >= low) & (x[:-2] <= high) & (y[2:] >= second[0]) & (y[:-2] <= second[1]))
