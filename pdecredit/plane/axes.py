"""The grid of each state."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, TypeGuard

import numpy as np

from pdecredit.accuracy.resolution import DECAY_TO_FAR_EDGE, INTERVALS_PER_LAYER
from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError
from pdecredit.grid.grid import Grid
from pdecredit.grid.spacing import Segment, place_nodes, segment
from pdecredit.grid.stencils import pattern
from pdecredit.plane.extent import Coordinate, Journey
from pdecredit.plane.problem import TwoStateProblem
from pdecredit.plane.stencils import PolynomialGrid
from pdecredit.plane.view import Motion, Points, jump_rate, motion

_TYPICAL_COST = 1.5  # states that cost less than this to reach set the scales
_INTERVALS_PER_STRETCH = 4.0
_FREQUENT_JUMPS = 0.02  # a year; with fewer, the trace of two in a row is too faint to need a knot
_FINEST_SHARE = 0.08  # the spacing where a root coordinate starts, over the average spacing


class Times(NamedTuple):
    """The shortest time that matters, and the longest. A perpetual claim has a `discount` in place of the longest."""

    shortest: float
    longest: float
    discount: float = 0.0


class FirstAxis(NamedTuple):
    """`live` is the nodes that are solved for, with any boundary; the rest hold the payoffs that jumps land on.

    `highest` is the highest knot or state asked for.
    """

    grid: Grid
    live: slice
    levels: Array
    highest: float


class SecondAxis(NamedTuple):
    """The grid is in the coordinate. `at_limit` says that it starts at a root of 0, so the slope there is 0."""

    grid: Grid
    coordinate: Coordinate
    levels: Array
    at_limit: bool


class Axes:
    """The grids, at any resolution, for values that are wanted at `first` and `second`."""

    def __init__(self, problem: TwoStateProblem, first: Array, second: Array, times: Times, order: int) -> None:
        self.problem, self.times, self.order = problem, times, order
        self.jumps = problem.first.jumps
        self.across = Coordinate("log" if problem.first.positive else "level", problem.first.limits)
        self.walls = [
            None if level is None else float(self.across.of(level)) for level in (problem.lower, problem.upper)
        ]
        self._first_samples = np.unique([first.min(), first.max(), *filter(_given, (problem.lower, problem.upper))])
        self.along = self._second_coordinate(float(second.max()))
        ends = self.along.of(np.array([second.min(), second.max()])).tolist()
        self._second_journeys = [self._journey(1, end, way) for end, way in zip(ends, (-1, 1), strict=True)]
        low, high = (journey.end(_TYPICAL_COST) for journey in self._second_journeys)
        self.second_centre = (low + high) / 2
        self.second_width = max((high - low) / 2, 0.02 * (1.0 if self.along.kind == "log" else abs(high) or 1.0))
        self._second_samples = self.along.level(low + (high - low) * np.array([0.15, 0.5, 0.95]))
        self.knots = self._knots(float(self.across.of(first).mean()))
        span = [*self.across.of(first[[first.argmin(), first.argmax()]]).tolist(), *self.knots]
        self.span = min(span), max(span)
        self._first_journeys = [
            self._journey(0, end, way) if wall is None else None
            for end, way, wall in zip(self.span, (-1, 1), self.walls, strict=True)
        ]

    def _second_coordinate(self, typical: float) -> Coordinate:
        """A volatility that vanishes like a root at the lower limit, as Heston's does, calls for the root."""
        state = self.problem.second
        low, high = state.limits
        if not math.isfinite(low) or math.isfinite(high):
            return Coordinate("level", state.limits)
        logarithmic = state.positive and low == 0 and self._vanishing_power(low, typical) > 0.75
        return Coordinate("log" if logarithmic else "root", state.limits)

    def _vanishing_power(self, limit: float, typical: float) -> float:
        """The p for which the second state's volatility near `limit` goes as the distance to the power p."""
        near = limit + ((typical - limit) or 1.0) * np.array([1e-8, 2e-8])
        volatility = motion(Points(self.problem._states, self._first_samples, near), 1, finite=False).volatility
        nearer, further = np.abs(volatility).max(axis=0)
        return 0.5 if further == 0 else float(np.log2(further / nearer))

    def _motion(self, axis: int, positions: Array, *, with_jumps: bool = True) -> Motion:
        """Of one state's coordinate, with a column for each typical value of the other state."""
        if axis == 1:
            points = Points(self.problem._states, self._first_samples, self.along.level(positions))
            drift, volatility = self.along.motion(positions, motion(points, 1, finite=False))
            return Motion(drift.T, volatility.T)
        points = Points(self.problem._states, self.across.level(positions), self._second_samples)
        drift, volatility = self.across.motion(positions[:, None], motion(points, 0, finite=not with_jumps))
        if self.jumps is None or not with_jumps:
            return Motion(drift, volatility)
        rate, size = np.abs(jump_rate(points, finite=False)), self.jumps.size
        return Motion(drift + rate * size.mean, np.sqrt(volatility**2 + rate * size.mean_square))

    def _journey(self, axis: int, start: float, direction: int) -> Journey:
        coordinate, times = (self.across, self.along)[axis], self.times
        return Journey(coordinate, start, direction, lambda at: self._motion(axis, at), times.longest, times.discount)

    def layer(self, position: float) -> float:
        """The width of the thinnest layer that forms beside a knot of the first state."""
        drift, volatility = self._motion(0, np.array([position]), with_jumps=False)
        spread = np.abs(volatility) * math.sqrt(self.times.shortest)
        layers = np.fmin(spread, volatility**2 / np.abs(drift))
        if not layers.max() > 0:
            name, level = self.problem.first.name, float(self.across.level(np.array(position)))
            raise InputError(f"the volatility of {name} must be above 0, but is 0 at {name} = {level:.6g}")
        return float(layers[layers > 0].min())

    def _knots(self, centre: float) -> dict[float, float]:
        """The position of each boundary and kink, with its layer, and of the states that jump straight to one."""
        low, high = (-math.inf if self.walls[0] is None else self.walls[0]), self.walls[1]
        high = math.inf if high is None else high
        kinks = [kink for kink in self.across.of(np.array(self.problem.kinks)).tolist() if low < kink < high]
        knots: dict[float, float] = {}
        for knot in [*filter(_given, self.walls), *kinks] or [centre]:
            layer = self.layer(knot)
            if all(abs(knot - other) > 1e-9 * layer for other in knots) or knot in self.walls:
                knots[knot] = layer
        for knot in list(knots):
            for echo, layer in self._echoes(knot, low, high):
                if all(abs(echo - other) > 0.01 * layer for other in knots):
                    knots[echo] = layer
        return dict(sorted(knots.items()))

    def _echoes(self, knot: float, low: float, high: float) -> Iterator[tuple[float, float]]:
        """Jumps of nearly one size carry a kink to the states from which they land on it, and faintly on from there."""
        if self.jumps is None:
            return
        mean, width = self.jumps.size.mean, self.jumps.size.width
        for count in (1, 2):
            echo = knot - count * mean
            level = self.across.level(np.array([echo]))
            if not (abs(mean) > 3 * count**2 * width and low < echo < high and self.across.limits[0] < level[0]):
                return
            layer = self.layer(echo)
            if count == 1:  # the chance of a jump past the knot rises over one width, which the nodes must resolve
                yield echo, max(min(layer, width), 1e-4 * layer) if width else layer
            elif jump_rate(Points(self.problem._states, level, self._second_samples)).max() > _FREQUENT_JUMPS:
                yield echo, 2 * layer

    def _far_edge(self, end: int, reach: float) -> float:
        journey, direction, name = self._first_journeys[end], 2 * end - 1, self.problem.first.name
        assert journey is not None
        cost = DECAY_TO_FAR_EDGE * reach
        if journey.escapes(cost):
            raise SolveError(f"{name} spreads too far to fit on a grid; shorten the horizon or check its drift")
        margin = 2 * max(self.knots.values())
        if self.jumps is not None:
            margin += max(0.0, direction * self.jumps.size.mean + 3 * self.jumps.size.width)
        edge = journey.end(cost) + direction * margin * reach
        if journey.bounded and direction * (edge - journey.limit) >= 0:
            raise InputError(f"{name} comes near its limit, which needs a boundary; or make {name} the second state")
        return edge

    def first(self, space: float, reach: float, least: int) -> FirstAxis:
        layers = dict(self.knots)
        for end, wall in enumerate(self.walls):
            if wall is None:
                layers[self._far_edge(end, reach)] = math.inf
        points = sorted(layers)
        parts = [self._segment(low, high, layers[low], layers[high]) for low, high in pairwise(points)]
        counts = [self._count(INTERVALS_PER_LAYER * part.layers, space, least) for part in parts]
        below, above = self._landing_zone(0), self._landing_zone(1)
        beyond = [[self._segment(low, high, 1.0, 1.0) for low, high in pairwise(zone)] for zone in (below, above)]
        idle = [[self._count(8, space, least)] * len(zone) for zone in beyond]
        nodes = pattern((*idle[0], *counts, *idle[1]), self.order)
        logarithmic = self.across.kind == "log"
        grid = Grid(place_nodes([*beyond[0], *parts, *beyond[1]], nodes, logarithmic), nodes, logarithmic)
        positions = self.across.of(grid.x).copy()
        live = slice(int(nodes.first[len(idle[0])]), int(nodes.last[len(idle[0]) + len(counts) - 1]) + 1)
        # Each copy of a knot sees the data on its own side.
        nudge = 1e-14 * np.maximum(np.abs(positions), 1.0 if grid.logarithmic else min(self.knots.values()))
        positions[nodes.first[1:]] += nudge[nodes.first[1:]]
        positions[nodes.last[:-1]] -= nudge[nodes.last[:-1]]
        return FirstAxis(grid, live, self.across.level(positions), float(self.across.level(np.array(self.span[1]))))

    def _segment(self, low: float, high: float, low_layer: float, high_layer: float) -> Segment:
        bottom, top = self.across.level(np.array([low, high])).tolist()
        return segment(bottom, top, low_layer, high_layer, self.across.kind == "log")

    def _landing_zone(self, end: int) -> list[float]:
        """The knots of the stretch past a boundary in which jumps land."""
        wall, direction = self.walls[end], 2 * end - 1
        if wall is None or self.jumps is None or (depth := direction * self.jumps.size.support()[end]) <= 0:
            return []
        depth = max(depth, self.knots[wall])
        kinks = self.across.of(np.array(self.problem.kinks)).tolist()
        return sorted(
            {wall, wall + direction * depth, *(k for k in kinks if 1e-9 < direction * (k - wall) / depth < 1)}
        )

    def _count(self, intervals: float, space: float, least: int) -> int:
        """With no `least`, every segment scales alike, so that a convergence study sees a clean order."""
        if least:
            return max(math.ceil(intervals * space), least)
        return max(math.ceil(max(math.ceil(intervals), self.order) * space), self.order)

    def second(self, space: float, reach: float, least: int) -> SecondAxis:
        cost, centre, width, name = (
            DECAY_TO_FAR_EDGE * reach,
            self.second_centre,
            self.second_width,
            self.problem.second.name,
        )
        ends, at_limit = [], []
        for direction, journey in zip((-1, 1), self._second_journeys, strict=True):
            if journey.escapes(cost):
                raise SolveError(f"{name} spreads too far to fit on a grid; shorten the horizon or check its drift")
            distance = max(direction * (journey.end(cost) - centre), width * (1 + 0.2 * reach))
            at_limit.append(1.2 * distance >= abs(journey.limit - centre))
            ends.append(journey.limit if at_limit[-1] else centre + direction * distance)
            if at_limit[-1] and journey.costs[-1] < cost:
                self._check_limit(direction)
        low, high = np.arcsinh((np.array(ends) - centre) / width)
        count = self._count(_INTERVALS_PER_STRETCH * (high - low), space, least)
        from_root = self.along.kind == "root" and at_limit[0]
        if from_root:  # the drift is singular there, and needs nodes close by
            shares = np.linspace(0, 1, count + 1)
            positions = ends[1] * shares * (_FINEST_SHARE + (1 - _FINEST_SHARE) * shares)
        else:
            positions = centre + width * np.sinh(np.linspace(low, high, count + 1))
            positions[[0, -1]] = ends
        grid = PolynomialGrid(positions, pattern((count,), self.order), False)
        return SecondAxis(grid, self.along, self.along.level(positions), from_root)

    def _check_limit(self, direction: int) -> None:
        state = self.problem.second
        limit, typical = state.limits[direction > 0], float(self._second_samples[1])
        near = np.array([limit + 1e-12 * (typical - limit), typical])
        drift = motion(Points(self.problem._states, self._first_samples, near), 1, finite=False).drift
        outward = (direction * drift[:, 0] > 1e-9 * np.abs(drift).max()).any()
        if outward or not self._vanishing_power(limit, typical) > 0.25:
            raise InputError(
                f"{state.name} can cross its limit of {limit:g}: its volatility must vanish there, and its drift "
                "must not point out"
            )


def _given(level: float | None) -> TypeGuard[float]:
    return level is not None
