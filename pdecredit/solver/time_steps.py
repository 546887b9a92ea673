"""Claims that choose, are nonlinear, or whose terms change before maturity: one implicit step after another.

Each step is a stationary problem with a higher discount rate, and goes to the same driver.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from pdecredit.accuracy import patience
from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate, History
from pdecredit.equations.jacobian import side_by_side
from pdecredit.equations.system import Equation, System
from pdecredit.errors import Diverged
from pdecredit.marching.backward import STEPS_PER_HORIZON, backward_steps
from pdecredit.problem.plan import Block
from pdecredit.problem.view import AVERAGE
from pdecredit.solver.exercise import Prices, Rights, pins
from pdecredit.solver.march import at_maturity
from pdecredit.solver.newton import Valued, newton_step
from pdecredit.solver.policy import improve_policy
from pdecredit.solver.policy_iteration import policy_iteration
from pdecredit.solver.step_control import StepControl

_INSTANT = 1e-8  # years
_LAG_JUMPS_FROM = 150  # unknowns: beyond this, iterating on the jumps is cheaper than a dense factorisation


def step_through(candidate: Candidate, block: Block) -> Candidate:
    """The candidate with the block's claims, their history and their policy, stepped from maturity to issue."""
    names, times, unsettled = block.names, candidate.task.times(block.names[0]), candidate.unsettled
    dates = {date for name in names for date in candidate.problem.claims[name].dates if 0 < date < times[-1]}
    candidate = at_maturity(candidate, names)
    candidate = improve_policy(candidate, [n for n, c in candidate.problem.controls.items() if c.chosen_by in names])
    stepper, integral, kept = _Stepper(candidate, block), 0.0, []
    for step in backward_steps(times, dates, candidate.mesh.resolution.time):
        if step.restarts:
            candidate = stepper.exercise_at_once(candidate, step.origin)
            now = older = _stacked(candidate, names)
        # A date's new terms come after the step that ends on it.
        time_left = step.time - _INSTANT * (step.lands and step.time in dates)
        pull = step.pull(now, older)
        candidate = stepper.step(candidate._replace(time_left=time_left), step.rate, pull)
        older, now = now, _stacked(candidate, names)
        integral = integral + step.length * (older + now) / 2
        if step.lands and step.time in times:
            kept.append((now, integral, step.rate * now - pull))
        patience.tick(f"stepping {names[0]!r} on {len(now):,} nodes", headway=True)
    history, averages = dict(candidate.history), {}
    for name, (value, total, rate) in zip(names, np.array(kept).transpose(4, 1, 2, 3, 0), strict=True):
        history[name] = History(times, {"value": value, "integral": total, "rate": rate}.__getitem__)
        averages[name + AVERAGE] = total[..., -1] / times[-1]
    unsettled = max(unsettled, candidate.unsettled)
    return candidate.with_values(averages)._replace(history=history, time_left=None, unsettled=unsettled)


def _stacked(candidate: Candidate, names: tuple[str, ...]) -> Array:
    return side_by_side([candidate.values[name] for name in names])


class _Stepper:
    """One block's time steps on one mesh. It keeps whatever cannot change from one to the next."""

    def __init__(self, candidate: Candidate, block: Block) -> None:
        plan, problem, self._block = candidate.task.plan, candidate.problem, block
        self._controls = [name for name, control in problem.controls.items() if control.chosen_by in block.names]
        self._with_rights = [name for name in block.names if problem.claims[name].has_rights]
        changing = plan.timed | set(block.names)
        self._moving = not changing.isdisjoint(plan.motion_reads)
        self._changing = {name for name in block.names if not changing.isdisjoint(plan.equation_inputs[name])}
        self._linear = not any(plan.inputs[name].intersection(block.names) for name in block.names)
        self._changing |= plan.shaping.intersection(block.names)
        self._system = System(candidate)
        self._equations = {name: self._system.equation(candidate, name) for name in block.names}
        self._rights = Rights(self._system)
        steps = STEPS_PER_HORIZON * candidate.mesh.resolution.time
        self._accuracy = candidate.task.numerics.tol / (10 + 10 * steps) + 1e-12
        self._lag = 1e-14 if problem.state.jumps and candidate.mesh.sides.size > _LAG_JUMPS_FROM else None

    def exercise_at_once(self, candidate: Candidate, time_left: float) -> Candidate:
        """The candidate once any right that holds on a date, or an instant before it, has been used."""
        for name in self._with_rights:
            for moment in (time_left, time_left + _INSTANT):
                candidate = candidate._replace(time_left=moment)
                candidate = candidate.with_values({name: self._rights.use_at_once(candidate, name)})
        return candidate

    def step(self, candidate: Candidate, rate: float, pull: Array) -> Candidate:
        """Solve for the values at the candidate's time left, where du/dt = rate * u - pull."""
        prices = self._prices(candidate) if self._linear and not self._controls else None

        def sweep(candidate: Candidate, inertia: float) -> Valued:
            held = inertia * _stacked(candidate, self._block.names) if inertia else 0.0
            return self._solve(candidate, rate + inertia, pull + held, prices)

        def iterate(steps: StepControl) -> Candidate:
            revise = partial(self._revise, prices=prices, seen=set()) if self._with_rights else None
            return policy_iteration(
                candidate, sweep, self._controls, self._accuracy, steps, linear=self._linear, revise_regions=revise
            ).candidate

        try:
            return iterate(StepControl())
        except Diverged:
            return iterate(StepControl(rate))

    def _prices(self, candidate: Candidate) -> dict[str, Prices]:
        return {name: self._rights.prices(candidate, name) for name in self._with_rights}

    def _solve(self, candidate: Candidate, rate: float, pull: Array, prices: Mapping[str, Prices] | None) -> Valued:
        """One Newton step on the whole block if its equations are coupled, and otherwise on each claim in turn."""
        block, workings = self._block, {}
        system = System(candidate) if self._moving else self._system
        for names in [block.names] if block.coupled else [(name,) for name in block.names]:
            equations = [
                self._equation(system, candidate, name).with_inertia(rate, pull[..., block.names.index(name)])
                for name in names
            ]
            fixed, regions = {}, dict(candidate.exercised)
            for name in set(names).intersection(self._with_rights):
                offered = prices[name] if prices else self._rights.prices(candidate, name)
                fixed[name], regions[name] = pins(offered, regions.get(name, np.zeros(candidate.shape, dtype=np.int8)))
            pinned = side_by_side([fixed.get(name, math.nan * pull[..., 0]) for name in names]) if fixed else None
            candidate = candidate._replace(exercised=regions)
            candidate, workings[names] = newton_step(candidate, equations, block.coupled, pinned, self._lag, once=True)
        return Valued(candidate, workings)

    def _equation(self, system: System, candidate: Candidate, name: str) -> Equation:
        return system.equation(candidate, name) if name in self._changing else self._equations[name]

    def _revise(self, valued: Valued, prices: Mapping[str, Prices] | None, seen: set[bytes]) -> Candidate | None:
        candidate, regions = valued.candidate, dict(valued.candidate.exercised)
        prices = prices or self._prices(candidate)
        for equation in (equation for working in valued.workings.values() for equation in working.equations):
            if (name := equation.name) in prices:
                regions[name] = self._rights.revise(candidate, equation, prices[name], regions[name])
        before, after = (b"".join(found[name].tobytes() for name in prices) for found in (candidate.exercised, regions))
        seen.add(before)
        # Rounding can flip a node that is on the boundary for ever; either choice then has the same value.
        return None if after in seen else candidate._replace(exercised=regions)
