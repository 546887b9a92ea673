"""What the claim that chooses a boundary gains by not using it."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.equations.candidate import Candidate
from pdecredit.mesh.layout import facing
from pdecredit.problem.boundaries import SIDES, ChosenBy, chooser
from pdecredit.problem.view import evaluate


def advantage(candidate: Candidate, side: int) -> tuple[Array, Array]:
    """What the chooser of a boundary is worth beyond stopping (or being pushed back), and the rounding in that."""
    rule, grid = candidate.problem.boundaries[side], candidate.grid
    name = chooser(rule)
    assert name is not None
    values = candidate.values[name]
    if isinstance(rule, ChosenBy):
        field = f"at_{SIDES[side]}"
        payoff = evaluate(getattr(candidate.problem.claims[name], field), candidate.state(), f"the {field} of {name!r}")
        return sign(rule) * (values - payoff), 1e-12 * np.abs(values)
    slope = candidate.problem.per_regime(rule.slopes.get(name, 0.0), f"the slope of {name!r}")
    if grid.monotone:
        inward = np.clip(np.arange(len(grid)) + facing(side), 0, len(grid) - 1)
        return values - values[inward] - slope * (grid.x - grid.x[inward])[:, None], 1e-12 * np.abs(values)
    length = candidate.mesh.unit(candidate.mesh.x)
    return facing(side) * (slope - grid.derivative(values, 1)) * length, 1e-13 * np.abs(values) * length / grid.spacing


def sign(rule: object) -> int:
    """1 for a chooser who maximises, and -1 for one who minimises."""
    return -1 if isinstance(rule, ChosenBy) and rule.minimise else 1
