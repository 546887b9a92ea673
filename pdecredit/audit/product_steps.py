"""Steps in a flow or a payoff that fall between the nodes of two states. Two levels can misplace one alike."""

import numpy as np

from pdecredit.accuracy.formula import Gap
from pdecredit.arrays import Array
from pdecredit.audit.equation import STEP_MARGIN, WITHIN, half_steps
from pdecredit.equations.candidate import ON_GRID, Candidate
from pdecredit.equations.curve_conditions import product_of
from pdecredit.problem.boundaries import CONTINUE
from pdecredit.problem.view import evaluate


def least_error_of_steps(candidate: Candidate) -> Gap:
    """The least relative error that they leave, along each state from the middle of where values are wanted."""
    (grid, sheet), plan, found = product_of(candidate), candidate.task.plan, [Gap(0.0)]
    place, line = divmod(int(sheet.asked[len(sheet.asked) // 2]), grid.stride)
    sections = np.arange(len(grid.table)) * grid.stride + line, place * grid.stride + np.arange(grid.stride)
    for name, claim in candidate.problem.claims.items():
        # Any other kinks have knots, and a chooser's flow may jump with its policy while its value is smooth.
        if (sheet.frame.rough or plan.inputs[name]) and name not in plan.choosing:
            for field in (field for field in ("flow", "at_maturity") if callable(getattr(claim, field))):
                found += [_along(candidate, name, field, axis, nodes) for axis, nodes in enumerate(sections)]
    return max(found)


def _along(candidate: Candidate, name: str, field: str, axis: int, nodes: Array) -> Gap:
    """A misplaced step is a stray flow, or payoff, over half a cell."""
    claim, (grid, sheet) = candidate.problem.claims[name], product_of(candidate)
    ends = grid.points[nodes]
    kept = (np.isin(nodes[1:], sheet.inner) | np.isin(nodes[:-1], sheet.inner)) & (ends[1:, axis] > ends[:-1, axis])
    low, high, nodes = ends[:-1][kept], ends[1:][kept], nodes[:-1][kept]
    if not len(nodes):
        return Gap(0.0)
    points = low[:, None] + (high - low)[:, None] * WITHIN[:, None]
    today = candidate.at_issue(claim.maturity)
    then = today._replace(time_left=0.0) if field == "at_maturity" else today
    table = evaluate(getattr(claim, field), then.state_at(points.reshape(-1, 2), ON_GRID), f"the {field} of {name!r}")
    steps = half_steps(table.reshape(len(nodes), len(WITHIN), -1)) * (candidate.mesh.sides[nodes] == CONTINUE)
    if not steps.any():
        return Gap(0.0)
    state, widths = today.state_at(low, ON_GRID), (high - low)[:, axis, None]
    motion = candidate.task.motion(state)
    drift, diffusion = motion.second[:2] if axis else motion[:2]
    if field == "at_maturity":
        reach = 1 / (1 + np.sqrt(4 * np.pi * diffusion * candidate.task.times(name)[0]) / widths)
    else:
        decay = np.abs(evaluate(claim.discount, state, f"the discount of {name!r}")) + 1 / (claim.maturity or np.inf)
        reach = widths / (np.abs(drift) + 2 * np.sqrt(diffusion * decay) + decay * widths)
    effects = np.nan_to_num(steps * reach / np.maximum(np.abs(candidate.values[name][nodes]), candidate.scale(name)))
    cell, regime = divmod(int(effects.argmax()), effects.shape[1])
    where = f"{name!r}, whose terms jump between two nodes at {candidate.where(nodes[cell], regime)}"
    return Gap(STEP_MARGIN * float(effects.sum(axis=0).max()), where)
