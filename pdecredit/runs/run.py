"""`run`: from a spec to a result whose every value meets the tolerance, or is listed as missing it."""

from dataclasses import replace

import numpy as np

from pdecredit.accuracy import tape
from pdecredit.errors import InputError, SolveError
from pdecredit.estimate import Estimate
from pdecredit.limits import MIN_TOL
from pdecredit.modelling.model import Model, descriptions_of
from pdecredit.modelling.request import Request, Value, Values
from pdecredit.runs.result import Result
from pdecredit.runs.spec import Spec, SpecLike, read_spec
from pdecredit.solution.solution import Solution
from pdecredit.solution.tables import missing, relative_error

_ATTEMPTS = 4


def run(spec: SpecLike, *, guess: Result | None = None) -> Result:
    """Solve a spec: a TOML file, a mapping of the same shape, a shipped model's name, a `Model`, a `Problem`, or a
    function whose keyword arguments are the parameters and which returns a `Problem`, or which also takes
    `numerics` and returns a solution.

    `guess` is the result of a similar spec to start from. Raises InputError, naming the parameter at fault, or
    SolveError, saying why no verified answer was reached.
    """
    checked = read_spec(spec)
    model, numerics = checked.build(), checked.build_numerics()
    current = model._current_state()
    at = checked.at if checked.at is not None else np.array([] if current is None else [current], dtype=float)
    earlier: Solution | None = guess.solution if guess else None
    working = numerics
    for _ in range(_ATTEMPTS):
        tape.rewind()
        request = Request(at, checked.horizons, working, earlier)
        values = model.values(request)
        excess, name = _worst_excess(values, numerics.tol)
        if excess <= 1 or not numerics.adaptive or tape.is_replaying():
            return _result(checked, model, request, values, None if request.solution is earlier else request.solution)
        if working.tol == MIN_TOL:
            break
        working, earlier = replace(working, tol=max(working.tol / (3 * excess), MIN_TOL)), request.solution
    raise SolveError(
        f"tol = {numerics.tol:g} was not reached: the error in {name} is {excess:.2g} times too large. Loosen tol"
    )


def _worst_excess(values: Values, tol: float) -> tuple[float, str]:
    worst = 0.0, ""
    for name, value in values.items():
        estimate, size = value if isinstance(value, Value) else (value, None)
        if not isinstance(estimate, Estimate):
            raise InputError(
                f"the reported value {name!r} must be an Estimate; wrap an exact number as Estimate(number)"
            )
        worst = max(worst, (relative_error(estimate, size) / tol, name))
    return worst


def _is_exempt(value: Value) -> bool:
    return isinstance(value.size, float) and value.size == np.inf


def _result(spec: Spec, model: Model, request: Request, values: Values, solution: Solution | None) -> Result:
    names = model.regime_names()
    if names is None and solution is not None and solution.problem.has_regimes:
        names = solution.problem.regimes.names
    labels = {"regime": list(names or ()), "at": request.at.tolist(), "horizon": request.horizons.tolist()}
    exempt = {name: v.estimate for name, v in values.items() if isinstance(v, Value) and _is_exempt(v)}
    numerics = spec.build_numerics() if exempt else None
    return Result(
        model=spec.model_name,
        parameters=model.parameters(),
        values={name: value.estimate if isinstance(value, Value) else value for name, value in values.items()},
        labels={axis: points for axis, points in labels.items() if points} | request.labels,
        state=model.state or (solution.problem.state.name if solution else "at"),
        state_name=solution.problem.state.name if solution else "",
        second_at=request._second_at,
        spec=spec,
        surfaces=request.surfaces or (solution.to_xarray if solution and solution.problem.claims else None),
        solution=solution,
        descriptions=descriptions_of(spec.model),
        run_again=run,
        missed=missing(numerics.tol, exempt) if numerics and numerics.adaptive else {},
    )
