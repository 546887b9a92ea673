"""Backward differences along paths that follow the moving edges.

Each step has a mesh fitted to its own edges. A node's earlier values are read where it would have been had it kept
its place between the edges, so that no difference in time crosses a boundary. Its velocity then adds to the drift.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.advantage import advantage
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.conditions import conditions
from pdecredit.equations.directions import Directions
from pdecredit.equations.jacobian import side_by_side
from pdecredit.grid.grid import interpolation_on_each
from pdecredit.marching.backward import CALM_ORDER, ORDER, Grading, extrapolated, interpolation_weights, is_calm
from pdecredit.mesh.layout import Edge, Layout, threshold_edges
from pdecredit.mesh.mesh import Mesh
from pdecredit.problem.boundaries import CONTINUE, ChosenBy, SetBy
from pdecredit.problem.probe import kinks_at
from pdecredit.solver.boundary_step import first_rest, resting
from pdecredit.solver.implicit_step import ImplicitStep, stacked
from pdecredit.solver.regions import untangled, with_births, with_releases
from pdecredit.solver.stage import Lost, Stage

_MAX_MOVES, _MAX_REVISIONS = 12, 4
_LONGEST_MOVE, _CLEAR = 2.0, 8.0  # in layers
_STEPS_BETWEEN_RELEASES = 4
_CLOSE = 1 / 10  # of the tolerance: what a chooser may lose by an edge that is not quite in its place
_CLOSE_FOR_A_CHECK = 1 / 3  # the same on the first of three levels, whose own error is several times the tolerance
_SETTLED = 20.0  # see `_is_settled`
_UNSTEADY = 1.5  # the most by which one move of a steady edge exceeds another
_DRAGGED = 3.0  # nodes are dragged over at least this many times an edge's move, or they would pass each other

_Tried = dict[object, list[tuple[float, float]]]  # each edge's places in one step, and its condition at each


class Instant(NamedTuple):
    """The solution at one time, and the best estimate of its free edges. `change` is the rate at which the values
    change at the nodes, and `place` is the time's in the grading."""

    candidate: Candidate
    change: Array
    edges: list[Edge]
    place: float

    def rate(self, names: tuple[str, ...]) -> Array:
        """The rate of change at fixed states."""
        now = self.candidate
        if now.frame is None:
            return self.change
        return self.change - now.frame[..., None] * now.grid.derivative(stacked(now, names), 1)


