"""Building the shared grid around the boundaries: knots, far edges, and the nodes between them."""

import math
from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise, repeat
from typing import Any

import numpy as np

from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE, INTERVALS_PER_LAYER, Resolution
from pdecredit.arrays import Array
from pdecredit.errors import InputError, TooLarge
from pdecredit.grid.grid import Grid, MonotoneGrid
from pdecredit.grid.jumps import jump_matrix
from pdecredit.grid.spacing import Segment, place_nodes, segment
from pdecredit.grid.stencils import pattern
from pdecredit.limits import MAX_DENSE_UNKNOWNS, MAX_MATRIX_ENTRIES
from pdecredit.mesh.layout import Layout
from pdecredit.mesh.mesh import Mesh
from pdecredit.mesh.scales import Scales
from pdecredit.mesh.slider import Slider
from pdecredit.mesh.task import Task
from pdecredit.problem.boundaries import CONTINUE, chooser
from pdecredit.problem.plan import has_varying_slopes
from pdecredit.problem.probe import kinks_at

_SAME_KNOT = 1e-9  # knots closer than this many typical lengths are one
_NARROW = (1e-5, 5e-3)  # first, and third, derivatives are mostly rounding in a segment narrower than this
_FURTHEST = 90.0  # in logs, so that a cube of the state does not overflow
_ECHOES = ((1,), (1, 2, 3))  # each echo is two orders smoother than the last; a fixed size never blurs them
_STOPPED_LENGTHS = 6  # how far the grid enters a region where every regime has chosen to stop
_NEAREST = 1e-8  # of a limit that is never reached: any nearer, and the room to it is mostly rounding
_COUNTED_IN = 4
_BESIDE_THE_FOCUS = 0.005  # of the typical length
_THINNEST_CUSP = 1e-11  # of its position, so that nodes beside it are still placed to a few digits

Scalars = Mapping[str, Array]


