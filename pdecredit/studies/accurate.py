"""Solves for studies: from a neighbour's solution, and accurate enough to take differences of."""

from contextlib import suppress
from typing import NamedTuple

from pdecredit.accuracy import tape
from pdecredit.errors import SolveError
from pdecredit.limits import MIN_TOL
from pdecredit.modelling.functions import FunctionModel
from pdecredit.runs.result import Result
from pdecredit.runs.run import run
from pdecredit.runs.spec import Spec
from pdecredit.studies.two_states import axes_in_two_states

_TIGHTER = 100.0
_SLOW_ORDER = 2
_TIGHTEST = 100 * MIN_TOL


def run_from(spec: Spec, neighbour: Result | None) -> Result:
    """Start from a neighbour's solution, which only saves time: a spec fails only if it also fails from cold."""
    if neighbour is not None and neighbour.solution is not None:
        with suppress(SolveError):
            return run(spec, guess=neighbour)
    return run(spec)


class Centre(NamedTuple):
    """A spec and its result, with the tape of its solves if they can be replayed."""

    spec: Spec
    result: Result
    tape: tape.Tape | None

    @property
    def tol(self) -> float:
        return self.spec.build_numerics().tol


def centred(spec: Spec) -> Centre:
    with tape.recording() as recorded:
        result = run(spec)
    return Centre(spec, result, None if recorded.spoilt else recorded)


def tightened(spec: Spec) -> Centre:
    """The spec with a tighter tolerance if the model can meet one, and its result.

    A model that asks for a loose tolerance by default is costly to refine, so it is left as it is. A function
    cannot ask, so its problem is left if it converges slowly, as with early exercise, or is a fixed point. So is
    any with two states.
    """
    if axes_in_two_states(spec):
        return centred(spec)
    numerics = spec.build_numerics()
    plain = centred(spec) if issubclass(spec.model, FunctionModel) else None
    solution = plain.result.solution if plain else None
    if solution is None:
        is_slow = spec.model.default_tol > 1e-6
    else:
        is_slow = solution.problem.second is not None or (
            bool(solution.problem.claims) and solution.order <= _SLOW_ORDER
        )
    if numerics.adaptive and numerics.tol > _TIGHTEST and not is_slow:
        with suppress(SolveError):
            return centred(spec.with_numerics({"tol": max(numerics.tol / _TIGHTER, _TIGHTEST)}))
    return plain or centred(spec)