class Follower:
    """The steps of one block from one date to the next. `moving` says whether any edge may move, and `limits` are the
    edges on the date."""

    def __init__(self, stage: Stage, start: Candidate, grading: Grading, moving: bool, limits: Sequence[Edge]) -> None:
        self._limits = limits
        self._stage, self._grading, self._moving, self._names = stage, grading, moving, stage.block.names
        self._implicit, self._taken = ImplicitStep(start, stage.block), 0
        self._rough = stage.outer.task.pinned or start.grid.monotone  # pinned nodes are not smooth in time
        numerics, rules = start.task.numerics, start.problem.boundaries
        only_a_check = numerics.adaptive and not stage.outer.mesh.resolution.refinements
        self._close = numerics.tol * (_CLOSE_FOR_A_CHECK if only_a_check else _CLOSE)
        set_by = [side for side in stage.free_sides if isinstance(rules[side], SetBy)]
        first = [edge for side in set_by for edge in threshold_edges(start.problem, side, rules[side].guess, True)]
        self._past = [Instant(start._replace(time_left=grading.origin), np.empty(0), first, 0.0)]
        self._range = float(start.grid.x[0]), float(start.grid.x[-1]), set_by

    def accept(self, instant: Instant) -> None:
        """Make a step the last one. The values on the date are not smooth, so only the first step reads them."""
        self._past = [instant, *self._past[: min(1 if self._rough else CALM_ORDER - 1, self._taken)]]
        self._taken += 1

    def step(self, time: float, terms: float, *, exact: bool) -> Instant:
        """The solution with `time` left, under the terms of the time left `terms`. The edges of an `exact` one are
        placed well enough to be read, and those of any other just well enough for the values."""
        edges = self._predicted(time)
        for revision in range(_MAX_REVISIONS):
            instant = self._settled(edges, time, terms, exact)
            now = instant.candidate if terms == time else instant.candidate._replace(time_left=terms)
            if (revised := self._revised(now, instant.edges, time, first=not revision)) is None:
                return instant
            edges = revised
        self._check_none_would_stop(now)
        return instant

    def _check_none_would_stop(self, now: Candidate) -> None:
        """A region that is born again and again may be too small to matter, or may be a single state that does."""
        for side in self._stage.free_sides:
            if isinstance(rule := now.problem.boundaries[side], ChosenBy):
                regret = -(advantage(now, side)[0] * (now.mesh.sides == CONTINUE))[now.mesh.inner]
                if regret.max() > now.task.numerics.tol * now.scale(rule.claim):
                    raise Lost(f"where {rule.claim!r} stops cannot be followed with {now.time_left:.4g} years left")

    def _predicted(self, time: float) -> list[Edge]:
        last, places = self._past[0], [each.place for each in self._past]
        found = []
        for edge in last.edges:
            path = self._path_of(edge) if math.isfinite(edge.position) else [math.inf]
            if self._taken == 1 and len(began := [at.position for at in self._limits if at[:3] == edge[:3]]) == 1:
                path, places = [*path[:1], *began], [last.place, 0.0]  # one step alone shows no direction
            if all(map(math.isfinite, path)) and len(set(path)) == len(path):
                reach = _CLEAR * self._stage.layer(edge.position, time - self._grading.origin)
                move = extrapolated(self._grading.place(time), places, path) - edge.position
                edge = edge.at(first_rest(last.candidate, edge, edge.position + min(max(move, -reach), reach)))
            found.append(edge)
        return untangled(found, *self._range)

    def _path_of(self, edge: Edge) -> list[float]:
        """An edge's positions, from the latest back to when it appeared."""
        path: list[float] = []
        for each in self._past:
            if not (same := _positions_of(edge, each.edges)):
                break
            path.append(same[0])
        return path

    def _revised(self, now: Candidate, edges: list[Edge], time: float, *, first: bool) -> list[Edge] | None:
        for side in self._stage.free_sides if self._moving else ():
            if first and self._taken % _STEPS_BETWEEN_RELEASES == 1:
                margins = _CLEAR * self._stage.layers(now.grid.x, time - self._grading.origin)
                if (revised := with_releases(now, side, edges, margins)) is not None:
                    return revised
            if (revised := with_births(now, side, edges)) is not None:
                return revised
        return None

    def _settled(self, edges: list[Edge], time: float, terms: float, exact: bool) -> Instant:
        """Newton's method on each edge alone: in one short step, they hardly affect each other."""
        stage, mesh, tried, place = self._stage, None, _Tried(), self._grading.place(time)
        step = time - (self._past[0].candidate.time_left or 0.0)
        age = time - self._grading.origin if self._moving else self._grading.first
        for attempt in range(_MAX_MOVES):
            mesh = stage.mesh(stage.layout(terms, edges), age, mesh) if self._moving else self._past[0].candidate.mesh
            now, change = self._solved(mesh, time, place, terms)
            indices = [index for index in mesh.edge_nodes if mesh.layout.edges[index].free] if edges else []
            if not indices:
                break
            free, moved, close = Directions(now, indices, ()), {}, True
            for edge, want, slope in zip(free.edges, *self._wants(now, free), strict=True):
                diffusion = stage.layer(edge.position, step)
                reach = min(1.5**attempt * diffusion, _LONGEST_MOVE * stage.layer(edge.position, age))
                move, slope = _move(now, edge, want, slope, reach, tried.setdefault(_key(edge), []))
                moved[edge] = edge.at(first_rest(now, edge, edge.position + move))
                move = abs(moved[edge].position - edge.position)
                # Further from its place than one step's diffusion, an edge would mislead the next steps.
                felt = self._taken < CALM_ORDER or move < diffusion / 2
                close = close and felt and self._is_close(now, free, edge, move, slope, exact)
            edges = untangled([moved.get(edge, edge) for edge in edges], *self._range)
            if close:
                break
        left_over = self._close * bool(edges)
        return Instant(now._replace(time_left=time, unsettled=max(now.unsettled, left_over)), change, edges, place)

    def _wants(self, now: Candidate, free: Directions) -> tuple[list[float], list[float]]:
        """Each edge's condition, and its slope."""
        residual, jacobian = conditions(now, free)
        wants = resting(now, free, residual).residual.tolist()
        if not all(map(math.isfinite, wants)):
            raise Lost(f"a boundary of {self._names[0]!r} cannot be placed with {now.time_left:.4g} years left")
        return wants, jacobian.diagonal().tolist()

    def _is_close(self, now: Candidate, free: Directions, edge: Edge, move: float, slope: float, exact: bool) -> bool:
        """A chooser's own value is stationary in its edge; any other value moves with it."""
        tol, rules = now.task.numerics.tol, now.problem.boundaries
        if exact or len(self._names) > 1 or not all(isinstance(rules[side], ChosenBy) for side in free.by_side):
            return bool(move <= tol / (20 if exact else 2) * now.mesh.unit(np.array(edge.position)))
        return slope * move**2 <= self._close * now.scale(self._names[0])

    def _solved(self, mesh: Mesh, time: float, place: float, terms: float) -> tuple[Candidate, Array]:
        """The values on one mesh, and the rate at which they change at its nodes."""
        instants, step = self._past, time - (self._past[0].candidate.time_left or 0.0)
        if len(instants) > ORDER and not is_calm(self._implicit.agitation, step):
            instants = instants[:ORDER]
        past, places = [each.candidate for each in instants], [each.place for each in instants]
        rate, weights = self._grading.derivative_weights(time, [each.time_left or 0.0 for each in past])
        now, frame = self._stage.on(mesh, terms, past[0]), None
        if all(each.mesh is mesh for each in past):
            earlier = np.array([stacked(each, self._names) for each in past])
        else:
            spread_at = partial(self._stage.spread, age=time - self._grading.origin)
            shifts = _shifts(now, [each.mesh.layout for each in past], spread_at, self._is_settled(place))
            earlier = self._read(past, mesh.x + shifts)
            frame = -_weighted(weights, shifts)
        pull = _weighted(weights, earlier)
        guess = _weighted(interpolation_weights(place, places), earlier) if self._implicit.iterates else earlier[0]
        guesses = {**now.values, **{name: guess[..., column] for column, name in enumerate(self._names)}}
        now = self._implicit.solve(now._replace(values=guesses, frame=frame), rate, pull)
        return now, rate * stacked(now, self._names) - pull

    def _is_settled(self, place: float) -> bool:
        """Whether a free edge may drag nodes along.

        Not to do so until the share s of N steps costs about s**2.5 / N**2. To drag a payoff's fresh jump from then on
        costs 1 / (s**2.5 N**4). Both are of third order if s**5 N**2 is fixed.
        """
        return place**3 * self._taken**2 > _SETTLED

    def _read(self, past: Sequence[Candidate], points: Array) -> Array:
        """Values by (time, node, regime, claim), at points by (time, node, regime)."""
        nodes, weights = interpolation_on_each([each.grid for each in past], points.reshape(len(past), -1))
        if (regimes := points.shape[2]) > 1:
            nodes = nodes * regimes + np.arange(nodes.shape[1]) % regimes
        tables = (np.concatenate([each.values[name] for each in past]) for name in self._names)
        return side_by_side([np.add.reduce(weights * table.take(nodes)).reshape(points.shape) for table in tables])


