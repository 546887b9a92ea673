"""The problem's coefficients on a fine even grid, so that a step costs the same whatever its functions read."""

from collections.abc import Sequence

import numpy as np

from pdecredit.arrays import Array, nearest_true
from pdecredit.errors import InputError
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.probe import clock_names
from pdecredit.problem.view import State, evaluate, generator_at, levels_of, reads_of
from pdecredit.simulation.setting import Setting
from pdecredit.simulation.timeline import Timeline

_POINTS, _POINTS_EACH_STEP = 8192, 2048
DRIFT, VOLATILITY, JUMP_RATE = "the drift", "the volatility", "the jump rate"


def switch_to(regime: int) -> str:
    return f"the rate of switching to regime {regime + 1}"


def flow_of(claim: str) -> str:
    return f"the flow of {claim!r}"


def discount_of(claim: str) -> str:
    return f"the discount of {claim!r}"


class Table:
    """It widens whenever a path leaves it, and is made afresh each step if it depends on the time.

    The drift and volatility are those of the position.
    """

    def __init__(self, setting: Setting, claims: Sequence[str], timeline: Timeline | None) -> None:
        self.setting, self._claims, self._timeline = setting, claims, timeline
        self._time = 0.0
        self._points, self._timed = _POINTS, False
        self._in_logs = setting.problem.state.positive
        self._numbers = self._given_as_numbers()
        self._limits = self._coordinate(setting.limits)
        start = self._coordinate(setting.position(np.array([setting.start]))).item()
        length = setting.candidate.mesh.length if setting.candidate else abs(start) or 1.0
        self._cover(start, start, 2.0 if self._in_logs else 2 * length)

    def set_time(self, time: float) -> None:
        self._time = time
        if self._timed:
            self._points = _POINTS_EACH_STEP
            self._tabulate()

    def varies(self, what: str) -> bool:
        return what in self._lines

    def read(self, position: Array, regime: Array, wanted: Sequence[str]) -> list[Array]:
        """Each wanted coefficient at each path, interpolated in a straight line."""
        if any(what in self._lines for what in wanted):
            cell, share = self._locate(position, regime)
        found = []
        for what in wanted:
            if what in self._lines:
                values, rises = self._lines[what]
                found.append(values.take(cell) + share * rises.take(cell))
                if what in self._gappy and not np.isfinite(found[-1]).all():
                    path = int(np.isfinite(found[-1]).argmin())
                    where = self.setting.problem.describe(
                        regime[path] % len(self.setting.problem.regimes), self.setting.level(position)[path]
                    )
                    raise InputError(f"{what} is not finite at {where}, which a path reached")
            else:
                found.append(self._constants[what].take(regime))
        return found

    def _given_as_numbers(self) -> set[str]:
        """The coefficients that cannot depend on the state, and so need no interpolation."""
        dynamics, claims = self.setting.dynamics, self.setting.problem.claims
        given: dict[str, object] = {JUMP_RATE: dynamics.jumps and dynamics.jumps.rate}
        given[VOLATILITY] = dynamics.volatility
        given[DRIFT] = dynamics.volatility if self.setting.in_logs and callable(dynamics.volatility) else dynamics.drift
        for name in self._claims:
            given |= {flow_of(name): claims[name].flow, discount_of(name): claims[name].discount}
        return {what for what, coefficient in given.items() if not callable(coefficient)}

    def _coordinate(self, position: Array) -> Array:
        return np.log(position) if self._in_logs and not self.setting.in_logs else position

    def _locate(self, position: Array, regime: Array) -> tuple[Array, Array]:
        coordinate = self._coordinate(position)
        low, high = coordinate.min(), coordinate.max()
        if not np.isfinite(high - low):
            raise InputError("a path ran off to infinity; shorten the step or the horizon")
        if low < self._low or high > self._high:
            self._cover(min(low, self._low), max(high, self._high), (self._high - self._low) / 4)
        place = (coordinate - self._low) * ((self._points - 1) / (self._high - self._low))
        cell = place.astype(np.intp)
        return cell + regime * self._points, place - cell

    def _cover(self, low: float, high: float, margin: float) -> None:
        self._low, self._high = max(low - margin, self._limits[0]), min(high + margin, self._limits[1])
        self._tabulate()

    def _tabulate(self) -> None:
        setting, timeline = self.setting, self._timeline
        x = np.linspace(self._low, self._high, self._points)
        x = np.exp(x) if self._in_logs else x
        views = [timeline.state_at(x, timeline.maturity - self._time)] if timeline else setting.views(x, self._time)
        each = [columns_at(setting, self._claims, view) for view in views]
        columns = {what: np.hstack([own[what] for own in each]) for what in each[0]}
        changing = timeline.changing if timeline else clock_names(setting.problem)
        self._timed = any(read.name in changing for read in reads_of(views[0]))
        live = np.isin(
            setting.layout.sides_at(x, len(setting.switching), inclusive=False), (CONTINUE, *setting.process.moving)
        )
        nearest = np.stack(
            [nearest_true(column) for column in live.T]
        )  # a function need not be defined past a boundary
        self._constants: dict[str, Array] = {}
        self._lines: dict[str, tuple[Array, Array]] = {}
        self._gappy: set[str] = set()
        for what, column in columns.items():
            rows = np.take_along_axis(column.T, nearest, axis=1)
            if not np.isfinite(rows).all():
                self._gappy.add(what)
            elif what in self._numbers:
                self._constants[what] = rows[:, 0].copy()
                continue
            self._lines[what] = rows.ravel(), np.diff(rows, append=rows[:, -1:]).ravel()


def columns_at(setting: Setting, claims: Sequence[str], state: State) -> dict[str, Array]:
    """Each coefficient that a path reads of the first state, the regimes and the claims."""
    dynamics, x = setting.dynamics, levels_of(state, setting.problem.state.name)
    drift, volatility = dynamics.coefficients(state)
    if setting.in_logs:
        volatility = volatility / x
        drift = drift / x - volatility**2 / 2
    columns = {DRIFT: drift, VOLATILITY: np.abs(volatility)}
    columns[JUMP_RATE] = evaluate(dynamics.jumps.rate if dynamics.jumps else 0.0, state, JUMP_RATE)
    if setting.varying_rates:
        generator = generator_at(setting.regimes, state) * (1 - np.eye(len(setting.regimes)))
        columns |= {switch_to(regime): generator[..., regime] for regime in range(len(setting.regimes))}
    for name in claims:
        claim = setting.problem.claims[name]
        columns[flow_of(name)] = evaluate(claim.flow, state, flow_of(name))
        columns[discount_of(name)] = evaluate(claim.discount, state, discount_of(name))
    return columns
