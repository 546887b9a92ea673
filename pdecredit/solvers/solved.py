"""A verified solution, read at any state with its error."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.limits import MAX_HORIZON, MAX_HORIZONS, MAX_REPORTED, MAX_STATES
from pdecredit.problem.boundaries import CONTINUE, LOWER, STOP, ChosenBy
from pdecredit.problem.problem import Problem
from pdecredit.problem.view import evaluate
from pdecredit.solvers.compare import edge_uncertainty
from pdecredit.solvers.iterate import Iterate, Part
from pdecredit.solvers.ladder import Rungs
from pdecredit.solvers.locate import sign
from pdecredit.solvers.numerics import Numerics
from pdecredit.solvers.refine import climb
from pdecredit.solvers.sensitivity import total_responses


def checked_states(problem: Problem, states: ArrayLike) -> Array:
    points = checked_numbers(states, "at", MAX_STATES)
    low, high = problem.state.limits
    low = max(low, 1e-100) if problem.state.positive else max(low, -1e100)
    if points.size and not low <= points.min() <= points.max() <= min(high, 1e100):
        bad = points[~((points >= low) & (points <= min(high, 1e100)))].flat[0]
        kind = "positive" if problem.state.positive and not bad > 0 else "within its limits"
        raise InputError(f"at: {problem.state.name} must be finite and {kind}, not {bad:g}")
    return points


def checked_horizons(horizons: ArrayLike, what: str = "horizons") -> Array:
    times = checked_numbers(horizons, what, MAX_HORIZONS)
    for time in times.ravel().tolist():
        if not (1e-6 <= time <= MAX_HORIZON or time == 0):
            raise InputError(f"{what} must be 0, or between 1e-06 and {MAX_HORIZON:g} years, not {time:g}")
    return times


def check_report_size(regimes: int, states: int, horizons: int) -> None:
    if regimes * states * max(horizons, 1) > MAX_REPORTED:
        raise InputError(
            f"at and horizons ask for {regimes * states * max(horizons, 1):,} numbers in one value; "
            f"the limit is {MAX_REPORTED:,}, so ask in parts"
        )


def checked_numbers(given: ArrayLike, what: str, limit: int) -> Array:
    try:
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or a list of numbers, not {given!r}") from None
    if numbers.ndim > 1 or numbers.size > limit:
        raise InputError(f"{what} must be a number or a flat list of at most {limit:,} numbers")
    return numbers


def shaped(problem: Problem, estimate: Estimate, points: Array, times: Array | None = None) -> Estimate:
    """From (point, regime[, time]) to the order and axes that users see."""
    kept = [problem.has_regimes, points.ndim == 1, *([] if times is None else [times.ndim == 1])]
    index = tuple(slice(None) if keep else 0 for keep in kept)
    axes = tuple(axis for axis, keep in zip(("regime", "at", "horizon"), kept, strict=False) if keep)
    return Estimate(estimate.value.swapaxes(0, 1)[index], estimate.error.swapaxes(0, 1)[index], axes)


class Solved:
    """Two rungs of the ladder: climbed here, unless they are given."""

    def __init__(
        self,
        problem: Problem,
        numerics: Numerics,
        at: ArrayLike = (),
        horizons: ArrayLike = (),
        guess: "Solved | None" = None,
        *,
        rungs: Rungs | None = None,
    ) -> None:
        points = checked_states(problem, at).ravel().tolist()
        points += [] if problem.state.start is None else [problem.state.start]
        self.problem, self.numerics = problem, numerics
        focus = [min(points), max(points)] if points else []
        times = checked_horizons(horizons).ravel().tolist()
        check_report_size(len(problem.regimes), len(points), len(times))
        self.rungs: Rungs = rungs or climb(problem, numerics, focus, times, guess.rungs if guess else None)
        self.main = self.rungs.main
        self._wider: Solved | None = None
        self._responses: dict[str, list[dict[str, Array]]] = {}

    def covering(self, points: Array, times: Sequence[float] = ()) -> "Solved":
        """This solution, or one solved again so that the tolerance holds at these states and times too."""
        check_report_size(self.main.shape[1], len(points), len(times))
        task, (low, high) = self.main.task, self.main.mesh.span
        assert self.main.layout is not None
        outside = points[(points < low) | (points > high)]
        if len(outside):  # past a stopping boundary the payoff is exact anyway
            sides = self.main.layout.sides_at(outside, self.main.shape[1])
            outside = outside[(sides == 0).any(axis=1)]
        missing = set(times) - {0.0, *task.horizons}
        if not len(outside) and not missing:
            return self
        if self._wider is None:
            self._wider = Solved(
                self.problem,
                self.numerics,
                [*task.focus, *([outside.min(), outside.max()] if len(outside) else [])],
                [*task.horizons, *missing],
                self,
            )
        wider = self._wider.covering(points, times)
        self._wider = wider if len(wider.main.task.horizons) < 200 else None
        return wider

    def estimate(self, main: Array, other: Array, size: Array | float) -> Estimate:
        floor = self.rungs.floor * np.maximum(np.abs(main), size)
        return Estimate(main, self.rungs.weight * np.abs(main - other) + floor)

    def table(self, name: str, points: Array, derivative: int = 0) -> Estimate:
        """A claim or policy by (point, regime), at a flat array of points."""
        solved = self.covering(points)
        main, other = solved.main, solved.rungs.other
        with np.errstate(all="ignore"):
            size: Array | float = main.scale(name)
            if derivative or name in main.policy:
                scales = solved.rungs.scales
                coordinates = np.log(points) if main.grid.logarithmic else points
                layer = np.interp(coordinates, scales.coordinate, np.minimum(scales.above, scales.below))[:, None]
                knots = main.grid.x[main.grid.pattern.first]
                away = np.abs(coordinates[:, None] - (np.log(knots) if main.grid.logarithmic else knots)).min(axis=1)
                layer = np.minimum(layer + away[:, None], 2 * main.mesh.length)
                unit = layer * (points[:, None] if main.grid.logarithmic else 1.0)
                size = (
                    size * (3 / unit) ** derivative if derivative else 10 * size
                )  # a derivative is less accurate than the value
            if name in self.problem.claims and not main.grid.monotone:
                size = size * solved._continuing(points)  # a payoff has no error beyond that of what it reads
            values = _not_below_stopping(main, name, points, derivative)
            found = solved.estimate(values, other.at(name, points, derivative), size)
        if derivative:  # a payoff's derivatives come from differences
            found.error += 10.0 ** (3 * derivative - 13) * np.abs(values) * ~solved._continuing(points)
        return found

    def _continuing(self, points: Array) -> Array:
        assert self.main.layout is not None
        if self.main.layout.is_clear(points):
            return np.ones((len(points), 1), dtype=bool)
        sides = self.main.layout.sides_at(points, self.main.shape[1])
        return (
            (sides == CONTINUE) | np.isin(sides, self.main.task.reflecting)
            if self.main.task.reflecting
            else sides == CONTINUE
        )

    def over_time(self, name: str, points: Array, times: Array, part: Part = "value", derivative: int = 0) -> Estimate:
        """A maturing claim by (point, regime, time left): its value, its integral over time, or its rate."""
        maturity = self.problem.claims[name].maturity
        if maturity is None:
            raise InputError(f"{name!r} has no maturity, so it does not depend on the time left")
        if times.size and times.max() > maturity:
            raise InputError(f"time_left is {times.max():g}, but {name!r} matures after {maturity:g} years")
        solved = self.covering(points, [time for time in times.tolist() if time != maturity])
        with np.errstate(all="ignore"):
            main, other = (_in_time(rung, name, points, times, part, derivative) for rung in solved.rungs[:2])
            size = solved.main.scale(name) * (
                times > 0 if part == "value" else times if part == "integral" else 10 / (times + 1e-6)
            )
            if derivative:
                size = (
                    10
                    * size
                    / (points[:, None, None] if self.problem.state.positive else self.main.mesh.length) ** derivative
                )
        return solved.estimate(main, other, size)

    def sensitivity(self, name: str, points: Array, to: str) -> Estimate:
        """The derivative of a claim with respect to each entry of `to`, by (point, regime, entry)."""
        with np.errstate(all="ignore"):
            if to not in self._responses:
                self._responses[to] = [total_responses(rung, to) for rung in self.rungs[:2]]
            shifts = [responses[name] for responses in self._responses[to]]
            main, other = (
                rung.grid.interpolate(shift, points) for rung, shift in zip(self.rungs[:2], shifts, strict=True)
            )
        size = np.abs(shifts[0][self.main.mesh.core]).max()
        found = self.estimate(main, other, 10 * size)
        return Estimate(found.value, found.error + 1e-6 * np.abs(main))  # the user's functions are differenced

    def position(self, index: int) -> Estimate:
        """Where one edge lies."""
        main, other = self.main, self.rungs.other
        assert main.layout is not None and other.layout is not None
        edge = main.layout.edges[index]
        if not edge.free or not math.isfinite(edge.position):
            return Estimate(edge.position)
        gap = min(abs(edge.position - rival.position) for rival in other.layout.edges if rival[:3] == edge[:3])
        size = abs(edge.position) if main.grid.logarithmic else max(abs(edge.position), main.mesh.length)
        error = self.rungs.weight * gap + self.rungs.floor * size
        return Estimate(edge.position, max(error, edge_uncertainty(main, edge.position)))

    def thresholds(self, side: int) -> Estimate:
        """The lower or upper boundary in each regime; one that is never reached lies at the end of the range."""
        assert self.main.layout is not None and side != STOP
        value = np.full(self.main.shape[1], self.problem.state.limits[0 if side == LOWER else 1])
        error = np.zeros(len(value))
        for index, edge in enumerate(self.main.layout.edges):
            if edge.side == side:
                found = self.position(index)
                value[edge.regime], error[edge.regime] = found.value, found.error
        return Estimate(value, error, ("regime",))

    def scalar(self, name: str) -> Estimate:
        if name not in self.main.scalars:
            raise unknown_name("scalar", name, self.main.scalars)
        value = self.main.scalars[name]
        return self.estimate(value, self.rungs.other.scalars[name], float(np.abs(value).max()))


def _not_below_stopping(iterate: Iterate, name: str, points: Array, derivative: int) -> Array:
    """Interpolation must not leave a chooser a hair worse off than stopping, such as negative equity."""
    values = iterate.at(name, points, derivative)
    for side, rule in iterate.problem.boundaries.items():
        if derivative == 0 and isinstance(rule, ChosenBy) and rule.claim == name:
            payoff = iterate.payoff_at(name, side, points)
            shortfall = sign(rule) * (payoff - values)
            slight = (shortfall > 0) & (shortfall < 100 * iterate.task.numerics.tol * iterate.scale(name))
            values = np.where(slight, payoff, values)
    return values


def _in_time(iterate: Iterate, name: str, points: Array, times: Array, part: Part, derivative: int) -> Array:
    history, claim = iterate.history[name], iterate.problem.claims[name]
    columns = np.searchsorted(history.times, times)
    table = iterate.grid.derivative(history.part(part).take(columns, axis=2), derivative)
    found = iterate.grid.interpolate(table, points, extrapolate=derivative == 0)
    if not times.all():
        found[..., times == 0] = {"value": 0.0, "integral": 0.0, "rate": np.nan}[part] if not derivative else np.nan
        if part == "value" and not derivative and claim.at_maturity is not None:
            found[..., times == 0] = evaluate(claim.at_maturity, iterate.state_at(points), "at_maturity")[..., None]
    if iterate.layout is not None and iterate.layout.is_clear(points):
        return found
    held = iterate.time_left
    varying = "time_left" in iterate.task.plan.inputs[name]
    for column in range(len(times)) if varying else [slice(None)]:
        iterate.time_left = float(times[column]) if varying else held
        paid = iterate.with_payoffs(np.full(found.shape[:2], np.nan), name, points, derivative)[..., None]
        stopped = {"value": paid, "integral": paid * times, "rate": paid * 0.0}[part] + np.zeros(found.shape)
        found[..., column] = np.where(np.isnan(stopped), found, stopped)[..., column]
    iterate.time_left = held
    return found
