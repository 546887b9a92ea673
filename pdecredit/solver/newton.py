"""Newton's method on the values of one block, with the policy and the boundaries held still."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.equations.jacobian import Jacobian, side_by_side
from pdecredit.equations.system import Equation
from pdecredit.linear.matrix import Factors
from pdecredit.marching.pade import Step


class Working(NamedTuple):
    """A block's equations and their factors, or its time steps: all that its derivatives need."""

    equations: Sequence[Equation]
    factors: Factors | None = None
    steps: Sequence[Step] = ()


class Valued(NamedTuple):
    """A candidate, and the workings of the blocks that were solved to get it, by the names in each."""

    candidate: Candidate
    workings: Mapping[tuple[str, ...], Working]


def newton_step(
    candidate: Candidate,
    equations: Sequence[Equation],
    coupled: bool,
    pins: Array | None = None,
    lag: float | None = None,
    *,
    once: bool = False,
) -> tuple[Candidate, Working]:
    """The values after one step, which solves the equations exactly unless they are `coupled` and nonlinear.

    `pins`, by (node, regime, claim), fixes a value in place of its equation wherever it is not NaN. Factors that
    are used only `once` are not kept for other claims; given `lag`, they iterate on jumps to that accuracy.
    """
    pinned = None if pins is None else ~np.isnan(pins)
    if coupled or len(equations) > 1:
        factors = Jacobian(candidate, equations, coupled).factorise(pinned=pinned, lag=lag)
    elif once:
        operator = equations[0].operator
        factors = operator.matrix.factorise(operator.diagonal(equations[0].discount), pinned, lag)
    else:
        factors = equations[0].operator.factorise(equations[0].discount)
    if coupled:
        values = side_by_side([candidate.table(equation.name) for equation in equations])
    else:
        sources = side_by_side([equation.source for equation in equations])
        values = factors.solve(sources if pins is None else np.where(np.isnan(pins), sources, pins))
    if coupled or candidate.mesh.grid.rounding > candidate.task.numerics.tol / 100:  # or a step of iterative refinement
        residual = side_by_side([equation.residual(values[..., k]) for k, equation in enumerate(equations)])
        values = values + factors.solve(residual if pins is None else np.where(np.isnan(pins), residual, pins - values))
    solved = dict(candidate.values)
    for k, equation in enumerate(equations):
        solved[equation.name] = values[..., k]
    return candidate._replace(values=solved), Working(equations, factors)
