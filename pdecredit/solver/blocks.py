"""Solving every claim on one mesh: a sweep over the blocks, repeated while policies or values move."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pdecredit.arrays import all_finite
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.system import System
from pdecredit.errors import SolveError
from pdecredit.problem.plan import Block
from pdecredit.solver.march import march
from pdecredit.solver.newton import Valued, newton_step
from pdecredit.solver.policy_iteration import Revision, policy_iteration
from pdecredit.solver.time_steps import step_through


def solve_values(
    candidate: Candidate,
    blocks: Sequence[Block],
    accuracy: float,
    revise_regions: Revision | None = None,
    *,
    keep_steps: bool = False,
) -> Valued:
    """The values of these blocks and the best stationary policy, with the boundaries and scalars held still.

    `revise_regions` lets a monotone scheme choose where to stop. `keep_steps` makes marches differentiable.
    """
    linear = not (candidate.task.plan.lagging or any(block.coupled and block.method == "perpetual" for block in blocks))
    solve, controls = partial(sweep, blocks=blocks, keep_steps=keep_steps), candidate.problem.stationary_controls
    return policy_iteration(candidate, solve, controls, accuracy, linear=linear, revise_regions=revise_regions)


def sweep(candidate: Candidate, blocks: Sequence[Block], *, keep_steps: bool = False) -> Valued:
    """Solve each block once, in order, so that each sees the latest values of those that it reads."""
    system, workings = None, {}
    for block in blocks:
        if block.method == "stepped":
            candidate = step_through(candidate, block)
        elif block.method == "marched":
            system = system or System(candidate)
            candidate, workings[block.names] = march(candidate, system, block, keep_steps=keep_steps)
        else:
            system = system or System(candidate)
            equations = [system.equation(candidate, name) for name in block.names]
            candidate, workings[block.names] = newton_step(candidate, equations, block.coupled)
        for name in block.names:
            if not all_finite(candidate.values[name]):
                node, regime = np.argwhere(~np.isfinite(candidate.values[name]))[0]
                where = candidate.problem.describe(regime, candidate.grid.x[node])
                raise SolveError(f"the value of {name!r} is not finite at {where}; check its discount and its flow")
    return Valued(candidate, workings)
