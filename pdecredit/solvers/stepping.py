"""Claims that choose, or read each other, before maturity: second-order backward differences in time.

Each step is a stationary problem with a higher discount rate, settled by policy iteration.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import SolveError
from pdecredit.grid.operator import Operator, Row
from pdecredit.problem.view import evaluate
from pdecredit.solvers.controls import improve_policy
from pdecredit.solvers.equations import Equation, System
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.march import keep, terminal_value
from pdecredit.solvers.stationary import newton_step, solve_linear

STEPS_PER_HORIZON = 25
_INSTANT = 1e-8
_MAX_ITERATIONS = 200
_PRICES = {1: "put_price", -1: "call_price"}


def step_through(iterate: Iterate, names: tuple[str, ...], on_step: Callable[[], None] = lambda: None) -> None:
    stepper = _Stepper(iterate, names)
    times = iterate.task.times(names[0])
    kept: dict[str, list[tuple[Array, Array, Array]]] = {name: [] for name in names}
    integrals = {name: np.zeros(iterate.shape) for name in names}
    dates = {date for name in names for date in iterate.problem.claims[name].dates if 0 < date < times[-1]}
    origin, reached, last_length = 0.0, 0.0, math.inf
    for time in sorted(dates.union(times)):
        # Even in the root of the time since the terms last changed, which is how an exercise boundary moves at first.
        if reached == origin:
            now = older = stepper.exercise_at_once(origin)
        first, last = math.sqrt(reached - origin), math.sqrt(time - origin)
        count = math.ceil(STEPS_PER_HORIZON * iterate.resolution.time * (1 - first / last))
        for next_time in origin + np.linspace(first, last, count + 1)[1:] ** 2:
            length = next_time - reached
            ratio = length / last_length if length < 5 * last_length else 0.0
            rate = (1 + 2 * ratio) / (1 + ratio) / length
            pulls = {name: ((1 + ratio) * now[name] - ratio**2 / (1 + ratio) * older[name]) / length for name in names}
            on_date = time in dates and next_time > time - _INSTANT / 10
            stepper.step(next_time - _INSTANT * on_date, rate, pulls)  # a date's new terms come after its step
            on_step()
            older, now = now, {name: iterate.values[name] for name in names}
            integrals = {name: integrals[name] + length * (older[name] + now[name]) / 2 for name in names}
            reached, last_length = next_time, length
        reached = time
        if time in dates:
            origin, last_length = time, math.inf
        for name in names if time in times else ():
            kept[name].append((now[name], integrals[name], rate * now[name] - pulls[name]))
    for name in names:
        keep(iterate, name, times, kept[name])


class _Stepper:
    def __init__(self, iterate: Iterate, names: tuple[str, ...]) -> None:
        self.iterate, self.names, plan = iterate, names, iterate.task.plan
        self.controls = [key for key, control in iterate.problem.controls.items() if control.chosen_by in names]
        self.coupled = len(names) > 1 or names[0] in plan.inputs[names[0]]
        self.moving = bool(plan.motion_reads)
        self.exercised = {name: np.zeros(iterate.shape, dtype=np.int8) for name in names}
        self._pinned: dict[str, tuple[bytes, Operator]] = {}
        iterate.time_left = 0.0
        for name in names:
            iterate.values[name] = terminal_value(iterate, name, iterate.state())
        self.system = System(iterate)
        self._open = self.system.live.copy()
        self._edges = np.zeros(iterate.shape, dtype=bool)  # a right can still be used an instant before a stop
        for index, node in iterate.mesh.edge_nodes.items():
            assert iterate.layout is not None
            self._edges[node, iterate.layout.edges[index].regime] = True
        self._open |= self._edges

    def exercise_at_once(self, time_left: float) -> dict[str, Array]:
        """The values once any right that holds on a date, or an instant before it, has been used."""
        for name, moment in product(self.names, (time_left, time_left + _INSTANT)):
            self.iterate.time_left = moment
            for sign, price in self._prices(name).items():
                values = self.iterate.values[name]
                self.iterate.values[name] = np.where(self._open & (sign * (price - values) > 0), price, values)
        return {name: self.iterate.values[name] for name in self.names}

    def step(self, time_left: float, rate: float, pulls: dict[str, Array]) -> None:
        iterate, seen = self.iterate, set()
        iterate.time_left = time_left
        for _ in range(_MAX_ITERATIONS):
            before = dict(iterate.values)
            if self.moving:
                self.system, self._pinned = System(iterate), {}
            free = {name: self._with_inertia(name, rate, pulls[name]) for name in self.names}
            prices = {name: self._prices(name) for name in self.names}
            equations = [self._with_exercise(free[name], prices[name]) for name in self.names]
            if self.coupled:
                newton_step(self.system, equations)
            else:
                solve_linear(self.system, equations[0], share=False)
            changed = [self._revise_exercise(free[name], prices[name]) for name in self.names]
            for control in self.controls:
                improve_policy(iterate, control)
            regions = b"".join(self.exercised[name].tobytes() for name in self.names)
            # High-order stencils are not monotone, so a node beside the exercise boundary can flip for ever.
            decided = not any(changed) or regions in seen
            seen.add(regions)
            if decided and (not (self.coupled or self.controls) or self._steady(before)):
                return
        raise SolveError(
            f"the choices of {self.names[0]!r} keep changing with {time_left:.4g} years left; "
            "check that its payoffs are consistent, or try Numerics(order=2)"
        )

    def _steady(self, before: dict[str, Array]) -> bool:
        iterate = self.iterate
        allowed = iterate.task.numerics.tol / (10 + 10 * STEPS_PER_HORIZON * iterate.resolution.time) + 1e-12
        return all(
            (
                np.abs(iterate.values[name] - before[name]) <= allowed * (np.abs(before[name]) + iterate.scale(name))
            ).all()
            for name in self.names
        )

    def _with_inertia(self, name: str, rate: float, pull: Array) -> Equation:
        equation = self.system.equation(name)
        equation.discount, equation.source = (
            equation.discount + rate,
            equation.source + pull * equation.operator.equation,
        )
        return equation

    def _prices(self, name: str) -> dict[int, Array]:
        claim, state = self.iterate.problem.claims[name], self.iterate.state()
        given = {sign: field for sign, field in _PRICES.items() if getattr(claim, field) is not None}
        return {
            sign: evaluate(getattr(claim, field), state, f"the {field} of {name!r}") for sign, field in given.items()
        }

    def _with_exercise(self, equation: Equation, prices: dict[int, Array]) -> Equation:
        exercised, source = self.exercised[equation.name], equation.source
        for sign, price in prices.items():
            exercised[(exercised == sign) & np.isinf(price)] = 0  # the right has lapsed
            source = np.where(exercised == sign, price, source)
        if not exercised.any():
            return equation
        kinds = np.where(exercised != 0, np.int8(Row.VALUE), equation.operator.kinds)
        key = kinds.tobytes()
        if self._pinned.get(equation.name, (None,))[0] != key:
            self._pinned[equation.name] = key, Operator(self.iterate.grid, kinds, self.system.motion)
        return replace(equation, operator=self._pinned[equation.name][1], source=source)

    def _revise_exercise(self, equation: Equation, prices: dict[int, Array]) -> bool:
        if not prices:
            return False
        values, old = self.iterate.values[equation.name], self.exercised[equation.name]
        new = np.where(old * equation.residual(values) > 0, np.int8(0), old)
        exercisable = equation.operator.is_equation | (self._edges & equation.operator.is_value)
        rounding = 1e-13 * (np.abs(values) + self.iterate.scale(equation.name))
        for sign, price in prices.items():
            if np.isnan(price[equation.operator.is_equation]).any():
                raise SolveError(f"the {_PRICES[sign]} of {equation.name!r} is nan; use inf where there is no right")
            new[(old == 0) & exercisable & (sign * (price - values) > rounding)] = sign
        self.exercised[equation.name] = new
        return bool((new != old).any())