def _move(
    now: Candidate, edge: Edge, want: float, slope: float, reach: float, tried: list[tuple[float, float]]
) -> tuple[float, float]:
    """An edge's move, and the slope of its condition `want`. Its place is added to those `tried`.

    A chooser's edge moves the way that the chooser wants. Its condition is rough wherever the edge has been, so it
    moves within its `reach`, and not past a place at which the chooser lately wanted the other way.
    """
    position, before = tried[-1] if tried else (edge.position, 0.0)
    chosen = isinstance(now.problem.boundaries[edge.side], ChosenBy)
    crossed, crawling = before * want < 0, abs(want) > abs(before) / 2
    if position != edge.position and (not chosen or crossed or crawling):
        slope = (want - before) / (edge.position - position)
    if chosen:
        for at, then in tried[-3:]:
            if then * want < 0 < (gap := (edge.position - at) * math.copysign(1.0, want)):
                reach = min(reach, 0.9 * gap)
        slope = max(slope, abs(want) / reach, 1e-300)
    else:
        reach = float(now.mesh.unit(np.array(edge.position)))
    tried.append((edge.position, want))
    return min(max(-want / (slope or 1e-300), -reach), reach), slope


def _weighted(weights: Sequence[float], tables: Array) -> Array:
    """The weighted sum of the first few tables."""
    return np.dot(weights, tables[: len(weights)].reshape(len(weights), -1)).reshape(tables.shape[1:])


