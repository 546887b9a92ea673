"""Claims that choose, are nonlinear, or whose terms change before maturity: from one date back to the next.

A stretch over which nothing can happen is marched. Any other takes backward differences.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pdecredit.accuracy import patience
from pdecredit.arrays import Array
from pdecredit.equations.advantage import gain_at_payoff, offer
from pdecredit.equations.candidate import Candidate, History
from pdecredit.equations.product_system import system_of
from pdecredit.equations.rights import SIDE_OF_RIGHT, exercise_prices
from pdecredit.marching.backward import ORDER, Grading
from pdecredit.mesh.layout import Edge, Layout
from pdecredit.mesh.path import Path, Stretch
from pdecredit.problem.boundaries import PUT, ChosenBy
from pdecredit.problem.calendar import INSTANT, is_among
from pdecredit.problem.claims import SAME_DATE
from pdecredit.problem.plan import Block
from pdecredit.problem.view import AVERAGE
from pdecredit.solver.dates import Date
from pdecredit.solver.following import Follower, Instant
from pdecredit.solver.implicit_step import stacked
from pdecredit.solver.march import march_from
from pdecredit.solver.policy import improve_policy
from pdecredit.solver.regions import FAR_EDGE, intervals_of
from pdecredit.solver.stage import Lost, Stage

_ROOT_WITH_FREE_EDGES, _SOONEST = 3.0, 0.025


def step_through(candidate: Candidate, block: Block) -> Candidate:
    """The candidate with the block's claims at issue, their policies, and their history."""
    return _Journey(Stage(candidate, block)).travelled()


