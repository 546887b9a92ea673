"""Solves that are accurate enough to take differences of."""

from pdecredit.errors import SolveError
from pdecredit.limits import MIN_TOL
from pdecredit.runs.result import Result
from pdecredit.runs.run import run
from pdecredit.runs.spec import Spec

_TIGHTER = 100.0
_TIGHTEST = 100 * MIN_TOL


def tightened(spec: Spec) -> tuple[Spec, Result]:
    """The spec with a tighter tolerance if the model can meet one, and its result.

    A model that asks for a loose tolerance by default is costly to refine, so it is left as it is.
    """
    numerics = spec.build_numerics()
    if numerics.adaptive and numerics.tol > _TIGHTEST and spec.model.default_tol <= 1e-6:
        tighter = spec.with_numerics({"tol": max(numerics.tol / _TIGHTER, _TIGHTEST)})
        try:
            return tighter, run(tighter)
        except SolveError:
            pass
    return spec, run(spec)