def _key(edge: Edge) -> tuple[int, int, int, int]:
    return edge.regime, edge.side, edge.facing, edge.label


def _positions_of(edge: Edge, edges: Sequence[Edge]) -> list[float]:
    """Those of the `edges` that are this one at another time."""
    key = _key(edge)
    return [other.position for other in edges if _key(other) == key]


def _shifts(now: Candidate, layouts: Sequence[Layout], spread_at: Callable[[float], float], settled: bool) -> Array:
    """By (time, node, regime): how far each node was from where it is, at the times of the earlier `layouts`.

    An edge drags only the nodes within about a kink's spread of it, as moving any others costs accuracy. A free one
    drags none until the values have `settled`.
    """
    x, shifts = now.grid.x, np.zeros((len(layouts), *now.shape))
    knots = [*kinks_at(now.problem, now.scalars), *now.mesh.layout.knots]
    limits = [limit for limit in now.problem.state.limits if limit in (x.item(0), x.item(-1))]
    for regime in range(now.shape[1]):
        edges = (now.mesh.layout.edges[index] for index in now.mesh.edge_nodes)
        tracks = {edge: _track(edge, layouts) for edge in edges if edge.regime == regime and not edge.control}
        for edge, track in tracks.items():
            reach, spread = max(map(abs, track)), spread_at(edge.position)
            if not reach or (edge.free and not (settled and reach < spread and _is_steady(track))):
                continue
            spread, distance = max(spread, _DRAGGED * reach), np.square(x - edge.position)
            share = np.exp(distance * (-1 / spread**2))
            still = [other.position for other in tracks if other != edge] + [at for at in limits if at != edge.position]
            for place in (
                *still,
                *(knot for knot in knots if _DRAGGED * reach < abs(knot - edge.position) < 2 * spread),
            ):
                apart = np.square(x - place)
                share *= apart / (apart + distance)
            shifts[:, :, regime] += np.multiply.outer(track, share)
    return shifts


def _is_steady(track: list[float]) -> bool:
    """In its first instants a free edge leaps about and hardly matters, and to drag nodes along would upset them."""
    moves = [after - before for before, after in pairwise([0.0, *track])]
    return all(after * before > 0 and 1 / _UNSTEADY < after / before < _UNSTEADY for after, before in pairwise(moves))


def _track(edge: Edge, layouts: Sequence[Layout]) -> list[float]:
    """How far an edge was from where it is. Before it appeared, it is taken to have stood still."""
    path = [edge.position]
    for layout in layouts:
        earlier = list(filter(math.isfinite, _positions_of(edge, layout.edges))) or [path[-1]]
        path.append(min(earlier, key=lambda position: abs(position - path[-1])) if earlier[1:] else earlier[0])
    return [position - edge.position for position in path[1:]]
