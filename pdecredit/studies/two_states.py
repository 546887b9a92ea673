"""Whether a model has two states, which changes what a study of it can afford."""

from typing import NamedTuple

from pdecredit.errors import InputError, SolveError
from pdecredit.problem.problem import Problem
from pdecredit.runs.spec import Spec
from pdecredit.solution.two_state_problem import TwoStateProblem


class Axes(NamedTuple):
    """The names of a model's two states, and whether anything that it reports is marched in time."""

    first: str
    second: str
    has_time: bool


def axes_in_two_states(spec: Spec) -> Axes | None:
    """None for one state, and for a model that states no single problem."""
    try:
        problem: object = spec.build().problem()
    except (InputError, SolveError):
        return None
    if not isinstance(problem, Problem | TwoStateProblem) or problem.second is None:
        return None
    first = problem.state if isinstance(problem, Problem) else problem.first
    has_time = bool(len(spec.horizons)) or any(claim.maturity for claim in problem.claims.values())
    return Axes(first.name, problem.second.name, has_time)
