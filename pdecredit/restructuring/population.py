"""The cycles of any firms that restart."""

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.errors import InputError
from pdecredit.problem.boundaries import LOWER, STOP, UPPER
from pdecredit.restructuring.cycles import Cycles
from pdecredit.restructuring.result import Restructuring, cycles_after_issue
from pdecredit.solution.solution import Solution, process_of


def cycles_of(firms: Restructuring | Solution, restart_at: ArrayLike | None) -> Cycles:
    if isinstance(firms, Restructuring):
        if restart_at is not None:
            raise InputError("restart_at is not needed: after a default or a call, these firms issue afresh")
        return cycles_after_issue(firms)
    if not isinstance(firms, Solution):
        raise InputError(f"the firms must be a Restructuring or a Solution, not a {type(firms).__name__}")
    if firms.problem.second is not None:
        raise InputError("a population of firms takes one state variable, and this problem has two")
    problem, process = firms.problem, process_of(firms)
    rules = problem.boundaries
    if not rules or STOP in rules or len(process.stopping_sides) < len(rules):
        raise InputError(
            "firms restart at a lower or an upper boundary; a stop region, a reflection or an impulse is not handled"
        )
    if process.is_timed("q"):
        raise InputError("firms that restart need a motion and boundaries that are the same at all times")
    restart_at = problem.state.start if restart_at is None else restart_at
    if restart_at is None:
        raise InputError("say where firms start again with restart_at=..., or give the state a start")
    starts, lower, upper = problem.per_regime(restart_at, "restart_at"), process.levels(LOWER), process.levels(UPPER)
    low, high = problem.state.limits
    if (outside := (starts <= np.maximum(lower, low)) | (starts >= np.minimum(upper, high))).any():
        regime = int(outside.argmax())
        raise InputError(
            f"restart_at must lie between the boundaries, unlike {problem.describe(regime, starts[regime])}"
        )
    error = 0.0 if process.solved is None else firms.error
    return Cycles([process], np.zeros(len(starts), dtype=int), starts, lower[None], upper[None], error)
