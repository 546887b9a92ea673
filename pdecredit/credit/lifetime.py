"""The expected time to default."""

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.credit.process import Process
from pdecredit.errors import InputError
from pdecredit.estimate import Estimate
from pdecredit.problem.claims import Claim
from pdecredit.problem.means import net_drift
from pdecredit.problem.probe import Probe
from pdecredit.problem.problem import Problem
from pdecredit.problem.queries import checked_states, shaped
from pdecredit.solver.solved import solve_problem


def expected_default_time(process: Process, at: ArrayLike, measure: str, side: int) -> Estimate:
    """Infinite if the firm can leave some other way, or if the state does not drift back from an open end."""
    if process.problem.second is not None:
        raise InputError("expected_default_time takes one state variable; with two, use the default curve")
    points = checked_states(process.problem.state, at)
    if process.is_timed(measure):
        raise InputError("the process changes with time, so it has no expected default time; use its default curve")
    problem = process.with_claims({"time": Claim(discount=0.0, flow=1.0, far_slope=0.0)}, measure)
    if len(process.stopping_sides) > 1 or not _returns(process, problem):
        defaulted = process.layout.sides_at(points.ravel(), len(problem.regimes)) == side
        return shaped(problem, Estimate(np.where(defaulted, 0.0, np.inf)), points)
    solved = solve_problem(problem, process.numerics, points)
    time, slope = (solved.table("time", points.ravel(), order) for order in (0, 1))
    shift = process.boundary_error() * (points.reshape(-1, 1) if problem.state.positive else 1)
    return shaped(problem, Estimate(time.value, time.error + np.abs(slope.value) * shift), points)


def _returns(process: Process, problem: Problem) -> bool:
    state, regimes = problem.state, problem.regimes
    knots = [edge.position for edge in process.layout.edges if np.isfinite(edge.position)]
    if not knots:
        return False
    for direction, knot in ((-1, min(knots)), (1, max(knots))):
        far = np.array([[knot * 1e6**direction if state.positive else knot + direction * 1e3 * (1 + abs(knot))]])
        if not state.limits[0] < far.item() < state.limits[1] or process.layout.sides_at(far[0], len(regimes)).any():
            continue
        if direction * net_drift(problem, Probe(problem, {}, far).state()) >= 0:
            return False
    return True
