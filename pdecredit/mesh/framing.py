"""Choosing the frame of a product mesh: its knots, its far edges, and how many nodes lie between them."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE, INTERVALS_PER_LAYER, Resolution
from pdecredit.arrays import Array
from pdecredit.errors import TooLarge
from pdecredit.grid.spacing import Segment
from pdecredit.limits import MAX_MATRIX_ENTRIES
from pdecredit.mesh.curves import CurvedLayout, curved, given_curves
from pdecredit.mesh.frame import Crossing, Frame, Knot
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
_SHARE_OF_A_PINNED_STEP = 0.65
_CENTRE, _LIMITS = -3, (-2, -1)  # the last anchors

Scalars = Mapping[str, Array]


class Framer:
    """Frames for one task in two states. Distances along the first are in logs if it is positive."""

    def __init__(self, task: Task, terrain: Terrain, scalars: Scalars) -> None:
        self.task, self.terrain, self.along = task, terrain, terrain.along
        self.length = 0.5 if self.along.kind == "log" else terrain.first.width
        self.centre = float(self.along.level(self.along.of(terrain.focus[0]).mean()))
        self._kinks, self._rough = unlisted_kinks(task, terrain, scalars)
        self._typical = np.array([*terrain.focus[1], *terrain.samples[1][[0, 2, 1]]])  # the most typical comes last

    def anchors(self, layout: CurvedLayout, scalars: Scalars, second: Array) -> Array:
        """By (anchor, level of the second state): the curves, the kinks, then a central level and the two limits."""
        levels = [*kinks_at(self.task.problem, scalars), *self._kinks, self.centre, *self.along.limits]
        return np.array([*(curve.at(second) for curve in layout.curves), *np.outer(levels, np.ones(len(second)))])

    def frame(
        self, layout: CurvedLayout, scalars: Scalars, resolutions: Sequence[Resolution], *, monotone: bool = False
    ) -> Frame:
        """A high-order frame has a knot on every curve; a `monotone` one is only graded towards those that are free.

        Raises Crossing, and TooLarge before any large array is made.
        """
        numerics, (first, second) = self.task.numerics, resolutions
        density = Density(first, order := 1 if monotone else self.task.order, numerics.adaptive)
        self._check_size(order + 1, int(second.space), order)
        if self.task.pinned and not monotone and numerics.adaptive:  # its steps are too long for this axis
            second = second._replace(space=second.space**_SHARE_OF_A_PINNED_STEP, refinements=0)
        across = open_axis(self.terrain, 1, Density(second, order, numerics.adaptive), focused=self.task.pinned)
        # Lengths are measured at typical levels, and not on lines, so that one axis does not change with the other.
        anchors = self.anchors(layout, scalars, np.append(across.x, self._typical))
        knots, places, rough = self._knots(layout, anchors, monotone)
        sides = np.zeros((1, len(self.task.problem.regimes)), dtype=np.int8)
        frame = Frame(resolutions, across, self.along, knots, (), order, sides, places, rough or self._rough)
        if not (knots or (monotone and self.task.problem.boundaries)):
            self._check_size(int(first.space), len(across), order)
            line = open_axis(self.terrain, 0, density)
            frame = frame._replace(line=line, counts=line.pattern.counts)
        else:
            stops = curved(*given_curves(self.task.problem, scalars)) if monotone else layout
            frame = self._with_ends(
                frame, stops, anchors, density, surveying=monotone and not any(curve.free for curve in layout.curves)
            )
        self._check_size(sum(frame.counts) + len(frame.counts), len(across), order)
        return frame

    def _knots(self, layout: CurvedLayout, anchors: Array, monotone: bool) -> tuple[list[Knot], dict[int, int], bool]:
        """The knots in order; that of each curve; and whether a kink had to go without, as it crosses a curve."""
        kept: list[tuple[Array, Knot]] = []
        owners, rough, middle = {}, False, -1
        for knot in self._wanted_knots(layout, anchors[:_CENTRE, middle]):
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
        frame = frame._replace(knots=frame.knots or [Knot(_CENTRE, 0.0, 2 * self.length, 2 * self.length)])
        positions = self.along.of(frame.levels(anchors))
        middle = positions[:, -1]
        probes = self.along.level(
            np.r_[middle[0] - self.length, (middle[1:] + middle[:-1]) / 2, middle[-1] + self.length]
        )
        sides = stops.sides_at(np.column_stack([probes, self._typical[[-1] * len(probes)]]), frame.sides.shape[1])
        ends = []
        for end, way in ((0, -1), (-1, 1)):
            distance, is_open = self._inspected(), CONTINUE in sides[end]
            if is_open:
                distance = self._to_a_far_edge(frame.knots[end], positions[end, -len(self._typical) :], way, density)
                distance = max(distance, surveying * _SURVEYED_LENGTHS * self.length)
            ends.append(self._end(frame.knots[end], positions[end], way, distance, is_open))
        sides, knots = sides[int(not ends[0]) : len(sides) - int(not ends[1])], [*ends[0], *frame.knots, *ends[1]]
        stopped = (sides != CONTINUE).all(axis=1).tolist()
        for place in np.flatnonzero(stopped).tolist():
            knots[place] = knots[place]._replace(above=1e3 * self.length)
            knots[place + 1] = knots[place + 1]._replace(below=1e3 * self.length)
        frame = frame._replace(knots=knots, sides=sides, places={i: k + len(ends[0]) for i, k in frame.places.items()})
        segments = frame.segments(frame.levels(anchors)[:, -1].tolist())
        return frame._replace(counts=tuple(map(self._count, segments, stopped, [density] * len(stopped))))

    def _inspected(self) -> float:
        """How far the grid goes on where every regime has stopped, so that the choice to do so can be checked."""
        problem = self.task.problem
        return (
            _STOPPED_LENGTHS * self.length * bool(any(map(chooser, problem.boundaries.values())) or problem.reflecting)
        )

    def _to_a_far_edge(self, last: Knot, typical: Array, way: int, density: Density) -> float:
        """The distance from the `last` knot, which is at these positions for typical levels of the second state."""
        reach, jumps = density.resolution.reach, self.task.problem.state.jumps
        start = way * float(np.max(way * np.append(typical, self.along.of(self.terrain.focus[0]))))
        journey = self.terrain.round_trip(start, way)
        margin = 2 * last.above + (max(0.0, way * jumps.size.mean + 3 * jumps.size.width) if jumps else 0.0)
        return float(np.max(way * (self.terrain.end(0, journey, DECAY_TO_FAR_EDGE * reach) - typical))) + margin * reach

    def _end(self, last: Knot, positions: Array, way: int, distance: float, is_open: bool) -> list[Knot]:
        """The knot that ends each line at a distance from the `last`, or at a limit; or none."""
        jumps, end = self.task.problem.state.jumps, int(way > 0)
        room = float(np.min(way * (self.along.of(self.along.limits[end]) - positions)))
        landing = max(way * jumps.size.support()[end], 0.0) if jumps and not is_open else 0.0  # even past the limit
        if landing > min(distance, room) or 0 < distance < room:
            return [Knot(last.anchor, last.offset + way * max(distance, landing), math.inf, math.inf)]
        return [Knot(_LIMITS[end], 0.0, 2 * self.length, 2 * self.length)] if distance and room > 0 else []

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