class Mesher:
    """Meshes for one task. Distances are in logs for a positive state."""

    def __init__(self, task: Task, length: float, centre: float) -> None:
        self.task, self.length, self.centre = task, length, centre
        self.state, self.regimes = task.problem.state, len(task.problem.regimes)
        self.positive, (self.lowest, self.highest) = self.state.positive, self.state.limits
        self._straight_when_stopped = self.state.jumps is None and not has_varying_slopes(task.problem)
        self._inspects = bool(any(map(chooser, task.problem.boundaries.values())) or task.problem.reflecting)
        self._adaptive = task.numerics.adaptive

    def shifted(self, x: float, distance: float) -> float:
        """The state at a signed distance from `x`, or the limit if that comes first.

        The room to a limit that is never reached shrinks as a positive state would.
        """
        moved = self._moved(x, distance)
        if self.task.unreached and (limit := self.state.limits[distance > 0]) in self.task.unreached:
            room = max(abs(limit - x) * math.exp(-abs(distance) / (2 * self.length)), _NEAREST * abs(limit))
            return max(moved, min(limit + room, x)) if distance <= 0 else min(moved, max(limit - room, x))
        return self.lowest if moved < self.lowest else self.highest if moved > self.highest else moved

    def _moved(self, x: float, distance: float) -> float:
        if not self.positive:
            return x + distance
        return x * math.exp(distance if abs(distance) < _FURTHEST else math.copysign(_FURTHEST, distance))

    def distance(self, low: float, high: float) -> float:
        return math.log(high / low) if self.positive else high - low

    def is_knot(self, x: float) -> bool:
        return self.lowest <= x <= self.highest and math.isfinite(x) and (x > 0 or not self.positive)

    def survey(self, layout: Layout, scalars: Scalars) -> Mesh:
        """A coarse monotone mesh, wide enough to find the boundaries with no idea where they are."""
        knots = self._knots(layout, kinks_at(self.task.problem, scalars), [self.centre])
        reach = (60 if self.positive else 15) * self.length
        points = self._with_ends(knots, self.shifted(knots[0], -reach), self.shifted(knots[-1], reach))
        layers = [2 * self.length if point in knots or point in self.state.limits else math.inf for point in points]
        for end in (0, -1):
            layers[end] = min(layers[end], self._layer_at_a_far_edge(points[end], end))
        segments = self._segments(points, layers, layers)
        counts = [math.ceil(2.5 * part.layers) + 1 for part in segments]
        return self._monotone(segments, counts, knots, layout, Resolution(1, 0.5, 1))

    def monotone(self, layout: Layout, scalars: Scalars, scales: Scales, resolution: Resolution) -> Mesh:
        """A monotone mesh graded towards the edges of `layout`, which are free to move off its nodes."""
        knots = self._knots(layout, kinks_at(self.task.problem, scalars), [])
        points = self._with_ends(knots, *self._far_edges(knots, scales, resolution, True, True))
        segments = self._segments(points, *self._layers(points, knots, scales), scales)
        counts = [math.ceil(math.ceil(INTERVALS_PER_LAYER * part.layers) * resolution.space) + 1 for part in segments]
        return self._monotone(segments, counts, knots, layout, resolution)

    def fitted(
        self, layout: Layout, scalars: Scalars, scales: Scales, resolution: Resolution, like: Mesh | None = None
    ) -> Mesh:
        """A high-order mesh with a knot on every edge. `like` lends its node counts, if it has as many segments."""
        if like is not None and like.slider is not None and (slid := like.slider.grid_for(layout)) is not None:
            return like._replace(grid=slid, x=slid.x[:, None], layout=layout)
        kinks = kinks_at(self.task.problem, scalars)
        knots = self._knots(layout, kinks, self._jump_echoes(layout))
        between = [(low + high) / 2 for low, high in pairwise(knots)]
        outside = [self.shifted(knots[0], -self.length), *between, self.shifted(knots[-1], self.length)]
        sides = layout.sides_at(np.array(outside), self.regimes)
        live = [CONTINUE in row for row in sides.tolist()]
        points = self._with_ends(knots, *self._far_edges(knots, scales, resolution, live[0], live[-1]))
        kept = slice(points[0] == knots[0], len(sides) - (points[-1] == knots[-1]))
        sides, stopped = sides[kept], [self._straight_when_stopped and not going_on for going_on in live[kept]]
        above, below = self._layers(points, knots, scales)
        unresolved = self._grade_cusps(points, above, below, scales, resolution) if scales.cusps else 0.0
        for place, idle in enumerate(stopped):
            if idle:
                above[place] = below[place + 1] = 1e3 * self.length
        segments = self._segments(points, above, below, scales)
        if like is not None and len(like.grid.pattern.counts) == len(segments):
            counts = like.grid.pattern.counts
        else:
            counts = tuple(map(self._count, segments, repeat(resolution), stopped))
        self._check_size(counts, self.task.order + 1)
        nodes = pattern(counts, self.task.order)
        grid = Grid(place_nodes(segments, nodes, self.positive), nodes, self.positive)
        sides, edge_nodes, probe_nodes = self._place_edges(grid, sides, layout, points, segments)
        slides = not (kinks or layout.knots or callable(self.task.problem.kinks) or self.state.jumps or scales.cusps)
        return self._mesh(
            grid,
            layout,
            resolution,
            sides,
            knots,
            x=self._beside_kinks(grid) if kinks or layout.knots else grid.x[:, None],
            edge_nodes=edge_nodes,
            probe_nodes=probe_nodes,
            slider=self._slider(grid, edge_nodes, layout, points, segments) if slides else None,
            scales=scales,
            unresolved=unresolved,
        )

    def _mesh(
        self,
        grid: Grid,
        layout: Layout,
        resolution: Resolution,
        sides: Array,
        knots: list[float],
        x: Array,
        **more: Any,
    ) -> Mesh:
        after_jump = None if self.state.jumps is None else jump_matrix(grid, self.state.jumps.size)
        core, span = self._core(grid, knots), self._span(knots)
        if self.task.narrow:
            room = _BESIDE_THE_FOCUS * self.length
            span = self.shifted(self.task.focus[0], -room), self.shifted(self.task.focus[-1], room)
        return Mesh(grid, layout, resolution, sides, x, core, self.length, span, after_jump, self.centre, **more)

    def _beside_kinks(self, grid: Grid) -> Array:
        """The nodes as a column, with each copy of a knot moved just enough to see the data on its own side."""
        x, least = grid.x.copy(), 0.0 if self.positive else self.length
        for above in grid.pattern.first.tolist()[1:]:
            if self.lowest < (knot := x.item(above)) < self.highest:
                x[above - 1], x[above] = knot - (nudge := 1e-14 * max(abs(knot), least)), knot + nudge
        return x[:, None]

    def _grade_cusps(
        self, points: list[float], above: list[float], below: list[float], scales: Scales, resolution: Resolution
    ) -> float:
        """Thin the layers beside each cusp until the power is negligible within them, as at a far edge.

        Returns what is left of it where floating point allows no thinner layer.
        """
        unresolved = 0.0
        for position, power in scales.cusps:
            place = min(range(len(points)), key=lambda place: abs(points[place] - position))
            wanted = self.length * math.exp(-DECAY_TO_FAR_EDGE * resolution.reach / power)
            thinnest = _THINNEST_CUSP * (1.0 if self.positive else abs(position) or 1e-90 * self.length)
            above[place], below[place] = (min(max(wanted, thinnest), side[place]) for side in (above, below))
            if wanted < thinnest:
                unresolved = max(unresolved, (thinnest / self.length) ** power)
        return unresolved

    def _slider(
        self, grid: Grid, placed: Collection[int], layout: Layout, points: list[float], segments: list[Segment]
    ) -> Slider | None:
        """Free edges can slide if each has a knot to itself, well apart from the next."""
        free = {index: layout.edges[index].position for index in placed if layout.edges[index].free}
        if not free or min(abs(part.length) for part in segments) <= _NARROW[1] * self.length:
            return None
        knots = [edge.position for edge in layout.edges if self.is_knot(edge.position)]
        if not all(knot in points for knot in knots) or any(knots.count(at) > 1 for at in free.values()):
            return None
        return Slider(grid, points, {index: points.index(at) for index, at in free.items()}, layout)

    def _knots(self, layout: Layout, kinks: Sequence[float], more: Sequence[float]) -> list[float]:
        """Kinks first, so that an edge that all but coincides with one does not displace it."""
        knots: list[float] = []
        for x in filter(self.is_knot, (*kinks, *[edge.position for edge in layout.edges], *layout.knots, *more)):
            place, room = bisect_left(knots, x), _SAME_KNOT * self.length * (x if self.positive else 1.0)
            if (not place or x - knots[place - 1] > room) and (place == len(knots) or knots[place] - x > room):
                knots.insert(place, x)
        return knots or [self.centre]

    def _jump_echoes(self, layout: Layout) -> list[float]:
        """Jumps of nearly one size carry a boundary's kink to the states from which they land on it."""
        size = self.state.jumps and self.state.jumps.size
        if not size or abs(size.mean) <= 3 * size.width:
            return []
        edges = [edge for edge in layout.edges if edge.side != CONTINUE and self.is_knot(edge.position)]
        inward = [edge.position for edge in edges if edge.facing * size.mean < 0]
        return [self.shifted(position, -count * size.mean) for position in inward for count in _ECHOES[not size.width]]

    def _span(self, knots: list[float]) -> tuple[float, float]:
        """The states over which the tolerance is enforced."""
        focus = self.task.focus
        extra = (0.2 if focus else 4) * self.length
        return self.shifted(min([knots[0], *focus]), -extra), self.shifted(max([knots[-1], *focus]), extra)

    def _far_edges(
        self, knots: list[float], scales: Scales, resolution: Resolution, open_below: bool, open_above: bool
    ) -> tuple[float, float]:
        jumps, domain, ends = self.state.jumps, self.task.numerics.domain, []
        for end, direction, is_open in ((0, -1, open_below), (-1, 1, open_above)):
            if not is_open:
                inspected = self.shifted(knots[end], direction * self._inspects * _STOPPED_LENGTHS * self.length)
                overshoot = max(0.0, direction * jumps.size.support()[end]) if jumps else 0.0
                landing = self._moved(knots[end], direction * overshoot)  # a jump pays even beyond the limits
                ends.append(direction * max(direction * inspected, direction * landing))
                continue
            inner = self._span(knots)[end]
            if domain is not None:
                if not (self.is_knot(domain[end]) and direction * (domain[end] - knots[end]) > 0):
                    raise InputError(f"domain {list(domain)} must lie within the state's range, beyond every boundary")
                # Coarser levels stop short, so that the error estimate still sees the cut.
                ends.append(self.shifted(knots[end], self.distance(knots[end], domain[end]) * resolution.domain_share))
                continue
            if self.state.limits[end] in self.task.unreached:
                room = abs(self.state.limits[end] - inner)
                ends.append(
                    self.shifted(inner, direction * (room + 2 * self.length * DECAY_TO_FAR_EDGE * resolution.reach))
                )
                continue
            if self.is_knot(self.state.limits[end]):
                ends.append(self.state.limits[end])
                continue
            margin = scales.margin(
                math.log(inner) if self.positive else inner, direction, DECAY_TO_FAR_EDGE * resolution.reach
            )
            least = self.length + (2 * math.sqrt(jumps.size.mean_square) if jumps else 0.0)
            ends.append(self.shifted(inner, direction * (margin + least * resolution.reach)))
        return ends[0], ends[1]

    def _with_ends(self, knots: list[float], low: float, high: float) -> list[float]:
        apart = _SAME_KNOT * self.length
        return (
            [low] * (self.distance(low, knots[0]) > apart) + knots + [high] * (self.distance(knots[-1], high) > apart)
        )

    def _layers(self, points: list[float], knots: list[float], scales: Scales) -> tuple[list[float], list[float]]:
        coordinates = np.log(points) if self.positive else points
        above = np.interp(coordinates, scales.coordinate, scales.above).tolist()
        below = np.interp(coordinates, scales.coordinate, scales.below).tolist()
        for end in (0, -1):
            if points[end] != knots[end] and points[end] != self.state.limits[end]:
                above[end] = below[end] = self._layer_at_a_far_edge(points[end], end)
        return above, below

    def _layer_at_a_far_edge(self, position: float, end: int) -> float:
        """Nothing happens there, unless values are singular at a limit just beyond."""
        limit = self.state.limits[end]
        return abs(self.distance(position, limit)) / 4 if limit in self.task.unreached else math.inf

    def _segments(
        self, points: list[float], above: list[float], below: list[float], scales: Scales | None = None
    ) -> list[Segment]:
        steepness = [0.0] * len(points)
        if scales is not None and scales.steepness is not None:
            ends = np.array([points[0], points[-1]])
            steepness[0], steepness[-2] = np.interp(
                np.log(ends) if self.positive else ends, scales.coordinate, scales.steepness
            )
        return [
            segment(points[i], points[i + 1], above[i], below[i + 1], self.positive, steepness[i])
            for i in range(len(points) - 1)
        ]

    def _count(self, part: Segment, resolution: Resolution, stopped: bool) -> int:
        order = self.task.order
        if stopped:
            return max(order, 4)
        if self._adaptive:
            # A policy may make a short segment rough, which would not show unless it were refined like the rest.
            rough = self.task.problem.controls and abs(part.length) > _NARROW[1] * self.length
            intervals = max(INTERVALS_PER_LAYER * part.layers, 0.75 * order if rough else 0)
            count = max(math.ceil(intervals * resolution.space), order + resolution.refinements)
            remeshed = self.task.plan.stepped and not self.task.pinned
            # Time steps share their index patterns, which are dear to make, if a long segment's count seldom changes.
            return count + -count % _COUNTED_IN if remeshed and count > 5 * _COUNTED_IN else count
        # In a fixed ladder every segment must scale alike, or the observed order is blurred.
        return max(math.ceil(max(math.ceil(INTERVALS_PER_LAYER * part.layers), order) * resolution.space), order)

    def _check_size(self, counts: Sequence[int], width: int) -> None:
        if 3 * width * self.regimes**2 * (sum(counts) + len(counts)) > MAX_MATRIX_ENTRIES:
            raise TooLarge(f"{sum(counts):,} nodes in {self.regimes} regime(s) would make too large a matrix")
        if (self.state.jumps or self.task.plan.reads_elsewhere) and sum(counts) * self.regimes > MAX_DENSE_UNKNOWNS:
            raise TooLarge(f"jumps or reads elsewhere would couple more than {MAX_DENSE_UNKNOWNS:,} unknowns")
        if sum(counts) > self.task.numerics.max_nodes:
            raise TooLarge(f"{sum(counts):,} nodes are needed, and max_nodes is {self.task.numerics.max_nodes:,}")

    def _core(self, grid: Grid, knots: list[float]) -> slice:
        ends = self.shifted(knots[0], -2 * self.length), self.shifted(knots[-1], 2 * self.length)
        first, last = grid.x.searchsorted(ends).tolist()
        return slice(min(first, len(grid.x) - 1), last + 1)

    def _monotone(
        self, segments: list[Segment], counts: list[int], knots: list[float], layout: Layout, resolution: Resolution
    ) -> Mesh:
        self._check_size(counts, 2)
        x = np.unique(place_nodes(segments, pattern(tuple(counts), 0), self.positive))
        sides = layout.sides_at(x, self.regimes)
        return self._mesh(MonotoneGrid(x, self.positive), Layout(()), resolution, sides, knots, x[:, None])

    def _place_edges(
        self, grid: Grid, segment_sides: Array, layout: Layout, points: list[float], segments: list[Segment]
    ) -> tuple[Array, dict[int, int], dict[int, tuple[int, int]]]:
        """A mesh's `sides`, `edge_nodes` and `probe_nodes`. An edge takes the end node of the segment that it faces."""
        sides, edge_nodes, probe_nodes = segment_sides.take(grid.pattern.segment, axis=0), {}, {}
        ends = {1: grid.pattern.first.tolist(), -1: grid.pattern.last.tolist()}
        for index, edge in enumerate(layout.edges):
            if not self.is_knot(edge.position):
                continue
            point = bisect_left(points, self.shifted(edge.position, -1.01 * _SAME_KNOT * self.length))
            place = point - (edge.facing < 0)
            if not 0 <= place < len(segments):
                continue
            node = ends[edge.facing][place]
            if sides.item(node, edge.regime) != CONTINUE:
                continue  # another boundary has stopped the state before it gets here
            sides[node, edge.regime] = edge.side
            probes = []
            for narrow in _NARROW:
                while abs(segments[place].length) < narrow * self.length and 0 <= place + edge.facing < len(segments):
                    place += edge.facing
                probes.append(ends[edge.facing][place])
            edge_nodes[index], probe_nodes[index] = node, (probes[0], probes[1])
        return sides, edge_nodes, probe_nodes
