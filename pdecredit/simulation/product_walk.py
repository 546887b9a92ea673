"""Paths in two states: the second moves beside the first, and each boundary moves with it."""

from collections.abc import Sequence

import numpy as np

from pdecredit.arrays import Array, nearest_true
from pdecredit.credit.product_process import ProductProcess
from pdecredit.errors import InputError
from pdecredit.mesh.layout import facing
from pdecredit.problem.boundaries import CONTINUE, STOP
from pdecredit.problem.dynamics import GeometricBrownian
from pdecredit.problem.probe import clock_names
from pdecredit.problem.queries import Pairs
from pdecredit.problem.view import State, evaluate, levels_of, reads_of
from pdecredit.simulation import bridge
from pdecredit.simulation.setting import Setting
from pdecredit.simulation.table import DRIFT, JUMP_RATE, VOLATILITY, Table, columns_at
from pdecredit.simulation.timeline import Timeline
from pdecredit.simulation.walk import Walk

_POINTS, _POINTS_EACH_STEP = np.array([640, 96]), np.array([192, 48])
_SECOND_DRIFT, _SECOND_VOLATILITY, _CORRELATION = "the second drift", "the second volatility", "the correlation"


def table_for(setting: Setting, claims: Sequence[str], timeline: Timeline | None) -> Table:
    return (Table if setting.problem.second is None else ProductTable)(setting, claims, timeline)


def walk_on(table: Table, count: int, random: np.random.Generator, *, bridged: bool = True) -> Walk:
    return (ProductWalk if isinstance(table, ProductTable) else Walk)(table, count, random, bridged=bridged)


