"""The cycles of any firms that restart, and the one life of those that do not."""

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.credit.process import Process
from pdecredit.errors import InputError
from pdecredit.problem.boundaries import LOWER, STOP, UPPER
from pdecredit.restructuring.cycles import Cycles
from pdecredit.restructuring.result import Restructuring, cycles_after_issue
from pdecredit.solution.solution import Solution, process_of
from pdecredit.solver.equilibrium import typical_state


def _process(firms: Solution, measure: str) -> Process:
    if firms.problem.second is not None:
        raise InputError("a population of firms takes one state variable, and this problem has two")
    if process_of(firms).is_timed(measure):
        raise InputError("a population of firms needs a motion and boundaries that are the same at all times")
    return process_of(firms)


def one_life(firms: Solution, measure: str, regime: int | None = None) -> Cycles:
    """A state that does not restart. Given a `regime`, it matters where it starts."""
    process, state, count = _process(firms, measure), firms.problem.state, len(firms.problem.regimes)
    if regime is not None and state.start is None:
        raise InputError(f"the law at a horizon is that from the start, so give {state.name} one")
    starts = np.full(count, process.solved.main.mesh.centre if process.solved else typical_state(process.problem, ()))
    sides = process.layout.sides_at(starts[:1], count)[0]
    if regime is not None and sides[regime] in process.stopping_sides:
        raise InputError(f"it has stopped at its start, {firms.problem.describe(regime, starts[0])}")
    ends, error = (
        (process.levels(side)[None] for side in (LOWER, UPPER)),
        0.0 if process.solved is None else firms.error,
    )
    return Cycles([process], np.zeros(count, dtype=int), starts, next(ends), next(ends), error, restarts=False)


def cycles_of(firms: Restructuring | Solution, restart_at: ArrayLike | None) -> Cycles:
    if isinstance(firms, Restructuring):
        if restart_at is not None:
            raise InputError("restart_at is not needed: after a default or a call, these firms issue afresh")
        return cycles_after_issue(firms)
    if not isinstance(firms, Solution):
        raise InputError(f"the firms must be a Restructuring or a Solution, not a {type(firms).__name__}")
    problem, process = firms.problem, _process(firms, "q")
    rules = problem.boundaries
    if not rules or STOP in rules or len(process.stopping_sides) < len(rules):
        raise InputError(
            "firms restart at a lower or an upper boundary; a stop region, a reflection or an impulse is not handled"
        )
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
