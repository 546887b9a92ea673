"""What is reported of a solution that a user's function returned, and at which states."""

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.modelling.request import Request, Value, Values
from pdecredit.problem.problem import Problem, states_of
from pdecredit.problem.view import At
from pdecredit.refinancing.solution import RefinancingSolution
from pdecredit.restructuring.result import Restructuring
from pdecredit.solution.solution import Solution, process_of
from pdecredit.solution.two_state_solution import TwoStateSolution

SOLUTIONS = (Solution, Restructuring, RefinancingSolution, TwoStateSolution)
_SEVERAL = "list several as at under [report]"


class Answered(Request):
    """A request whose `solution` is already known."""

    def solve(self, problem: Problem, *, at: At | None = None, tighter: float = 1.0) -> Solution:
        assert self.solution is not None
        return self.solution


def reported_states(solution: Solution, at: Array, function: str) -> Array:
    """The spec's states, or else the start. A study has no axis to show that the function wanted others."""
    solved, states = process_of(solution).solved, states_of(solution.problem)
    wanted = (solved.main.task.focus, solved.main.task.second_focus) if solved else ()
    for state, levels in list(zip(states, wanted, strict=False))[bool(len(at)) :]:
        if set(levels) - {state.start}:
            raise InputError(
                f"{function} solves at other levels of {state.name} than its start, which is where values are "
                f"reported; give one level as the start, or {_SEVERAL}"
            )
    return at if len(at) or states[0].start is None else np.array([states[0].start], dtype=float)


def summary_values(
    solution: Restructuring | RefinancingSolution | TwoStateSolution, request: Request, function: str
) -> Values:
    """What the summary shows, and the default curves. What rests on a flat optimum cannot promise `tol`."""
    at: list[Array] = []
    if isinstance(solution, RefinancingSolution):
        if not len(request.at):
            request.at = np.array(solution._overview().labels["at"])
            if len(request.at) > 1:
                raise InputError(f"{function} solves at {len(request.at)} states; give it one, or {_SEVERAL}")
        if len(request.horizons) and not len(request.at):
            raise InputError(f"a default curve needs a current state: have {function} give refinance its at")
        solution.choice(request.at)
        at, problem = [request.at], solution._issuer.problem
    elif len(request.at):
        raise InputError(f"at is not used: {function} returns a {type(solution).__name__}, which has its own states")
    else:
        problem = solution.problem  # type: ignore[assignment]
    overview = solution._overview()
    request.labels = {axis: points for axis, points in overview.labels.items() if axis != "at"}
    request.surfaces = solution.to_xarray
    found = {name.replace(" boundary", "_boundary"): value for name, value in overview.values.items()}
    if len(request.horizons):
        found["default_probability_q"] = solution.default_probability(request.horizons, *at)
        if not isinstance(solution, TwoStateSolution) and problem.physical:
            found["default_probability_p"] = solution.default_probability(request.horizons, *at, measure="p")
    return {name: Value(value, np.inf) for name, value in found.items()}