class _Journey:
    """Keeps a slice of the solution for each time that is wanted, and the path of the edges."""

    def __init__(self, stage: Stage) -> None:
        self._stage, self._names, self._task = stage, stage.block.names, stage.outer.task
        self._times = self._task.times(self._names[0])
        self._slices: dict[float, Candidate] = {}
        self._integrals: dict[float, Array] = {}
        self._integral = np.zeros((*stage.outer.shape, len(self._names))) if self._task.averaged else None
        self._path, self._differenced = Path([], {}), False

    def travelled(self) -> Candidate:
        stage, arrived, lengths = self._stage, None, np.diff(self._stage.dates).tolist()
        for place, date in enumerate(stage.dates):
            day = Date(stage, date, min(*lengths[max(place - 1, 0) : place + 1], self._first_wait(date)))
            now, self._path.dates[date] = day.passed(arrived)
            unchanged = arrived is not None and not (self._path.dates[date].edges or day.paid)
            for time in (time for time in (0.0, *self._times) if is_among(time, [date])):
                self._slices[time] = self._slices[time] if unchanged else _slice(now, self._names, time, np.nan)
            if date < stage.maturity:
                now, self._path.dates[date + INSTANT] = day.just_before(now)
                arrived = self._stretch(now, date, stage.dates[place + 1])
        assert arrived is not None
        return self._result(arrived)

    def _first_wait(self, date: float) -> float:
        """The years from a date to the first time that is wanted."""
        return next((time - date for time in self._times if time > date + SAME_DATE), self._stage.maturity)

    def _stretch(self, start: Candidate, origin: float, end: float) -> Candidate:
        """From one date to just after the next one before it."""
        stage, wanted = self._stage, [time for time in self._times if origin + SAME_DATE < time <= end + SAME_DATE]
        grading = Grading(origin, min(self._first_wait(origin), end - origin))
        times = grading.times(end, stage.outer.mesh.resolution.time, stage.maturity)
        moments = [origin + INSTANT, *times[:-1], end - INSTANT]
        choosing = self._may_stop(start, moments)
        moving = stage.has_meshes and (choosing or len({tuple(stage.given_edges(time)) for time in moments}) > 1)
        if not moving and stage.has_meshes and stage.given_edges(moments[0]):  # the date's mesh lacks them
            mesh = stage.mesh(stage.layout(moments[0]), grading.first)
            values = {name: start.at(name, mesh.points) for name in self._names}
            start = stage.on(mesh, moments[0], start).with_values(values)
        if stage.block.steady and not (moving or choosing):
            return self._marched(start, origin, end, wanted)
        if moving:
            grading = grading._replace(root=_ROOT_WITH_FREE_EDGES if choosing else grading.root)
            times = grading.times(end, stage.outer.mesh.resolution.time, stage.maturity)
            # Any sooner, what stopping gains is lost in the grid's error. Refining shrinks it, so its cost is seen.
            soonest = math.sqrt(grading.first * (end - origin)) * (_SOONEST / stage.outer.mesh.resolution.time) ** ORDER
            times = [time for time in times if time - origin >= min(soonest, grading.first / 8)]
        self._differenced = True
        return self._stepped(start, grading, times, wanted, moving)

    def _may_stop(self, start: Candidate, moments: list[float]) -> bool:
        """Whether a right or a chosen boundary might be used at any of these times."""
        stage, plan = self._stage, self._task.plan
        if not stage.task.rights:
            for name in (name for name in self._names if start.problem.claims[name].has_rights):
                offers = (exercise_prices(start._replace(time_left=time), name) for time in moments)
                if any(np.isfinite(price).any() for prices in offers for price in prices.values()):
                    if stage.has_meshes and not stage.task.pinned:
                        raise Lost(
                            f"{name!r} can be put or called at any time, and is solved together with other claims. "
                            "Let a boundary say what each gets, as upper=ChosenBy(...) does; or give the right dates"
                        )
                    return True
        for side in stage.free_sides:
            rule = start.problem.boundaries[side]
            if not isinstance(rule, ChosenBy):
                return True
            if side >= PUT:
                later = (start._replace(time_left=time) for time in moments)
                if any(np.isfinite(offer(then, side, then.state())).any() for then in later):
                    return True
            elif (
                (rule.claim, side) in plan.bent
                or not plan.equation_inputs[rule.claim].isdisjoint({*plan.timed, *self._names})
                or (gain_at_payoff(start, side) < -1e-9 * start.scale(rule.claim)).any()
            ):
                return True
        return False

    def _marched(self, start: Candidate, origin: float, end: float, wanted: list[float]) -> Candidate:
        times = [*(time - origin for time in wanted if time < end - SAME_DATE), end - origin]
        part, marched, _ = march_from(start, system_of(start), self._stage.block, times, keep_steps=False)
        start = start._replace(unsettled=max(start.unsettled, marched.unsettled))
        found = [
            _slice(
                start.with_values(self._by_name(part("value")[..., column])),
                self._names,
                origin + time,
                part("rate")[..., column],
            )
            for column, time in enumerate(times)
        ]
        self._slices |= zip(wanted, found, strict=False)
        if self._integral is not None:
            totals = self._integral[..., None] + start.grid.interpolate(part("integral"), self._stage.outer.mesh.points)
            self._integrals |= zip(wanted, np.moveaxis(totals, -1, 0), strict=False)
            self._integral = totals[..., -1]
        self._path.stretches.append(Stretch(Grading(origin, end - origin), [end], [start.mesh.layout]))
        patience.tick(f"marching {self._names[0]!r} from date to date", headway=True)
        return found[-1]

    def _stepped(
        self, start: Candidate, grading: Grading, times: list[float], wanted: list[float], moving: bool
    ) -> Candidate:
        """A time that is wanted is reached by a step aside, which leaves the others evenly graded."""
        stage, layouts, self._grading = self._stage, [], grading
        controls = [name for name, control in start.problem.controls.items() if control.chosen_by in self._names]
        follower = Follower(
            stage, improve_policy(start, controls), grading, moving, self._path.dates[grading.origin].edges
        )
        totals = [(grading.origin, self._integral)]
        for before, time in pairwise([grading.origin, *times]):
            last = time == times[-1]
            for aside in (aside for aside in wanted if before < aside <= time and aside < times[-1] - SAME_DATE):
                self._keep(aside, follower.step(aside, aside, exact=True), totals, aside)
            # A date's new terms come after the step that ends on it.
            terms = time - INSTANT * (last and time < stage.maturity)
            instant = follower.step(time, terms, exact=last)
            follower.accept(instant)
            layouts.append(self._layout_of(instant, time))
            if last:
                for aside in (aside for aside in wanted if aside >= time - SAME_DATE):
                    self._keep(aside, instant, totals, terms)
            totals = [(time, self._integral_to(instant, totals)), *totals[:2]]
            patience.tick(f"stepping {self._names[0]!r} on {len(instant.candidate.grid):,} nodes", headway=True)
        self._integral = totals[0][1]
        self._path.stretches.append(Stretch(grading, times, layouts))
        return _slice(instant.candidate, self._names, terms, instant.rate(self._names))

    def _keep(self, time: float, instant: Instant, totals: list[tuple[float, Array | None]], terms: float) -> None:
        """Past its edges, a slice is read under the `terms` that placed them."""
        self._slices[time] = _slice(instant.candidate, self._names, terms, instant.rate(self._names))
        if (integral := self._integral_to(instant, totals)) is not None:
            self._integrals[time] = integral

    def _integral_to(self, instant: Instant, totals: list[tuple[float, Array | None]]) -> Array | None:
        """The integral of the values over time, on the shared mesh, by the same backward differences."""
        if self._integral is None:
            return None
        now, x = instant.candidate, self._stage.outer.mesh.points
        rate, weights = self._grading.derivative_weights(now.time_left or 0.0, [time for time, _ in totals])
        values = (
            stacked(now, self._names)
            if now.mesh is self._stage.outer.mesh
            else np.stack([now.at(n, x) for n in self._names], axis=-1)
        )
        return (values + np.tensordot(weights, np.array([total for _, total in totals]), 1)) / rate

    def _layout_of(self, instant: Instant, time: float) -> Layout:
        now, stage = instant.candidate, self._stage
        edges = [edge._replace(claim=stage.task.rights) if edge.side >= PUT else edge for edge in instant.edges]
        return stage.layout(time, [*edges, *_pinned_edges(now)])

    def _by_name(self, table: Array) -> dict[str, Array]:
        return {name: table[..., place] for place, name in enumerate(self._names)}

    def _result(self, arrived: Candidate) -> Candidate:
        outer, slices = self._stage.outer, [self._slices[time] for time in (0.0, *self._times)]
        issued, x, history = slices[-1], outer.mesh.points, dict(outer.history)
        same = issued.mesh is outer.mesh
        values = {name: issued.values[name] if same else issued.at(name, x) for name in self._names}
        for place, name in enumerate(self._names):
            parts = {}
            if self._integral is not None:
                parts["integral"] = np.stack([self._integrals[time][..., place] for time in self._times], axis=-1)
                values[name + AVERAGE] = parts["integral"][..., -1] / self._times[-1]
            history[name] = History(self._times, parts.__getitem__, slices, arrived, self._path, self._differenced)
        timed = self._task.plan.timed
        policy = {
            name: arrived.policy[name] if arrived.mesh is outer.mesh else arrived.at(name, x)
            for name in outer.policy
            if name in timed and outer.problem.controls[name].chosen_by in self._names
        }
        unsettled = max(outer.unsettled, *(each.unsettled for each in slices))
        return outer.with_values(values).with_policy(policy)._replace(history=history, unsettled=unsettled)


