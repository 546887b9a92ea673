"""What happens to a block's claims on a date: rights, then payments, then the choice to stop just before them.

Time runs backwards, so each acts on values that already hold what comes later. Each cut gets a knot.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.advantage import advantage, gain_at_payoff, sign
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.rights import SIDE_OF_RIGHT, exercise_prices
from pdecredit.equations.system import finite
from pdecredit.errors import SolveError
from pdecredit.mesh.layout import Edge, Layout, facing, in_order
from pdecredit.mesh.unlisted import kinks_around
from pdecredit.problem.boundaries import CONTINUE, PUT, SIDES, STOP, ChosenBy, payoff_field
from pdecredit.problem.calendar import INSTANT, payments_at
from pdecredit.problem.probe import kinks_at
from pdecredit.problem.view import State, evaluate
from pdecredit.solver.march import at_maturity
from pdecredit.solver.regions import intervals_of, runs
from pdecredit.solver.stage import Stage

_TIED = 1e-7  # of a claim's size: more than a payoff can change in an instant
_ZOOMS, _POINTS = 4, 17
_SIGNIFICANT = 0.01  # of the tolerance: a smaller gain may be the grid's own error

Gain = Callable[[State], Array]
"""What is gained by stopping, at each state and regime."""


class Date:
    """`now` holds the values, on a mesh without the edges that move, and `regions` the edges of whatever stopped."""

    def __init__(self, stage: Stage, time_left: float, age: float) -> None:
        """The mesh must resolve kinks that are `age` years old."""
        self._stage, self._time_left, self._age, self._names = stage, time_left, age, stage.block.names
        self._edges: list[Edge] = []
        self.paid = False

    def passed(self, arrived: Candidate | None) -> tuple[Candidate, Layout]:
        """The values on the date and the regions that stop on it, from the values just after it or at maturity."""
        stage, claims = self._stage, self._stage.outer.problem.claims
        if arrived is None:
            now = at_maturity(stage.on(stage.mesh(stage.layout(None), self._age), 0.0), self._names)
        else:
            moved = {*stage.free_sides, *stage.task.plan.moving}
            stage.add_knots(
                [edge.position for edge in arrived.mesh.layout.edges if edge.side in moved], self._time_left
            )
            stage.forget_knots(self._time_left)
            if self._time_left == stage.maturity:  # today's values are read past a moving boundary too
                fields = [payoff_field(side) for side in stage.task.plan.moving]
                stage.add_knots(stage.kinks_of(fields, self._time_left), self._time_left)
            now = self._resampled(arrived)
        now = self._with_knots_for_payments(now)
        before = now
        now = self._exercised(now, self._edges, just_after=arrived is not None)
        changed = (
            {name for name in self._names if now.values[name] is not before.values[name]} if self._edges else set()
        )
        for name in self._names:
            for amount in payments_at(claims[name], self._time_left):
                what = f"the payment to {name!r} in year {stage.maturity - self._time_left:g}"
                paid = finite(now, evaluate(amount, now.state(), what), now.mesh.sides == CONTINUE, what)
                now, changed = now.with_values({name: now.values[name] + paid}), changed | {name}
                self.paid = True
        now = self._stopped(now, set(self._names) if arrived is None else changed)
        if arrived is None:
            self._edges += self._limits(now)
        return now, Layout(in_order(self._edges))

    def _with_knots_for_payments(self, now: Candidate) -> Candidate:
        stage, claims, found = self._stage, now.problem.claims, list[float]()
        amounts = (amount for name in self._names for amount in payments_at(claims[name], self._time_left))
        for amount in filter(callable, amounts) if stage.has_meshes else ():
            known = [*kinks_at(now.problem, now.scalars), *found]
            found += kinks_around(
                amount, now.problem.state, now.state_at, stage.outer.mesh.span, now.mesh.length, known
            )
        stage.add_knots(found, self._time_left)
        return self._resampled(now) if found else now

    def _limits(self, now: Candidate) -> list[Edge]:
        """At maturity stopping may be no better than waiting, so each region is its limit as the time runs out."""
        now, edges = now._replace(time_left=INSTANT), list[Edge]()
        for side in self._stage.free_sides:
            rule = now.problem.boundaries[side]
            if isinstance(rule, ChosenBy) and not any(edge.side == side for edge in self._edges):
                scale, loss = now.scale(rule.claim), -gain_at_payoff(now, side)
                tied = _by_segment(now, advantage(now, side)[0] <= _TIED * scale)
                cut = _by_segment(now, tied & (loss > 1e-9 * scale)) & (now.mesh.sides == CONTINUE)
                found = _exact_intervals(now, loss, cut, side)
                if side < STOP:
                    found = list({e.regime: e for e in found[:: -facing(side)] if e.facing == facing(side)}.values())
                    found = [edge for edge in found if np.isfinite(edge.position)]
                edges += [edge._replace(claim=rule.claim) if side >= PUT else edge for edge in found]
        return edges

    def just_before(self, now: Candidate) -> tuple[Candidate, Layout]:
        """The values once any right that holds an instant earlier has been used, and the regions in which it is."""
        edges = list[Edge]()
        return self._exercised(now._replace(time_left=self._time_left + INSTANT), edges), Layout(in_order(edges))

    def _resampled(self, earlier: Candidate) -> Candidate:
        now = self._stage.on(self._stage.mesh(self._stage.layout(None), self._age), self._time_left, earlier)
        if now.mesh is earlier.mesh:
            return now
        x = now.mesh.x[:, 0]
        if earlier.mesh.layout.edges == now.mesh.layout.edges:  # on a boundary, keep the limit from inside
            return now.with_values({name: earlier.grid.interpolate(earlier.values[name], x) for name in self._names})
        return now.with_values({name: earlier.at(name, x) for name in self._names})

    def _exercised(self, now: Candidate, edges: list[Edge], *, just_after: bool = False) -> Candidate:
        """Values from `just_after` the date already reflect any right whose price was as good then."""
        for name in self._names:
            later = exercise_prices(now._replace(time_left=self._time_left - INSTANT), name) if just_after else {}
            for way, offered in exercise_prices(now, name).items():
                if way in later and not (way * (offered - later[way]) > _TIED * now.scale(name)).any():
                    continue

                def price(state: State, name: str = name, way: int = way) -> Array:
                    return exercise_prices(now, name, state)[way]  # noqa: B023

                now, cut = self._cut(now, partial(_gain, name, way, price), name, {name: price})
                edges += [edge._replace(claim=name) for edge in intervals_of(now.grid, cut, SIDE_OF_RIGHT[way])]
        return now

    def _stopped(self, now: Candidate, changed: set[str]) -> Candidate:
        """A chooser stops if its value has jumped to below its payoff, and a boundary given for the date applies."""
        stage, problem = self._stage, now.problem
        for side in stage.task.plan.moving if stage.has_meshes else ():
            rule, field = problem.boundaries[side], payoff_field(side)
            paid = {
                name: partial(evaluate, getattr(problem.claims[name], field), what=f"the {field} of {name!r}")
                for name in self._names
            }
            if isinstance(rule, ChosenBy) and (
                rule.claim in changed or callable(getattr(problem.claims[rule.claim], field))
            ):
                now, cut = self._cut(now, partial(_gain, rule.claim, sign(rule), paid[rule.claim]), rule.claim, paid)
                self._edges += self._chosen_edges(now, cut, side)
            elif callable(rule) and (
                given := [edge for edge in stage.given_edges(self._time_left) if edge.side == side]
            ):
                self._edges += given
                sooner = stage.given_edges(min(self._time_left + INSTANT, stage.maturity))
                if given != [edge for edge in sooner if edge.side == side]:
                    stage.add_knots([edge.position for edge in given], self._time_left)
                    now = self._resampled(now)
                    past = Layout(tuple(given)).sides_at(now.mesh.x[:, 0], now.shape[1]) == side
                    now = _paid(now, _by_segment(now, past), paid)
        return now

    def _chosen_edges(self, now: Candidate, cut: Array, side: int) -> list[Edge]:
        edges = intervals_of(now.grid, cut | ((now.mesh.sides == side) & cut.any(axis=0)), side)
        if side == STOP:
            return edges
        for edge in edges:
            if edge.facing != facing(side) and np.isfinite(edge.position):
                raise SolveError(
                    f"in year {self._stage.maturity - self._time_left:g}, {now.problem.boundaries[side].claim!r} would "
                    f"stop on only one side of {now.problem.describe(edge.regime, edge.position)}, so a single "
                    f"{SIDES[side]} threshold is not an equilibrium. Use stop=ChosenBy(...)"
                )
        return [edge for edge in edges if edge.facing == facing(side)]

    def _cut(self, now: Candidate, gain: Gain, owner: str, paid: Mapping[str, Gain]) -> tuple[Candidate, Array]:
        """The candidate with claims `paid` wherever the `owner` gains by stopping; and where that is."""
        least = _SIGNIFICANT * now.task.numerics.tol * now.scale(owner)
        cut = _significant(now, gain(now.state()), least)
        if not cut.any():
            return now, cut
        if self._stage.has_meshes:
            self._stage.add_knots(_crossings(now, gain, cut), self._time_left)
            now = self._resampled(now)._replace(time_left=now.time_left)
            cut = _by_segment(now, _significant(now, gain(now.state()), least))
        return _paid(now, cut, paid), cut


def _gain(name: str, way: int, price: Gain, state: State) -> Array:
    return way * (price(state) - state.value(name))


def _paid(now: Candidate, where: Array, paid: Mapping[str, Gain]) -> Candidate:
    state = now.state()
    return now.with_values({name: np.where(where, payoff(state), now.values[name]) for name, payoff in paid.items()})


def _significant(now: Candidate, gain: Array, least: float) -> Array:
    """The stretches over which stopping gains, if somewhere in them it gains more than `least`."""
    gain = now.grid.by_line(gain)
    found, matters = np.zeros(gain.shape, dtype=bool), (gain > least) & now.grid.by_line(now.mesh.sides == CONTINUE)
    for regime in np.flatnonzero(matters.any(axis=0)).tolist():
        for first, last in runs(gain[:, regime] > 1e-6 * least):
            found[first:last, regime] = matters[first:last, regime].any()
    return found.reshape(now.shape)


def _by_segment(now: Candidate, mask: Array) -> Array:
    """Each copy of a knot goes with its own side."""
    nodes = now.grid.pattern
    mask[nodes.first], mask[nodes.last] = mask[nodes.first + 1], mask[nodes.last - 1]
    return mask


def _exact_intervals(now: Candidate, gain: Array, cut: Array, side: int) -> list[Edge]:
    """The edges of a cut: at a knot, or where a table passes 0."""
    exact = np.array(_crossings(now, lambda state: now.grid.interpolate(gain, state.x[:, 0]), cut))
    return [
        edge._replace(position=float(exact[np.abs(exact - edge.position).argmin()]))
        if np.isfinite(edge.position) and edge.position not in now.grid.x
        else edge
        for edge in intervals_of(now.grid, cut, side)
    ]


def _crossings(now: Candidate, gain: Gain, cut: Array) -> list[float]:
    """Where the gain passes 0, in each cell at which the cut begins or ends."""
    x = now.mesh.x[:, 0]
    cells, regimes = np.nonzero((cut[1:] != cut[:-1]) & (np.diff(now.grid.x) > 0)[:, None])
    inside, outside = x[cells + cut[cells + 1, regimes]], x[cells + cut[cells, regimes]]
    rows = np.arange(len(cells))
    for _ in range(_ZOOMS if len(cells) else 0):
        points = np.linspace(inside, outside, _POINTS, axis=1)
        gains = gain(now.state_at(points.ravel())).reshape(*points.shape, -1)[rows, :, regimes]
        gains[:, -1] = np.fmin(gains[:, -1], 0.0)
        beyond = np.maximum((~(gains > 0)).argmax(axis=1), 1)
        inside, outside = points[rows, beyond - 1], points[rows, beyond]
    if not len(cells):
        return []
    share = np.nan_to_num(gains[rows, beyond - 1] / (gains[rows, beyond - 1] - gains[rows, beyond]))
    return (inside + np.clip(share, 0, 1) * (outside - inside)).tolist()
