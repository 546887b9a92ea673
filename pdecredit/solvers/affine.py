"""A first guess at default boundaries with no grid at all."""

import numpy as np
from scipy.linalg import lapack

from pdecredit.arrays import Array
from pdecredit.problem.boundaries import LOWER, ChosenBy
from pdecredit.problem.view import State, evaluate
from pdecredit.solvers.plan import Probe
from pdecredit.solvers.task import Task


class _Lines(Probe):
    """Claims that are straight lines, known at two states."""

    def __init__(self, task: Task, scalars: dict[str, Array], x: Array) -> None:
        super().__init__(task.problem, scalars, x)
        self.values: dict[str, Array] = {}

    def local(self, name: str, derivative: int) -> Array:
        return self.values[name] if name in self.values and not derivative else super().local(name, derivative)


def break_even(task: Task, scalars: dict[str, Array], centre: float) -> Array | None:
    """In each regime, the state at which the chooser of the lower boundary would gain nothing by never stopping.

    Flows are taken to be straight and rates constant, as they are at `centre`. That is exact for the usual firm
    on a geometric Brownian motion. Any other gets None, or a guess that the monotone scheme can still replace.
    """
    problem, rule = task.problem, task.problem.lower
    plain = isinstance(rule, ChosenBy) and rule.covenant is None and not rule.minimise and len(problem.boundaries) == 1
    if not (plain and problem.state.positive and problem.state.jumps is None and not task.plan.motion_reads):
        return None
    if any(block.method != "linear" for block in task.plan.feeding):
        return None
    x = np.array([[centre], [2 * centre]])
    lines = _Lines(task, scalars, x)
    state = State(lines, x)
    growth = problem.state.coefficients(state)[0] / x
    if (np.abs(growth[1] - growth[0]) > 1e-9).any():
        return None
    for (name,), _ in task.plan.feeding:
        claim = problem.claims[name]
        flow, discount = (evaluate(part, state, name) for part in (claim.flow, claim.discount))
        rise, operator = flow[1] - flow[0], np.diag(discount[0]) - problem.regimes.generator
        level = lapack.dgesv(operator, flow[0] - rise)[2]
        if claim.far_slope is not None:
            rise = problem.per_regime(claim.far_slope, "far_slope") * centre
        elif rise.any():
            rise = lapack.dgesv(operator - np.diag(growth[0]), rise)[2]
        lines.values[name] = level + rise * [[1], [2]]
    chooser = problem.boundaries[LOWER].claim
    near, far = lines.values[chooser] - evaluate(problem.claims[chooser].at_lower, state, chooser)
    states = centre * (1 - near / (far - near))
    return states if all(rise > 0 and at > 1e-6 * centre for rise, at in zip(far - near, states, strict=True)) else None
