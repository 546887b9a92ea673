"""A verified solution, read at any state with its error."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.equations.advantage import sign
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.rights import within_rights
from pdecredit.errors import InputError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.marching.pade import Part
from pdecredit.mesh.layout import Layout
from pdecredit.problem.boundaries import CONTINUE, LOWER, PUT, UPPER, ChosenBy
from pdecredit.problem.claims import Target
from pdecredit.problem.probe import clock_names
from pdecredit.problem.problem import Problem
from pdecredit.problem.queries import check_report_size, checked_horizons, checked_states
from pdecredit.problem.view import AXES_OF, evaluate
from pdecredit.solver.compare import edge_uncertainty
from pdecredit.solver.equilibrium import Wanted, find_equilibrium
from pdecredit.solver.regions import threshold_beyond
from pdecredit.solver.sensitivity import total_responses
from pdecredit.solver.warm_start import Equilibrium

_MAX_KEPT_HORIZONS = 200
_MAX_REACHES = 2
_NEIGHBOURS = 1.15 * np.arange(-2, 3)[:, None]  # in cells: off the nodes, and as far as one coarse cell each way
_PER_DERIVATIVE = 3.0  # each derivative loses this factor in accuracy, over a layer
_POLICY_FLOOR = _RATE_FLOOR = 10.0  # how much less accurate these are than the values that they come from
_DIFFERENCED = 1e-6  # the relative error of a sensitivity, as the user's functions are differenced


def solve_problem(
    problem: Problem,
    numerics: Numerics,
    at: ArrayLike = (),
    horizons: ArrayLike = (),
    guess: "Solved | None" = None,
    *,
    averages: bool = False,
) -> "Solved":
    """Solve so that `tol` holds at the states `at` and the times left `horizons`, starting from a like solution."""
    points = checked_states(problem.state, at).ravel().tolist()
    points += [] if problem.state.start is None else [problem.state.start]
    times = checked_horizons(horizons).ravel().tolist()
    check_report_size(len(problem.regimes), len(points), len(times))
    focus = [min(points), max(points)] if points else []
    return Solved(
        find_equilibrium(problem, numerics, Wanted(focus, times, averages), guess.equilibrium if guess else None)
    )


class Solved:
    """`main` is the level that is reported. Tables are by (point, regime), at a flat array of points."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self.equilibrium, self.refined, self.main = equilibrium, equilibrium.refined, equilibrium.refined.level
        self.problem = self.main.problem
        self._wider: Solved | None = None
        self._positions: dict[int, tuple[float, float]] = {}
        self._responses: dict[tuple[str, int], dict[str, Array]] = {}

    def covering(self, points: Array, times: Sequence[float] = (), *, averages: bool = False) -> "Solved":
        """This solution, or one solved again so that the tolerance holds at these states and times too."""
        check_report_size(self.main.shape[1], len(points), len(times))
        task, outside = self.main.task, self._outside(points)
        missing = set(times) - {0.0, *task.horizons}
        averages = task.averaged or (averages and task.plan.stepped)
        if not len(outside) and not missing and averages == task.averaged:
            return self
        if self._wider is None:
            self._wider = self._widened(outside, [*task.horizons, *missing], averages=averages)
        wider = self._wider.covering(points, times, averages=averages)
        self._wider = wider if len(wider.main.task.horizons) < _MAX_KEPT_HORIZONS else None
        return wider

    def reaching(self, side: int) -> "Solved":
        """This solution, or a wider one if a threshold that moves with time might lie beyond the grid."""
        solved = self
        for _ in range(_MAX_REACHES if side in self.main.task.plan.moving else 0):
            if (beyond := threshold_beyond(solved.main.front, side)) is None:
                break
            solved = solved.covering(np.array([beyond]))
        return solved

    def _outside(self, points: Array) -> Array:
        """The points at which the tolerance was not enforced. Past a stopping boundary the payoff is exact anyway."""
        low, high = self.main.mesh.span
        outside = points[(points < low) | (points > high)]
        if not len(outside) or self.main.task.plan.moving:
            return outside
        return outside[(self.main.mesh.layout.sides_at(outside, self.main.shape[1]) == CONTINUE).any(axis=1)]

    def _widened(self, outside: Array, horizons: Sequence[float], *, averages: bool) -> "Solved":
        states = [*self.main.task.focus, *([outside.min(), outside.max()] if len(outside) else [])]
        return solve_problem(self.problem, self.main.task.numerics, states, horizons, self, averages=averages)

    def table(self, name: str, points: Array, derivative: int = 0) -> Estimate:
        """A claim at issue, one of its derivatives, or a policy."""
        solved = self.covering(points)
        with np.errstate(all="ignore"):
            if name in self.problem.controls:
                floor = _POLICY_FLOOR * solved.main.scale(name)
                return solved._with_neighbours(name, lambda level, at: level.at(name, at), points, floor)
            # A payoff has no error beyond that of what it reads.
            continuing = solved._continuing(points) | solved.main.grid.monotone
            size = solved.main.scale(name) * continuing
            if not derivative:
                return solved.refined.estimate(lambda level: _not_below_stopping(level, name, points), size)
            size = size * solved._magnification(points, derivative)
            found = solved._with_neighbours(name, lambda level, at: level.at(name, at, derivative), points, size)
        found.error += (
            10.0 ** (3 * len(AXES_OF[derivative]) - 13) * np.abs(found.value) * ~continuing
        )  # a payoff is differenced
        return found

    def over_time(self, name: str, points: Array, times: Array, part: Part = "value", derivative: int = 0) -> Estimate:
        """A maturing claim by (point, regime, time left): its value, its integral over time, or its rate."""
        maturity = self.problem.claims[name].maturity
        if maturity is None:
            raise InputError(f"{name!r} has no maturity, so it does not depend on the time left")
        if times.size and times.max() > maturity:
            raise InputError(f"time_left is {times.max():g}, but {name!r} matures after {maturity:g} years")
        if part == "integral" and self.main.task.plan.moving:
            raise InputError(f"{name!r} has no average over time, as its boundary moves")
        solved = self.covering(
            points, [time for time in times.tolist() if time != maturity], averages=part == "integral"
        )
        reader = partial(_in_time, name=name, times=times, part=part, derivative=derivative)
        with np.errstate(all="ignore"):
            by_time = times > 0 if part == "value" else times if part == "integral" else _RATE_FLOOR / (times + 1e-6)
            size = solved.main.scale(name) * (by_time + (times == 0) * bool(solved.main.history[name].slices))
            if not derivative:
                return solved.refined.estimate(lambda level: reader(level, points), size)
            return solved._with_neighbours(
                name, reader, points, size * solved._magnification(points, derivative)[..., None]
            )

    def _with_neighbours(
        self, name: str, reader: Callable[[Candidate, Array], Array], points: Array, size: Array | float
    ) -> Estimate:
        """The estimate of what `tol` does not bound. Its error changes sign from cell to cell, so the largest change
        nearby counts. Beside an exercise boundary it may jump anywhere in a cell, so there its roughness counts too."""
        grid, count = self.main.holder(name).grid, len(points)
        node = np.minimum(grid.x.searchsorted(points, side="right"), len(grid) - 1)
        segment = grid.pattern.segment[np.maximum(node - 1, 0)]
        low, high = grid.x[grid.pattern.first[segment]], grid.x[grid.pattern.last[segment]]
        cell = np.minimum(grid.spacing[node, 0], (high - low) / 6)
        around = np.clip(points, low + 2.5 * cell, high - 2.5 * cell) + _NEIGHBOURS * cell
        found, change = self.refined.read(lambda level: reader(level, np.append(points, around)))
        nearby, their_change = (table[count:].reshape(len(around), *found[:count].shape) for table in (found, change))
        error = np.fmax(change[:count], np.fmax.reduce(their_change))
        if self.main.task.pinned:
            error = error + np.fmax.reduce(np.abs(np.diff(nearby, 2, axis=0)))
        stopped = ~self._continuing(points) & (not grid.monotone)
        error = np.where(stopped.reshape(*stopped.shape, *[1] * (found.ndim - 2)), change[:count], error)
        return Estimate(found[:count], error + self.refined.floor * np.maximum(np.abs(found[:count]), size))

    def _magnification(self, points: Array, derivative: int) -> Array:
        """A column: the factor by which a derivative magnifies an error, from the layer that each point is in."""
        grid, scales = self.main.grid, self.equilibrium.scales
        assert scales is not None
        coordinates, knots = (np.log(x) if grid.logarithmic else x for x in (points, grid.x[grid.pattern.first]))
        layer = scales.thinner_layer(coordinates)
        layer = np.minimum(layer + np.abs(coordinates[:, None] - knots).min(axis=1), 2 * self.main.mesh.length)
        return (_PER_DERIVATIVE / (layer * (points if grid.logarithmic else 1.0)))[:, None] ** derivative

    def _continuing(self, points: Array) -> Array:
        """Where the value comes from the grid: up to and including a boundary, for a derivative's sake."""
        layout = self.main.mesh.layout
        if layout.is_clear(points) or self.main.task.plan.moving:
            return np.ones((len(points), 1), dtype=bool)
        sides = layout.sides_at(points, self.main.shape[1], inclusive=False)
        return np.isin(sides, (CONTINUE, *self.problem.reflecting)) if self.problem.reflecting else sides == CONTINUE

    def sensitivity(self, name: str, points: Array, to: str) -> Estimate:
        """The derivative of a claim with respect to each entry of `to`, by (point, regime, entry)."""

        def shift(level: Candidate) -> Array:
            if (to, id(level)) not in self._responses:
                self._responses[to, id(level)] = total_responses(level, to)
            return self._responses[to, id(level)][name]

        with np.errstate(all="ignore"):
            size = _POLICY_FLOOR * np.abs(shift(self.main)[self.main.mesh.core]).max()
            found = self.refined.estimate(lambda level: level.grid.interpolate(shift(level), points), size)
        return Estimate(found.value, found.error + _DIFFERENCED * np.abs(found.value))

    def position(self, index: int) -> Estimate:
        """Where one edge lies."""
        if index not in self._positions:
            self._positions[index] = self._position(index)
        return Estimate(*self._positions[index])

    def _position(self, index: int) -> tuple[float, float]:
        main, edge = self.main, self.main.front.mesh.layout.edges[index]
        if not edge.free or not math.isfinite(edge.position):
            return edge.position, 0.0

        def nearest(level: Candidate) -> Array:
            rivals = [rival.position for rival in level.front.mesh.layout.edges if rival[:3] == edge[:3]]
            return np.array(min(rivals, key=lambda position: abs(position - edge.position), default=math.inf))

        size = abs(edge.position) if main.grid.logarithmic else max(abs(edge.position), main.mesh.length)
        if edge.side in self.problem.reflecting:  # it is placed by a curvature, and not by a slope
            size *= _PER_DERIVATIVE
        found = self.refined.estimate(nearest, size)
        return edge.position, max(float(found.error), edge_uncertainty(main, edge.position))

    def edges_at(self, name: str, time_left: float, side: int, regime: int) -> Estimate:
        """The edges of one side in one regime, with `time_left` to go for the claim `name`, from the lowest up.

        The tolerance does not bound them, so the largest change between levels at nearby times counts.
        """
        main, path, count = self.main, self.main.history[name].path, self.main.shape[1]
        assert path is not None

        def positions(level: Candidate, time: float) -> list[float]:
            found = level.history[name].path
            layout = found.at(time) if found else Layout(())
            ours = [e for e in layout.edges if e[:2] == (regime, side) and e.claim in ("", name) and not e.control]
            if side < PUT:
                return [edge.position for edge in ours]
            # Past a boundary there is no right left to use, and an edge that has gone there is no longer followed.
            low, high = (layout.levels(*end)[regime] for end in ((LOWER, count, -np.inf), (UPPER, count, np.inf)))
            return [min(max(edge.position, low), high) for edge in ours]

        def matched(level: Candidate, time: float) -> Array:
            theirs = positions(level, time)
            return np.array(
                [min(theirs, key=lambda x: np.nan_to_num(abs(x - at)), default=np.inf) for at in positions(main, time)]
            )

        value = np.array(positions(main, time_left))
        error = np.zeros(value.shape)
        with np.errstate(invalid="ignore"):
            for time in path.around(time_left):
                if len(positions(main, time)) == len(value):
                    change = self.refined.read(partial(matched, time=time), earlier=self.refined.scheme.contraction)[1]
                    error = np.fmax(error, change)
            if len(limits := path.unfollowed(time_left, regime, side)) == len(value):
                error = np.fmax(error, np.abs(value - limits))
        size = np.abs(value) if main.grid.logarithmic else np.maximum(np.abs(value), main.mesh.length)
        error = error + _PER_DERIVATIVE * self.refined.floor * size
        if main.task.pinned:
            error = error + [main.grid.spacing[min(main.grid.x.searchsorted(x), len(main.grid) - 1), 0] for x in value]
        return Estimate(np.clip(value, *self.problem.state.limits), np.where(np.isfinite(value), error, 0.0))

    def intervals_at(self, name: str, time_left: float, sides: Sequence[int], regime: int) -> Estimate:
        """The same for sides that are made of intervals, as rows of (bottom, top). Those that overlap are joined."""
        found = [self.edges_at(name, time_left, side, regime) for side in sides]
        rows = sorted(
            row for ends in found for row in np.stack([ends.value, ends.error], axis=-1).reshape(-1, 2, 2).tolist()
        )
        joined = rows[:1]
        for bottom, top in rows[1:]:
            if bottom[0] <= joined[-1][1][0]:
                joined[-1][1] = max(joined[-1][1], top)
            else:
                joined.append([bottom, top])
        return Estimate(*np.moveaxis(np.reshape(joined, (-1, 2, 2)), -1, 0))

    def thresholds(self, side: int) -> Estimate:
        """The lower or upper boundary in each regime; one that is never reached lies at the end of the range."""
        value = np.array([self.problem.state.limits[side != LOWER]] * self.main.shape[1])
        error = np.zeros(len(value))
        for index, edge in enumerate(self.main.front.mesh.layout.edges):
            if edge.side == side:
                found = self.position(index)
                value[edge.regime], error[edge.regime] = found.value, found.error
        return Estimate(value, error, ("regime",))

    def scalar(self, name: str) -> Estimate:
        if name not in self.main.scalars:
            raise unknown_name("scalar", name, self.main.scalars)
        found = self.refined.estimate(lambda level: level.scalars[name], self.main.size_of(name))
        return found.labelled("regime") if isinstance(self.problem.scalars[name], Target) else found


