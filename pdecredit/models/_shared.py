"""What the models of a firm with debt and equity have in common."""

import math
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

import pdecredit as pc

_IN_CURRENCY = ("debt", "equity", "firm_value", "new_bond")
_DIFFERENCED = ("liquidity_beta",)
_NEVER_ZERO = ("default_boundary", "coupon", "coupon_rate", "principal")

Numbers = TypeVar("Numbers", float, pc.Array)


def firm_values(solution: pc.Solution, request: pc.Request, debt: pc.Estimate | None = None) -> dict[str, pc.Estimate]:
    """The boundary, debt, equity and leverage, and the risk-neutral default curve if there are horizons."""
    debt = solution["debt"](request.at) if debt is None else debt
    equity = solution["equity"](request.at)
    leverage = pc.propagate(lambda owed, owned: owed / (owed + owned), debt, equity)
    values = {"default_boundary": solution.lower, "debt": debt, "equity": equity, "leverage": leverage}
    if len(request.horizons):
        values["default_probability_q"] = solution.default_probability(request.horizons, request.at)
    return values


def spread_curve(spread: Callable[[pc.Array], pc.Estimate], horizons: pc.Array) -> pc.Estimate:
    """The spread at each horizon. At a horizon of 0 there is a default probability, but no spread."""
    found = spread(np.where(horizons > 0, horizons, horizons.max() or 1.0))
    return found * np.where(horizons > 0, 1.0, np.nan)


def sized(values: Mapping[str, pc.Estimate], face: float) -> pc.Values:
    """Claims near zero are held to `tol` of the debt's face, and ratios to `tol` of 1."""
    sizes = dict.fromkeys(_IN_CURRENCY, face) | dict.fromkeys(_DIFFERENCED, math.inf) | dict.fromkeys(_NEVER_ZERO, 0.0)
    return {name: pc.Value(value, sizes.get(name, 1.0)) for name, value in values.items()}


def at_optimum(optimum: pc.Optimum, report: Callable[..., Mapping[str, pc.Estimate]]) -> pc.Values:
    """The report at the best choice. On a flat objective that choice, and all that follows from it, may miss `tol`."""
    return {name: pc.Value(value, math.inf) for name, value in optimum.evaluate(report).items()}


def tighter_for_curves(request: pc.Request) -> float:
    """A default curve magnifies the boundary's error by about its slope in logs."""
    return 10.0 if len(request.horizons) else 1.0


def tighter_for_search(request: pc.Request) -> float:
    """A flat peak shows only below about 1e-8 of firm value, whatever `tol` is, and 1e-10 is near rounding."""
    tol = request.numerics.tol
    return tol / min(max(tol / 30, 1e-10), 1e-8)


def settled(name: str, value: Numbers | str) -> Numbers:
    """A parameter that a problem needs as a number."""
    if isinstance(value, str):
        raise pc.InputError(f'{name} is "{value}", which takes many problems to find; pass the model to run')
    return value


def solve_with_default(
    request: pc.Request, problem: pc.Problem, at: pc.Array, tighter: float, *, boundary_guess: float
) -> pc.Solution:
    """Solve, preferring the papers' equilibrium, which has a default boundary.

    If riskless debt would sell so far above par that rolling it over pays the coupons, never defaulting is an
    equilibrium too. It is returned only when no other is found.
    """
    solution = request.solve(problem, at=at, tighter=tighter)
    if solution.lower.value.any():
        return solution
    guided = pc.Problem(
        problem.state if problem.second is None else [problem.state, problem.second],
        problem.regimes if problem.has_regimes else None,
        claims=problem.claims,
        lower=pc.ChosenBy("equity", guess=boundary_guess),
        scalars=problem.scalars,
        physical=problem.physical,
        correlation=problem.correlation,
    )
    request.solution = None
    try:
        return request.solve(guided, at=at, tighter=tighter)
    except pc.SolveError:
        request.solution = solution
        return solution
