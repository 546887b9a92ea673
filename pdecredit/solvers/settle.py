"""Solving every claim on one mesh: a sweep over the blocks, repeated while policies or values move."""

from collections.abc import Callable, Sequence

import numpy as np

from pdecredit.arrays import Array, all_finite
from pdecredit.errors import SolveError
from pdecredit.io.progress import progress
from pdecredit.solvers.controls import improve_policy
from pdecredit.solvers.equations import System
from pdecredit.solvers.iterate import Iterate
from pdecredit.solvers.march import march
from pdecredit.solvers.plan import Block
from pdecredit.solvers.stationary import newton_step, solve_linear
from pdecredit.solvers.stepping import step_through

_MAX_SWEEPS = 150
_PATIENCE = 25


def sweep(iterate: Iterate, blocks: Sequence[Block], *, keep_steps: bool = False) -> None:
    """Solve each block once. A march keeps its steps if asked to, or if a condition depends on it."""
    system = System(iterate)
    for block in blocks:
        if block.method == "linear":
            solve_linear(system, system.equation(block.names[0]))
        elif block.method == "coupled":
            newton_step(system, [system.equation(name) for name in block.names])
        elif block.method == "marched":
            march(system, system.equation(block.names[0]), keep_steps=keep_steps or block in iterate.task.plan.feeding)
        else:
            with progress(f"stepping {block.names[0]} on {len(iterate.grid):,} nodes") as advance:
                step_through(iterate, block.names, advance)
        for name in block.names:
            if not all_finite(iterate.values[name]):
                node, regime = np.argwhere(~np.isfinite(iterate.values[name]))[0]
                where = iterate.problem.describe(regime, iterate.grid.x[node])
                raise SolveError(f"the value of {name!r} is not finite at {where}; check its discount and its flow")


def settle(
    iterate: Iterate,
    blocks: Sequence[Block],
    accuracy: float,
    revise_stopping: Callable[[Iterate], bool] | None = None,
) -> None:
    """Policy iteration, with a Newton step for coupled claims in each sweep.

    `revise_stopping` lets the monotone scheme choose its stopping regions, and says whether they changed.
    """
    problem, plan = iterate.problem, iterate.task.plan
    controls = [name for name, control in problem.controls.items() if not problem.claims[control.chosen_by].maturity]
    iterates = bool(controls) or plan.lagging or any(block.method == "coupled" for block in blocks)
    smallest, stalled = np.inf, 0
    for _ in range(_MAX_SWEEPS + len(iterate.grid) * (revise_stopping is not None)):
        before = dict(iterate.values)
        sweep(iterate, blocks)
        for name in controls:
            improve_policy(iterate, name)
        if revise_stopping is not None and revise_stopping(iterate):
            continue
        if not iterates:
            return
        change, worst = _largest_change(iterate, before)
        smallest, stalled = min(change, smallest), 0 if change < 0.9 * smallest else stalled + 1
        if change <= accuracy or (stalled >= 2 and change <= 100 * accuracy):
            iterate.unsettled = max(iterate.unsettled, change)
            return
        if stalled > _PATIENCE:
            break
    else:
        change, worst = _largest_change(iterate, before)
    name, node, regime = worst
    remedy = "Bound the control or give it a guess" if controls else "Smooth any jump of its flow with its own value"
    raise SolveError(
        f"the iteration on {name!r} cycles or stalls: it still moves by {change:.1g} of its size at "
        f"{problem.describe(regime, iterate.grid.x[node])}. {remedy}, and check that a finite value exists"
    )


def _largest_change(iterate: Iterate, before: dict[str, Array]) -> tuple[float, tuple[str, int, int]]:
    largest, worst = -1.0, ("", 0, 0)
    for name in iterate.values.keys() & iterate.problem.claims.keys():
        values = iterate.values[name]
        change = np.abs(values - before.get(name, 0.0)) / (np.abs(values) + iterate.scale(name))
        node, regime = np.unravel_index(change.argmax(), change.shape)
        if change[node, regime] > largest:
            largest, worst = float(change[node, regime]), (name, int(node), int(regime))
    return max(largest, 0.0), worst