def _slice(candidate: Candidate, names: tuple[str, ...], time_left: float, rate: Array | float) -> Candidate:
    """A candidate whose history is just its own time."""
    rates = np.broadcast_to(rate, (*candidate.shape, len(names)))
    history = {
        name: History(
            [time_left], {"value": candidate.values[name][..., None], "rate": rates[..., place, None]}.__getitem__
        )
        for place, name in enumerate(names)
    }
    return candidate._replace(history=history, time_left=time_left, frame=None)


def _pinned_edges(now: Candidate) -> Iterator[Edge]:
    for name, regions in now.exercised.items():
        nodes, x, sides = now.grid.pattern, now.grid.by_line(now.grid.x)[:, 0], now.grid.by_line(now.mesh.sides)
        if now.mesh.sheet is not None:  # where a claim is worthless, a value that dips below 0 is no reason to use it
            regions = regions * (np.abs(now.values[name]) > 0)
        regions = now.grid.by_line(regions).copy()
        regions[nodes.last[:-1]] = regions[nodes.first[1:]]  # one row speaks for both copies of a knot
        for end, inner in ((0, FAR_EDGE), (-1, -1 - FAR_EDGE)):
            if x[end] not in now.problem.state.limits and not sides[end].any():
                regions[slice(inner) if end == 0 else slice(inner, None)] = regions[inner]
        for way, side in SIDE_OF_RIGHT.items():
            yield from (
                edge._replace(claim=name) for edge in intervals_of(now.grid, regions.reshape(now.shape) == way, side)
            )