def _not_below_stopping(level: Candidate, name: str, points: Array) -> Array:
    """Interpolation must not leave a chooser a hair worse off than stopping, such as negative equity."""
    values = level.at(name, points)
    for side, rule in level.problem.boundaries.items():
        if type(rule) is ChosenBy and rule.claim == name and side not in level.task.plan.moving:
            payoff = level.payoff_at(name, side, points)
            if np.count_nonzero(short := (shortfall := sign(rule) * (payoff - values)) > 0):
                values = np.where(
                    short & (shortfall < 100 * level.task.numerics.tol * level.scale(name)), payoff, values
                )
    if level.task.pinned and level.problem.claims[name].has_rights:
        return within_rights(level.history[name].slices[-1], name, points, values)
    return values


def _in_slice(level: Candidate, points: Array, name: str, part: Part, derivative: int) -> Array:
    if part == "value":
        found = level.at(name, points, derivative)
        return found if derivative or not level.task.pinned else within_rights(level, name, points, found)
    found = level.interpolate(
        level.grid.derivative(level.history[name].part(part)[..., 0], derivative), points, is_value=True
    )
    return np.where(level.mesh.layout.sides_at(points, level.shape[1]) == CONTINUE, found, 0.0)


def _in_time(level: Candidate, points: Array, name: str, times: Array, part: Part, derivative: int) -> Array:
    """One level's history by (point, regime, time), with the exact payoffs at maturity and past the boundaries."""
    history, claim = level.history[name], level.problem.claims[name]
    if history.slices and part != "integral":
        slices = (history.slices[place] for place in np.searchsorted([0.0, *history.times], times).tolist())
        columns = [_in_slice(each, points, name, part, derivative) for each in slices]
        return np.stack(columns, axis=-1) if columns else np.empty((len(points), level.shape[1], 0))
    table = level.grid.derivative(history.part(part).take(np.searchsorted(history.times, times), axis=2), derivative)
    found = level.interpolate(table, points, is_value=derivative == 0)
    if not times.all():
        found[..., times == 0] = np.nan if derivative or part == "rate" else 0.0
        if part == "value" and not derivative and claim.at_maturity is not None:
            final = level._replace(time_left=0.0, maturity=claim.maturity).state_at(points)
            found[..., times == 0] = evaluate(claim.at_maturity, final, "at_maturity")[..., None]
    if level.mesh.layout.is_clear(points):
        return found
    varying = not clock_names(level.problem).isdisjoint(level.task.plan.equation_inputs[name])
    for column in range(len(times)) if varying else [slice(None)]:
        then = level._replace(time_left=float(times[column]), maturity=claim.maturity) if varying else level
        paid = then.with_payoffs(np.full(found.shape[:2], np.nan), name, points, derivative)[..., None]
        stopped = {"value": paid, "integral": paid * times, "rate": paid * 0.0}[part] + np.zeros(found.shape)
        found[..., column] = np.where(np.isnan(stopped), found, stopped)[..., column]
    return found
