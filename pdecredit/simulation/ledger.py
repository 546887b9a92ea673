"""What each claim is paid along each path, discounted to the start."""

from collections.abc import Sequence

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.rights import RIGHTS
from pdecredit.errors import InputError
from pdecredit.problem.boundaries import SIDES, Reflecting
from pdecredit.problem.calendar import INSTANT, is_among, payments_at, right_holds
from pdecredit.problem.view import State, evaluate, points_of
from pdecredit.simulation.table import discount_of, flow_of
from pdecredit.simulation.timeline import Timeline
from pdecredit.simulation.walk import Walk

PRICES = {sign: f"{right}_price" for sign, right in RIGHTS.items()}


def accrue(paid: Array, factor: Array, paths: Array, flow: Array, rate: Array, years: Array) -> Array:
    """Add a steady flow to what these paths are `paid`, and discount their `factor`. Returns the change in its log."""
    exponent = 1e-300 - rate * years  # never 0, as it divides below
    before, change = factor.take(paths), np.expm1(exponent)
    paid[paths] = paid.take(paths) + before * (change / exponent) * years * flow
    factor[paths] = before + before * change
    return exponent


class Ledger:
    """`paid` and the discount `factor` are by (claim, path). Exercise ends a claim by zeroing its factor."""

    def __init__(self, walk: Walk, names: Sequence[str], timeline: Timeline | None) -> None:
        self.walk, self.setting, self.names, self._timeline = walk, walk.setting, names, timeline
        self.time_left = timeline.maturity if timeline else 0.0
        self.paid, self.factor = np.zeros((len(names), len(walk.live))), np.ones((len(names), len(walk.live)))
        self._claims = [self.setting.problem.claims[name] for name in names]
        self._columns = [label(name) for name in names for label in (flow_of, discount_of)]
        self._half_step = np.ones_like(self.factor)  # undoes the second half of the last move's discounting
        self._reflected = any(isinstance(rule, Reflecting) for rule in self.setting.problem.boundaries.values())

    def moved(self, paths: Array, regime: Array, begin: Array, end: Array, years: Array) -> None:
        first, last = (self.walk.table.read(position, regime, self._columns) for position in (begin, end))
        half = years / 2  # so that the sum of the two ends stands for their mean
        for row, (paid, factor) in enumerate(zip(self.paid, self.factor, strict=True)):
            flow, rate = first[2 * row] + last[2 * row], first[2 * row + 1] + last[2 * row + 1]
            exponent = accrue(paid, factor, paths, flow, rate, half)
            if self._reflected:
                self._half_step[row][paths] = np.exp(-exponent / 2)

    def pushed(self, paths: Array, regime: Array, side: int, excess: Array, by_diffusion: bool) -> None:
        problem = self.setting.problem
        for row, name in enumerate(self.names):
            slope, what = problem.boundaries[side].slopes.get(name, 0.0), f"the slope of {name!r}"
            if callable(slope):  # the midpoint rule, over the distance by which the state is pushed
                barrier = self.setting.process.levels(side)[regime]
                view = self._state_at(barrier if by_diffusion else barrier + excess / 2)
                slope = evaluate(slope, view, what)[np.arange(len(paths)), regime]
            else:
                slope = problem.per_regime(slope, what)[regime]
            factor = self.factor[row, paths] * (self._half_step[row, paths] if by_diffusion else 1.0)
            self.paid[row, paths] += factor * slope * excess

    def stopped(self, paths: Array, side: int, by_diffusion: bool) -> None:
        state = self._state(paths)
        for row in range(len(self.names)):
            payoff = self._read(row, f"at_{SIDES[side]}", state, paths)
            self._settle(row, paths, self._with_last_chance(row, payoff, paths) if by_diffusion else payoff)

    def pass_time(self, time_left: float) -> None:
        """What happens at one time: rights are used an instant before a date, then the payments are made, and then
        rights are used again."""
        timeline = self._timeline
        if timeline is None or not len(self.walk.live):
            return
        if (dated := is_among(time_left, timeline.dates)) and time_left < timeline.maturity:
            self._exercise(time_left + INSTANT)
        self.time_left = time_left
        self.walk.move_boundaries(timeline.maturity - time_left)
        for row, claim in enumerate(self._claims):
            for amount in payments_at(claim, time_left) if len(live := self.walk.live) else ():
                paid = evaluate(amount, self._state(live), f"a payment to {self.names[row]!r}")
                self.paid[row, live] += self.factor[row, live] * paid[np.arange(len(live)), self.walk.regime[live]]
        self._exercise(time_left)
        if dated and time_left > 0:  # a right may begin just after its date
            self._exercise(time_left - INSTANT)

    def _exercise(self, time_left: float) -> None:
        """End the claims that are put or called now."""
        assert self._timeline is not None
        live, self.time_left = self.walk.live, time_left
        x, regime = self.walk.points(live), self.walk.regime[live]
        for row, name in enumerate(self.names):
            for sign, _ in self._rights(row):
                chosen = self._timeline.exercised(name, sign, time_left, x, regime)
                if len(paths := live[chosen & (self.factor[row, live] != 0)]):
                    price = self._with_last_chance(row, np.full(len(paths), -sign * np.inf), paths)
                    self._settle(row, paths[~np.isinf(price)], price[~np.isinf(price)])

    def mature(self) -> None:
        self.pass_time(0.0)
        paths, self.time_left = self.walk.live, 0.0
        if len(paths):
            for row in range(len(self.names)):
                payoff = self._read(row, "at_maturity", self._state(paths, maturing=self.names[row]), paths)
                self._settle(row, paths, self._with_last_chance(row, payoff, paths))

    def tail(self, paths: Array) -> Array:
        """The solved value of what is still to come on these live paths, discounted."""
        x, regime, solved = (
            self.walk.points(paths),
            self.walk.regime[paths],
            self.setting.candidate,
        )
        assert solved is not None
        if not len(paths):
            return self.factor[:, paths]
        return self.factor[:, paths] * [solved.at(name, x)[np.arange(len(x)), regime] for name in self.names]

    def _rights(self, row: int) -> list[tuple[int, str]]:
        return [
            (sign, PRICES[sign])
            for sign, right in RIGHTS.items()
            if right_holds(self._claims[row], right, self.time_left)
        ]

    def _with_last_chance(self, row: int, payoff: Array, paths: Array) -> Array:
        """An end that can be seen coming is forestalled by whoever gains from a put or a call."""
        for sign, field in reversed(self._rights(row)):  # the holder has the last word
            price = self._read(row, field, self._state(paths), paths)
            payoff = np.where(sign * (price - payoff) > 0, price, payoff)
        return payoff

    def _state(self, paths: Array, *, maturing: str | None = None) -> State:
        return self._state_at(self.walk.points(paths), maturing)

    def _state_at(self, x: Array, maturing: str | None = None) -> State:
        if self._timeline is None:
            return self.setting.state_at(x)
        return self._timeline.final_state_at(x, maturing) if maturing else self._timeline.state_at(x, self.time_left)

    def _read(self, row: int, field: str, state: State, paths: Array) -> Array:
        given, what = getattr(self._claims[row], field), f"the {field} of {self.names[row]!r}"
        found = evaluate(0.0 if given is None else given, state, what)[np.arange(len(paths)), self.walk.regime[paths]]
        if (bad := np.isnan(found) if field in PRICES.values() else ~np.isfinite(found)).any():
            where = self.setting.problem.describe(self.walk.regime[paths][bad][0], points_of(state)[bad][0])
            raise InputError(f"{what} is not finite at {where}, which a path reached")
        return found

    def _settle(self, row: int, paths: Array, payoff: Array) -> None:
        self.paid[row, paths] += self.factor[row, paths] * payoff
        self.factor[row, paths] = 0.0