class ProductTable(Table):
    """Its places are rows of (position, level of the second state). It is even in the log of a positive first state,
    and in the log of a geometric second one or the root of one that has a floor."""

    def __init__(self, setting: Setting, claims: Sequence[str], timeline: Timeline | None) -> None:
        assert isinstance(setting.process, ProductProcess)
        self.setting, self._claims, self._timeline, self.process = setting, claims, timeline, setting.process
        self.second = self.process.second_under(setting.measure)
        self._time, self._timed, self._counts = 0.0, False, _POINTS
        self._in_logs, self._floor = setting.problem.state.positive, self.process.second.limits[0]
        self.geometric = isinstance(self.second, GeometricBrownian)
        self._bounds = self._coordinates(np.column_stack([setting.limits, self.process.second.limits]))
        start = self._coordinates(np.array([[setting.position(np.array(setting.start)), setting.second_start]]))[0]
        self._widen(start, start, np.where([self._in_logs, self.geometric], 1.0, np.abs(start) + 0.05))

    def set_time(self, time: float) -> None:
        self._time = time
        if self._timed:
            self._counts = _POINTS_EACH_STEP
            self._tabulate()

    def _coordinates(self, places: Array) -> Array:
        second = places[:, 1]
        if self.geometric or np.isfinite(self._floor):
            second = np.log(second) if self.geometric else np.sqrt(np.maximum(second - self._floor, 0.0))
        return np.column_stack([self._coordinate(places[:, 0]), second])

    def _widen(self, low: Array, high: Array, margin: Array) -> None:
        self._box = np.clip([low - margin, high + margin], *self._bounds)
        self._tabulate()

    def _tabulate(self) -> None:
        setting, timeline = self.setting, self._timeline
        x, y = (np.linspace(low, high, count) for low, high, count in zip(*self._box, self._counts, strict=True))
        self._levels = np.exp(y) if self.geometric else self._floor + y**2 if np.isfinite(self._floor) else y
        points = Pairs(np.exp(x) if self._in_logs else x, self._levels).ravel()
        state = (
            timeline.state_at(points, timeline.maturity - self._time)
            if timeline
            else setting.state_at(points, self._time)
        )
        columns = columns_at(setting, self._claims, state) | self._second_columns(state)
        self._timed = any(
            read.name in (timeline.changing if timeline else clock_names(setting.problem)) for read in reads_of(state)
        )
        live = self.process.layout.sides_at(points, len(setting.switching), inclusive=False) == CONTINUE
        # A function need not be defined past a boundary.
        nearest = np.column_stack([nearest_true(column) for column in live.reshape(len(x), -1).T])
        self._tables = {
            what: np.take_along_axis(table.reshape(len(x), -1), nearest, 0).ravel() for what, table in columns.items()
        }
        self._curves = {
            side: setting.position(self.process.levels_along(side, self._levels)) for side in setting.problem.boundaries
        }

    def _second_columns(self, state: State) -> dict[str, Array]:
        drift, volatility = self.second.coefficients(state)
        if self.geometric:
            volatility = volatility / levels_of(state, self.second.name)
            drift = drift / levels_of(state, self.second.name) - volatility**2 / 2
        # The first state's volatility is kept without its sign.
        correlation = evaluate(self.setting.problem.correlation, state, _CORRELATION) * np.where(
            self.setting.dynamics.coefficients(state)[1] < 0, -1, 1
        )
        return {
            _SECOND_DRIFT: drift,
            _SECOND_VOLATILITY: volatility,
            _CORRELATION: np.clip(np.nan_to_num(correlation), -1, 1),
        }

    def _cells(self, places: Array) -> tuple[Array, Array]:
        """The cell that each place is in along each axis, and its share of the way across."""
        at = self._coordinates(places).T
        low, high = at.min(axis=1), at.max(axis=1)
        if not np.isfinite(high - low).all():
            raise InputError("a path ran off to infinity; shorten the step or the horizon")
        if (outside := (low < self._box[0]) | (high > self._box[1])).any():
            self._widen(
                np.minimum(low, self._box[0]), np.maximum(high, self._box[1]), outside * np.ptp(self._box, axis=0) / 4
            )
        place = (at - self._box[0, :, None]) * ((self._counts - 1) / np.ptp(self._box, axis=0))[:, None]
        cell = np.minimum(place.astype(np.intp), self._counts[:, None] - 2)
        return cell, place - cell

    def read(self, position: Array, regime: Array, wanted: Sequence[str]) -> list[Array]:
        (row, line), (up, across) = self._cells(position)
        step = len(self.setting.switching)
        corner, stride, found = (row * self._counts[1] + line) * step + regime, self._counts[1] * step, []
        for what in wanted:
            low, beside, high, opposite = (
                self._tables[what].take(corner + shift) for shift in (0, step, stride, stride + step)
            )
            low, high = low + across * (beside - low), high + across * (opposite - high)
            found.append(low + up * (high - low))
            if not np.isfinite(found[-1]).all():
                path = int(np.isfinite(found[-1]).argmin())
                where = self.setting.problem.describe(
                    regime[path], [self.setting.level(position[path, 0]), position[path, 1]]
                )
                raise InputError(f"{what} is not finite at {where}, which a path reached")
        return found

    def walls(self, places: Array, regime: Array) -> dict[int, tuple[Array, Array]]:
        """For each boundary, its position at each place's second state, and its slope in that."""
        (_, line), (_, share), found = *self._cells(places), {}
        for side, curve in self._curves.items():
            low = curve[line, regime]
            rise = np.nan_to_num(curve[line + 1, regime] - low)
            found[side] = low + share * rise, rise / np.diff(self._levels)[line]
        return found


