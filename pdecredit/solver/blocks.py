"""Solving every claim on one mesh: a sweep over the blocks, repeated while policies or values move."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np

from pdecredit.arrays import all_finite
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.product_system import system_of
from pdecredit.errors import Diverged, Undefined
from pdecredit.problem.means import averaging_claims
from pdecredit.problem.plan import Block
from pdecredit.solver.first_values import discount_rate, guessed, other_starts
from pdecredit.solver.march import march
from pdecredit.solver.newton import Valued, newton_step
from pdecredit.solver.policy import improve_targets
from pdecredit.solver.policy_iteration import Revision, policy_iteration
from pdecredit.solver.step_control import StepControl
from pdecredit.solver.time_steps import step_through


def solve_values(
    candidate: Candidate,
    blocks: Sequence[Block],
    accuracy: float,
    revision: Callable[[Candidate], Revision] | None = None,
    *,
    keep_steps: bool = False,
) -> Valued:
    """The values of these blocks and the best stationary policy, with the boundaries and scalars held still.

    `revision` makes what lets a monotone scheme choose where to stop. `keep_steps` makes marches differentiable.
    """
    controls = candidate.problem.stationary_controls
    added = averaging_claims(candidate.problem) if controls else None
    if added and (others := [block for block in blocks if added.isdisjoint(block.names)]) != list(blocks):
        # A policy on the way may have no long-run law
        found = solve_values(candidate, others, accuracy, revision, keep_steps=keep_steps)
        means = [block for block in blocks if block not in others]
        return found._replace(candidate=sweep(sweep(found.candidate, means).candidate, means).candidate)
    plan = candidate.task.plan
    linear = plan.direct or not (plan.lagging or any(block.coupled and block.method == "perpetual" for block in blocks))

    def one_sweep(candidate: Candidate, inertia: float) -> Valued:
        valued = sweep(candidate, blocks, inertia, keep_steps=keep_steps)
        return valued._replace(candidate=improve_targets(valued.candidate)) if candidate.grid.monotone else valued

    def iterate(start: Candidate, steps: StepControl) -> Valued:
        revise = revision(start) if revision else None
        return policy_iteration(start, one_sweep, controls, accuracy, steps, linear=linear, revise_regions=revise)

    if linear and not controls:
        try:
            return iterate(candidate, StepControl())
        except Diverged:  # a claim that is not discounted has no value until it stops somewhere
            if revision is None:
                raise
            return iterate(candidate, StepControl(discount_rate(candidate, _names(blocks))))
    failures: list[Undefined | Diverged] = []
    for start, steps in _attempts(guessed(candidate), _names(blocks)):
        try:
            return iterate(start, steps)
        except (Undefined, Diverged) as failure:
            failures.append(failure)
    if not failures:  # the flows are undefined at every start, and Newton's method will say where
        return iterate(guessed(candidate), StepControl())
    if diverged := [failure for failure in failures if isinstance(failure, Diverged)]:
        raise diverged[0]
    if len({failure.cause for failure in failures}) == 1:  # no start made any difference
        raise failures[0]
    raise Undefined(
        f"from every start that was tried, something is undefined: {failures[1].cause}",
        "Give the claim or the control a guess. If a value is infinite at a limit, measure the state from there, and "
        "declare it positive",
    )


def _names(blocks: Sequence[Block]) -> list[str]:
    return [name for block in blocks for name in block.names]


def _attempts(candidate: Candidate, names: Sequence[str]) -> Iterator[tuple[Candidate, StepControl]]:
    """Newton's steps from the candidate; then steps in pseudo-time, from it and from other starts."""
    warm = all(name in candidate.values for name in names)
    if candidate.task.plan.steering.isdisjoint(names):  # else there are false roots, which Newton's method can find
        yield candidate, StepControl()
    cold = not warm or candidate.grid.monotone  # a monotone solution is the best start that a fitted grid can have
    for start in chain([candidate] * warm, other_starts(candidate, names) if cold else ()):
        yield start, StepControl(discount_rate(start, names))


def sweep(candidate: Candidate, blocks: Sequence[Block], inertia: float = 0.0, *, keep_steps: bool = False) -> Valued:
    """Solve each block once, in order, so that each sees the latest values of those that it reads."""
    system, workings = None, {}
    for block in blocks:
        if block.method == "stepped":
            candidate = step_through(candidate, block)
        elif block.method == "marched":
            system = system or system_of(candidate)
            candidate, workings[block.names] = march(candidate, system, block, keep_steps=keep_steps)
        else:
            system = system or system_of(candidate)
            equations = [system.equation(candidate, name, inertia) for name in block.names]
            if inertia:
                equations = [eq.with_inertia(inertia, inertia * candidate.table(eq.name)) for eq in equations]
            candidate, workings[block.names] = newton_step(candidate, equations, block.coupled)
        for name in block.names:
            if not all_finite(candidate.values[name]):
                node, regime = np.argwhere(~np.isfinite(candidate.values[name]))[0]
                where = candidate.where(node, regime)
                raise Diverged(f"the value of {name!r} is not finite at {where}; check its discount and its flow")
    return Valued(candidate, workings)
