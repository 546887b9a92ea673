"""Building the product of two axes around the curves: knots, far edges, and the nodes between them."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE, INTERVALS_PER_LAYER, Resolution
from pdecredit.arrays import Array
from pdecredit.errors import TooLarge
from pdecredit.grid.grid import Grid
from pdecredit.grid.jumps import jump_matrix
from pdecredit.grid.product import ProductGrid
from pdecredit.grid.spacing import Segment
from pdecredit.limits import MAX_MATRIX_ENTRIES
from pdecredit.mesh.curves import CurvedLayout, curved, given_curves
from pdecredit.mesh.frame import Crossing, Frame, Knot
from pdecredit.mesh.layout import facing
from pdecredit.mesh.mesh import Mesh, Sheet
from pdecredit.mesh.open_axis import WIDEST_LOG_CELL, Density, open_axis
from pdecredit.mesh.task import Task
from pdecredit.mesh.terrain import Terrain
from pdecredit.mesh.unlisted import unlisted_kinks
from pdecredit.problem.boundaries import CONTINUE, chooser
from pdecredit.problem.jumps import JumpSize
from pdecredit.problem.probe import kinks_at

_SAME_KNOT = 1e-9  # in layers
_STOPPED_LENGTHS = 3  # how far the grid enters a region where every regime has chosen to stop
_SURVEYED_LENGTHS = 25
_LANDING_INTERVALS = 8
_FREQUENT_JUMPS = 0.02  # a year; with fewer, the trace of two in a row is too faint to need a knot
_BEYOND_THE_FOCUS = 0.3  # of the way to a knot or to the centre, so that a lucky agreement at one state is not trusted
_INNER_COST = 4.0
_SHARE_OF_A_PINNED_STEP = 0.65

Scalars = Mapping[str, Array]


class ProductMesher:
    """Meshes for one task in two states. Distances along the first are in logs if it is positive."""

    def __init__(self, task: Task, terrain: Terrain, scalars: Scalars) -> None:
        self.task, self.terrain, self.along = task, terrain, terrain.along
        self.length = 0.5 if self.along.kind == "log" else terrain.first.width
        self._centre = float(self.along.level(self.along.of(terrain.focus[0]).mean()))
        self._kinks, self._rough = unlisted_kinks(task, terrain, scalars)

    def frame(
        self, layout: CurvedLayout, scalars: Scalars, resolutions: Sequence[Resolution], *, monotone: bool = False
    ) -> Frame:
        """A high-order frame has a knot on every curve; a `monotone` one is only graded towards those that are free.

        Raises Crossing, and TooLarge before any large array is made.
        """
        numerics, (first, second) = self.task.numerics, resolutions
        density = Density(first, 1 if monotone else self.task.order, numerics.adaptive)
        order = density.order
        self._check_size(order + 1, int(second.space), order)
        if self.task.pinned and not monotone and numerics.adaptive:  # its steps are too long for this axis
            second = second._replace(space=second.space**_SHARE_OF_A_PINNED_STEP, refinements=0)
        across = open_axis(self.terrain, 1, Density(second, order, numerics.adaptive), focused=self.task.pinned)
        anchors = self._anchors(layout, scalars, across)
        knots, places, rough = self._knots(layout, anchors, monotone)
        sides = np.zeros((1, len(self.task.problem.regimes)), dtype=np.int8)
        frame = Frame(resolutions, across, self.along, knots, (), density.order, sides, places, rough or self._rough)
        if not (knots or (monotone and self.task.problem.boundaries)):
            self._check_size(int(first.space), len(across), density.order)
            line = open_axis(self.terrain, 0, density)
            frame = frame._replace(line=line, counts=line.pattern.counts)
        else:
            stops = curved(*given_curves(self.task.problem, scalars)) if monotone else layout
            frame = self._with_ends(frame, stops, anchors, density, surveying=not layout.curves or not knots)
        self._check_size(sum(frame.counts) + len(frame.counts), len(across), density.order)
        return frame

    def mesh(self, frame: Frame, layout: CurvedLayout, scalars: Scalars) -> Mesh:
        """The mesh on a frame, whose curves and scalars may have moved a little since. Raises Crossing."""
        anchors, problem = self._anchors(layout, scalars, frame.across), self.task.problem
        grid = ProductGrid(frame.lines(anchors), frame.across, uncrossed=frame.uncrossed)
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
            lines = grid.lines[:1] if frame.is_rigid(anchors) else grid.lines
            after_jump = np.array([jump_matrix(line, problem.state.jumps.size) for line in lines])
            after_jump = after_jump if len(lines) > 1 else after_jump[0]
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
            self._centre,
            sheet=sheet,
        )

    def _to_the_knots(self, frame: Frame, anchors: Array, span: tuple[float, float]) -> Sequence[Array | float]:
        """A span of the first state, stretched on each line to a typical length beyond every boundary and kink."""
        inner = [place for place, knot in enumerate(frame.knots) if knot.above < math.inf and not knot.offset]
        if not inner:
            return span
        low, high = frame.levels(anchors)[[inner[0], inner[-1]]]
        return np.minimum(span[0], self.along.shifted(low, -self.length)), np.maximum(
            span[1], self.along.shifted(high, self.length)
        )

    def _anchors(self, layout: CurvedLayout, scalars: Scalars, across: Grid) -> Array:
        """By (anchor, line): the curves, the kinks, then a central level and the two limits."""
        levels = [*kinks_at(self.task.problem, scalars), *self._kinks, self._centre, *self.along.limits]
        return np.array([*(curve.at(across.x) for curve in layout.curves), *np.outer(levels, np.ones(len(across)))])

    def _knots(self, layout: CurvedLayout, anchors: Array, monotone: bool) -> tuple[list[Knot], dict[int, int], bool]:
        """The knots in order; that of each curve; and whether a kink had to go without, as it crosses a curve."""
        kept: list[tuple[Array, Knot]] = []
        owners, rough, middle = {}, False, anchors.shape[1] // 2
        for knot in self._wanted_knots(layout, anchors[:-3, middle]):
            row = self.along.of(anchors[knot.anchor]) + knot.offset
            is_curve = knot.anchor < len(layout.curves) and not knot.offset
            near = knot.above * (0.5 if monotone and is_curve and layout.curves[knot.anchor].free else _SAME_KNOT)
            near = 0.01 * knot.above if knot.offset else near
            clash = [other for there, other in kept if not ((row - there > near).all() or (there - row > near).all())]
            if not clash:
                kept.append((row, knot))
            same = [other for there, other in kept if np.abs(row - there).max() <= near]
            if is_curve and not monotone:
                if not same:
                    raise Crossing("two boundaries cross")
                owners[knot.anchor] = same[0]
            rough |= not (same or knot.offset)
        knots = [knot for _, knot in sorted(kept, key=lambda pair: pair[0][middle])]
        return knots, {index: knots.index(knot) for index, knot in owners.items()}, rough

    def _wanted_knots(self, layout: CurvedLayout, levels: Array) -> Iterator[Knot]:
        """Boundaries, given ones first; kinks; and the states from which jumps of nearly one size land on those."""
        free = [index < len(layout.curves) and layout.curves[index].free for index in range(len(levels))]
        for index in sorted(range(len(levels)), key=lambda index: (index >= len(layout.curves), free[index])):
            is_curve = index < len(layout.curves)
            layer = (
                self.terrain.layer_beside(layout.curves[index].at) if is_curve else self.terrain.layer(levels[index])
            )
            yield Knot(index, 0.0, layer, layer)
        if (jumps := self.task.problem.state.jumps) is not None:
            yield from self._echoes(layout, levels, jumps.size)

    def _echoes(self, layout: CurvedLayout, levels: Array, size: JumpSize) -> Iterator[Knot]:
        for index, level in enumerate(levels):
            for count in (1, 2):
                echo = float(self.along.shifted(level, -count * size.mean))
                inside = layout.sides_at(np.array([[echo, self.terrain.samples[1][1]]]), len(self.task.problem.regimes))
                sharp = abs(size.mean) > 3 * count**2 * size.width and (inside == CONTINUE).any()
                if not (sharp and self.along.limits[0] < echo < self.along.limits[1]):
                    break
                layer = self.terrain.layer(echo)
                if count == 1:  # the chance of a jump past the knot rises over one width, which the nodes must resolve
                    yield Knot(index, -size.mean, *[max(min(layer, size.width or layer), 1e-4 * layer)] * 2)
                elif self.terrain.jump_rate(echo) > _FREQUENT_JUMPS:
                    yield Knot(index, -2 * size.mean, 2 * layer, 2 * layer)

    def _with_ends(
        self, frame: Frame, stops: CurvedLayout, anchors: Array, density: Density, *, surveying: bool
    ) -> Frame:
        """The frame with its far edges, and the sides and the count of each segment."""
        problem, middle = self.task.problem, len(frame.across) // 2
        frame = frame._replace(knots=frame.knots or [Knot(len(anchors) - 3, 0.0, *[2 * self.length] * 2)])
        positions = self.along.of(frame.levels(anchors))
        inside = (positions[1:, middle] + positions[:-1, middle]) / 2
        probes = self.along.level(
            np.r_[positions[0, middle] - self.length, inside, positions[-1, middle] + self.length]
        )
        sides = stops.sides_at(np.column_stack([probes, frame.across.x[[middle] * len(probes)]]), len(problem.regimes))
        typical = np.abs(frame.across.x[:, None] - [*self.terrain.samples[1], *self.terrain.focus[1]]).argmin(axis=0)
        below, above = (
            self._end(
                frame.knots[end], positions[end], typical, way, CONTINUE in sides[end], density, surveying, len(anchors)
            )
            for end, way in ((0, -1), (-1, 1))
        )
        sides, knots = sides[int(not below) : len(sides) - int(not above)], [*below, *frame.knots, *above]
        stopped = (sides != CONTINUE).all(axis=1).tolist()
        for place in np.flatnonzero(stopped).tolist():
            knots[place] = knots[place]._replace(above=1e3 * self.length)
            knots[place + 1] = knots[place + 1]._replace(below=1e3 * self.length)
        frame = frame._replace(knots=knots, sides=sides, places={i: k + len(below) for i, k in frame.places.items()})
        segments = frame.segments(frame.levels(anchors)[:, middle].tolist())
        return frame._replace(counts=tuple(map(self._count, segments, stopped, [density] * len(stopped))))

    def _end(
        self,
        last: Knot,
        positions: Array,
        typical: Array,
        way: int,
        is_open: bool,
        density: Density,
        surveying: bool,
        anchors: int,
    ) -> list[Knot]:
        """The knot that ends each line beyond the `last`, which is at these `positions`; or none."""
        problem, reach, end = self.task.problem, density.resolution.reach, int(way > 0)
        size, limit = problem.state.jumps and problem.state.jumps.size, float(self.along.of(self.along.limits[end]))
        if is_open:
            start = way * max(np.max(way * positions[typical]), way * float(self.along.of(self.terrain.focus[0][-end])))
            journey = self.terrain.journey(0, self.along, start, way, round_trip=True)
            margin = 2 * last.above + (max(0.0, way * size.mean + 3 * size.width) if size else 0.0)
            edge = self.terrain.end(0, journey, DECAY_TO_FAR_EDGE * reach) + way * margin * reach
            distance = max(
                float(np.max(way * (edge - positions[typical]))),
                surveying * (density.order == 1) * _SURVEYED_LENGTHS * self.length,
            )
        else:
            inspected = any(map(chooser, problem.boundaries.values())) or problem.reflecting
            distance = _STOPPED_LENGTHS * self.length * bool(inspected)
        room = float(np.min(way * (limit - positions)))
        landing = max(way * size.support()[end], 0.0) if size and not is_open else 0.0  # which may be past the limit
        if landing > min(distance, room) or 0 < distance < room:
            return [Knot(last.anchor, last.offset + way * max(distance, landing), math.inf, math.inf)]
        layer = 2 * self.length
        return [Knot(anchors - 2 + end, 0.0, layer, layer)] if distance and room > 0 else []

    def _count(self, part: Segment, stopped: bool, density: Density) -> int:
        if stopped and not (self.task.problem.state.jumps or self.task.problem.reflecting):
            return max(density.order, 4, math.ceil(self._fewest(part)))
        return density.count(_LANDING_INTERVALS if stopped else INTERVALS_PER_LAYER * part.layers, self._fewest(part))

    def _fewest(self, part: Segment) -> float:
        """The intervals that keep every cell narrow enough in logs."""
        if self.along.kind != "log":
            return 0.0
        longest = (
            part.stretch * min(part.levelling, part.near + abs(part.length))
            if part.far == math.inf
            else 2 * abs(part.length)
        )
        return longest / (1.5 * WIDEST_LOG_CELL)

    def _check_size(self, first: int, second: int, order: int) -> None:
        task, regimes = self.task, len(self.task.problem.regimes)
        if first * second > task.numerics.max_nodes:
            raise TooLarge(f"{first:,} by {second:,} nodes are needed, and max_nodes is {task.numerics.max_nodes:,}")
        width = regimes * max(
            len(block.names) if block.coupled or block.method == "marched" else 1 for block in task.plan.blocks
        )
        if 3 * (order + 1) * first * (second * width) ** 2 > MAX_MATRIX_ENTRIES:
            raise TooLarge(
                f"{first:,} by {second:,} nodes with {width} unknown(s) at each would make too large a matrix"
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