class ProductWalk(Walk):
    """The second state takes Euler steps, in logs if it is geometric. Below a floor it is read as at the floor, which
    has the least bias (Lord, Koekkoek and van Dijk 2010)."""

    table: ProductTable

    def __init__(self, table: Table, count: int, random: np.random.Generator, *, bridged: bool = True) -> None:
        super().__init__(table, count, random, bridged=bridged)
        problem = self.setting.problem
        if STOP in problem.boundaries or problem.reflecting:
            raise InputError("with two states, a simulation takes no stop region and no Reflecting barrier")
        self._second = np.full(
            count, np.log(self.setting.second_start) if self.table.geometric else self.setting.second_start
        )

    def _place(self, position: Array, second: Array) -> Array:
        levels = np.exp(second) if self.table.geometric else second.clip(*self.table.process.second.limits)
        return np.column_stack([position.clip(*self.setting.limits), levels])

    def places(self, paths: Array) -> Array:
        return self._place(self.position[paths], self._second[paths])

    def points(self, paths: Array) -> Array:
        return np.column_stack([self.setting.level(self.position[paths]), self.places(paths)[:, 1]])

    def record(self) -> dict[str, Array]:
        found = super().record()
        return {"state": found["state"], "second_state": self.points(np.arange(len(self.position)))[:, 1], **found}

    def _move(self, paths: Array, remaining: Array, until: float) -> tuple[Array, Array]:
        regime, begin, table = self.regime.take(paths), self.places(paths), self.table
        *motion, correlation, jump_rate = table.read(
            begin, regime, (DRIFT, _SECOND_DRIFT, VOLATILITY, _SECOND_VOLATILITY, _CORRELATION, JUMP_RATE)
        )
        events, years = self._next_events(paths, begin, regime, jump_rate, remaining)
        shocks, deviations = self._random.standard_normal((2, len(paths))), np.array(motion[2:]) * np.sqrt(years)
        shocks[1] = correlation * shocks[0] + np.sqrt(1 - correlation**2) * shocks[1]
        start = np.array([begin[:, 0], self._second[paths]])
        end = start + np.array(motion[:2]) * years + deviations * shocks
        foreseen = table.read(self._place(*end), regime, (DRIFT, _SECOND_DRIFT))
        end += (np.array(foreseen) - motion[:2]) * years / 2  # Heun's correction
        hit, share = self._meet_curves(regime, start, end, deviations, correlation)
        self.position[paths], self._second[paths], years = end[0].clip(*self.setting.limits), end[1], share * years
        if self.observer is not None:
            self.observer.moved(paths, regime, begin, self.places(paths), years)
        return self._after_a_move(paths, hit, events, jump_rate, remaining - years, until)

    def _meet_curves(
        self, regime: Array, start: Array, end: Array, deviations: Array, correlation: Array
    ) -> tuple[Array, Array]:
        """Move `end` onto any boundary that was touched. Return which that was, and the share of the step until then.

        The distance from a curve is itself a Brownian path, whose variance has the second state's part in it.
        """
        hit, shares, free, table = np.zeros(len(regime), dtype=np.int8), np.ones(len(regime)), end.copy(), self.table
        begin = self._place(*start)
        after_walls, before_walls = table.walls(self._place(*end), regime), table.walls(begin, regime)
        for side, (wall, slope) in before_walls.items():
            way, dragged = facing(side), slope * deviations[1] * (begin[:, 1] if table.geometric else 1.0)
            before, after = way * (start[0] - wall), way * (free[0] - after_walls[side][0])
            variance = deviations[0] ** 2 - 2 * correlation * deviations[0] * dragged + dragged**2
            rows = bridge.within_reach(before, after, variance * self._bridged)
            rows = rows[bridge.depth(before[rows], after[rows], variance[rows] * self._bridged, self._random) >= 0]
            share = bridge.passage_share(before[rows], after[rows], variance[rows] * self._bridged, self._random)
            rows, share = rows[share <= shares[rows]], share[share <= shares[rows]]
            if len(rows):  # the second state is where it is expected to be, given that the distance is 0
                loading = np.nan_to_num(way * deviations[1] * (correlation * deviations[0] - dragged) / variance)[rows]
                straight = before[rows] + share * (after[rows] - before[rows])
                end[1, rows] = start[1, rows] + share * (free[1, rows] - start[1, rows]) - loading * straight
                end[0, rows] = table.walls(self._place(start[0, rows], end[1, rows]), regime[rows])[side][0]
                hit[rows], shares[rows] = side, share
        return hit, shares

    def _land(self, paths: Array, x: Array, time: Array) -> None:
        self.position[paths] = self.setting.position(x)
        points = np.column_stack([x, self.places(paths)[:, 1]])
        sides = np.zeros(len(paths), dtype=np.int8)
        for side in self.setting.problem.boundaries:
            level = self.table.process.levels_along(side, points[:, 1])[np.arange(len(paths)), self.regime[paths]]
            sides[facing(side) * (x - level) <= 0] = side
        if (stops := sides != CONTINUE).any():
            self._stop(paths[stops], sides[stops], time[stops], by_diffusion=False)
