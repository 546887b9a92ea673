"""One implicit time step of a block: a stationary problem with a higher discount rate, for the same driver."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.jacobian import side_by_side
from pdecredit.equations.product_system import system_of
from pdecredit.equations.system import Equation, System
from pdecredit.errors import Diverged
from pdecredit.marching.backward import STEPS_PER_HORIZON
from pdecredit.problem.calendar import right_holds
from pdecredit.problem.plan import Block
from pdecredit.solver.exercise import Prices, Rights, pins
from pdecredit.solver.newton import Valued, newton_step
from pdecredit.solver.policy_iteration import policy_iteration
from pdecredit.solver.step_control import StepControl

_LAG_JUMPS_FROM = 150  # unknowns: beyond this, iterating on the jumps is cheaper than a dense factorisation


def stacked(candidate: Candidate, names: tuple[str, ...]) -> Array:
    """These claims by (node, regime, claim)."""
    return side_by_side([candidate.values[name] for name in names])


class ImplicitStep:
    """One block's time steps. It keeps whatever cannot change from one to the next while the mesh stays the same."""

    def __init__(self, candidate: Candidate, block: Block) -> None:
        task, plan, problem, self._block = candidate.task, candidate.task.plan, candidate.problem, block
        self.controls = [name for name, control in problem.controls.items() if control.chosen_by in block.names]
        exercised = (n for n in block.names if any(right_holds(problem.claims[n], r, None) for r in ("put", "call")))
        self._pinned = list(exercised) if task.pinned else []
        changing = plan.timed | set(block.names)
        self._moving = not changing.isdisjoint(plan.motion_reads)
        self._changing = {name for name in block.names if not changing.isdisjoint(plan.equation_inputs[name])}
        self._changing |= set(block.names) if self._moving or task.rights else set()
        reads = plan.inputs if self._pinned else plan.equation_inputs
        self._linear = not any(reads[name].intersection(block.names) for name in block.names)
        self.iterates = bool(self.controls or not self._linear or (self._pinned and candidate.mesh.sheet))
        self._accuracy = task.numerics.tol / (10 + 10 * STEPS_PER_HORIZON * candidate.mesh.resolution.time) + 1e-12
        self._system: System | None = None
        self._equations: dict[str, Equation] = {}

    @property
    def agitation(self) -> float:
        """The most of drift**2 / diffusion in the last step, over the states that matter and those near them."""
        assert self._system is not None
        motion, inner = self._system.motion, self._system.mesh.inner
        total = 0.0
        for drift, diffusion in (motion[:2], motion.second[:2]) if motion.second else (motion[:2],):
            total += np.fmax.reduce((drift * drift / diffusion * self._system.live)[inner], axis=None, initial=0.0)
        return total

    def solve(self, candidate: Candidate, rate: float, pull: Array) -> Candidate:
        """The values at the candidate's time left, where du/dt = rate * u - pull."""
        if self._system is None or self._system.mesh is not candidate.mesh or candidate.frame is not None:
            self._system, self._equations = system_of(candidate), {}
            self._fresh, self._rights = candidate, Rights(self._system) if self._pinned else None
        prices = self._prices(candidate) if self._linear and not self.controls else None

        def sweep(candidate: Candidate, inertia: float) -> Valued:
            held = inertia * stacked(candidate, self._block.names) if inertia else 0.0
            return self._sweep(candidate, rate + inertia, pull + held, prices)

        def iterate(steps: StepControl) -> Candidate:
            revise = partial(self._revise, prices=prices, seen=set()) if self._pinned else None
            return policy_iteration(
                candidate, sweep, self.controls, self._accuracy, steps, linear=self._linear, revise_regions=revise
            ).candidate

        if prices and candidate.mesh.sheet is not None and candidate.exercised:
            candidate = self._with_foreseen_regions(candidate, rate, pull, prices)
        try:
            return iterate(StepControl())
        except Diverged:
            return iterate(StepControl(rate))

    def _with_foreseen_regions(
        self, candidate: Candidate, rate: float, pull: Array, prices: Mapping[str, Prices]
    ) -> Candidate:
        """The regions revised at the values that are foreseen, which saves a factorisation where those are dear."""
        assert self._system is not None and self._rights is not None
        regions = dict(candidate.exercised)
        for name, offered in prices.items():
            equation = self._equation(self._system, candidate, name).with_inertia(
                rate, pull[..., self._block.names.index(name)]
            )
            regions[name] = self._rights.revise(candidate, equation, offered, regions[name])
        return candidate._replace(exercised=regions)

    def _prices(self, candidate: Candidate) -> dict[str, Prices]:
        return {name: self._rights.prices(candidate, name) for name in self._pinned} if self._rights else {}

    def _sweep(self, candidate: Candidate, rate: float, pull: Array, prices: Mapping[str, Prices] | None) -> Valued:
        """One Newton step on the whole block if its equations are coupled, and otherwise on each claim in turn."""
        block, workings = self._block, {}
        system = system_of(candidate) if self._moving and candidate is not self._fresh else self._system
        assert system is not None
        dense = candidate.mesh.sheet is None and candidate.mesh.sides.size > _LAG_JUMPS_FROM
        lag = 1e-14 if candidate.problem.state.jumps and dense else None
        for names in [block.names] if block.coupled else [(name,) for name in block.names]:
            equations = [
                self._equation(system, candidate, name).with_inertia(rate, pull[..., block.names.index(name)])
                for name in names
            ]
            pinned = None
            if self._rights and (exercised := set(names).intersection(self._pinned)):
                fixed, regions = {}, dict(candidate.exercised)
                for name in exercised:
                    offered = prices[name] if prices else self._rights.prices(candidate, name)
                    fixed[name], regions[name] = pins(offered, regions.get(name, np.zeros(candidate.shape, np.int8)))
                pinned = side_by_side([fixed.get(name, math.nan * pull[..., 0]) for name in names])
                candidate = candidate._replace(exercised=regions)
            candidate, workings[names] = newton_step(candidate, equations, block.coupled, pinned, lag, once=True)
        return Valued(candidate, workings)

    def _equation(self, system: System, candidate: Candidate, name: str) -> Equation:
        if name in self._changing or name not in self._equations:
            self._equations[name] = system.equation(candidate, name)
        return self._equations[name]

    def _revise(self, valued: Valued, prices: Mapping[str, Prices] | None, seen: set[bytes]) -> Candidate | None:
        assert self._rights is not None
        candidate, regions = valued.candidate, dict(valued.candidate.exercised)
        prices = prices or self._prices(candidate)
        for equation in (equation for working in valued.workings.values() for equation in working.equations):
            if (name := equation.name) in prices:
                regions[name] = self._rights.revise(candidate, equation, prices[name], regions[name])
        before, after = (b"".join(found[name].tobytes() for name in prices) for found in (candidate.exercised, regions))
        seen.add(before)
        # Rounding can flip a node that is on the boundary for ever; either choice then has the same value.
        return None if after in seen else candidate._replace(exercised=regions)
