"""Checking a firm's problem and policy, and making the first trial."""

import math
from typing import Any

import numpy as np

from pdecredit.accuracy.numerics import Numerics
from pdecredit.arrays import Array
from pdecredit.errors import InputError, warn
from pdecredit.problem.boundaries import LOWER, Impulse, Reflecting
from pdecredit.problem.elaboration import elaborated
from pdecredit.problem.plan import make_plan
from pdecredit.problem.probe import Probe, first_scalars
from pdecredit.problem.problem import Problem
from pdecredit.problem.regimes import rate_parts
from pdecredit.problem.view import evaluate
from pdecredit.restructuring.terms import DEBT, EQUITY, FIRM_VALUE, PAR, Setting, Terms, has_given_default, issued
from pdecredit.solver.equilibrium import Wanted, find_equilibrium

_MODEST = 5.0  # the first state at issue, over the default boundary
_PATIENT = 2.5  # the first restructuring boundary, over the state at issue


def prepare(
    problem: Problem, numerics: Numerics, issuance_cost: float, coupon: Any, ratio: Any, reference: str | int
) -> tuple[Setting, Terms]:
    _check_problem(problem, numerics)
    count, place = len(problem.regimes), problem.regimes.index(reference)
    start = None if _is_optimal(coupon, "coupon") else 1 / _coupons(problem, coupon)
    upper = None if _is_optimal(ratio, "restructuring_ratio") else _ratios(ratio, count)
    if not (isinstance(issuance_cost, int | float) and 0 <= issuance_cost < 1):
        raise InputError(f"issuance_cost must be at least 0 and below 1, not {issuance_cost!r}")
    if upper is None:
        if issuance_cost == 0:
            raise InputError("issuance_cost must be above 0, or the firm would restructure continuously")
        _check_reachable(problem, place)
    elif start is not None and (early := upper.diagonal() <= start).any():
        raise InputError(
            f"coupon times restructuring_ratio must be above 1 in the regime of issue, or the debt is called as it "
            f"is sold; it is {(upper.diagonal() / start)[early][0]:.4g}"
        )
    guess = _consol(problem)
    trial = issued(problem, guess, np.full(count, guess), np.ones(count) if upper is None else upper.min(axis=0))
    plan = make_plan(elaborated(trial), first_scalars(trial), 1.0)
    direct = (
        plan.direct
        and plan.all_differentiable
        and not (plan.motion_reads - problem.scalars.keys() or trial.has_conditions)
    )
    direct &= elaborated(trial) is trial and getattr(problem.lower, "covenant", None) is None
    direct &= all(block.method == "perpetual" for block in plan.blocks)
    _warn_unless_scaling(trial)
    never_called = issued(problem, guess, np.full(count, guess), np.full(count, math.inf))
    static = find_equilibrium(never_called, Numerics(tol=0.05, order=4, domain=numerics.domain), Wanted((1.0,)))
    lower = np.zeros(count)
    for edge in static.refined.level.front.mesh.layout.edges:
        lower[edge.regime] += edge.position if edge.side == LOWER else 0.0
    if not np.isfinite(lower).all():
        raise InputError("equity is worthless at every cash flow in some regime, so no debt can be issued")
    chooses = start is None, upper is None
    start, table, upper = _first_policy(problem, start, lower, upper)
    solvent = np.maximum(start, 2 * lower)
    debt, equity = (static.refined.level.at(name, solvent).diagonal() for name in (DEBT, EQUITY))
    if not min(debt.min(), equity.min()) > 0:
        raise InputError("debt and equity must both have a positive value at issue; check their flows")
    terms = Terms(start, debt, ((1 - issuance_cost) * debt + equity) / solvent, table, upper)
    assert static.scales is not None
    return Setting(problem, plan, direct, numerics, static.scales, issuance_cost, place, *chooses), terms


def _first_policy(
    problem: Problem, start: Array | None, lower: Array, upper: Array | None
) -> tuple[Array, Array, Array]:
    """Modest debt, because the firm's value may peak again at heavy debt."""
    count, free = len(lower), not has_given_default(problem)
    ceiling = np.full((count, count), math.inf) if upper is None else upper
    if start is None:
        floor = np.where(lower > 0, lower, lower.max() or 0.2)
        if free:
            floor = np.minimum(floor, 0.5 * ceiling.diagonal())
        start = np.minimum(_MODEST * floor, floor**0.4 * ceiling.diagonal() ** 0.6)
    if upper is None:
        upper = np.tile(_PATIENT * np.maximum(start, lower), (count, 1))
    table = np.tile(lower, (count, 1))
    if free:
        table = np.minimum(table, 0.8 * upper)
        np.fill_diagonal(table, np.minimum(table.diagonal(), 0.8 * start))
    elif (lower >= start).any() or (table >= upper).any():
        raise InputError("lower must lie below 1 / coupon and below restructuring_ratio")
    return start, table, upper


def _check_problem(problem: Problem, numerics: Numerics) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"restructure takes a Problem, not a {type(problem).__name__}")
    if problem.second is not None:
        raise InputError("restructure takes one state variable, and this problem has two")
    if numerics.second_space is not None:
        raise InputError("second_space is for a second state, and this problem has one state")
    lower = problem.lower
    faults = {
        "its state must be positive and unbounded": not problem.state.positive or problem.state.limits != (0, math.inf),
        f"it needs claims named {DEBT!r} and {EQUITY!r}": not {DEBT, EQUITY} <= problem.claims.keys(),
        "leave out upper, which restructuring_ratio sets": problem.upper is not None,
        "it cannot have a stop region": problem.stop is not None,
        f"leave {PAR!r} and {FIRM_VALUE!r} to restructure": bool(
            {PAR, FIRM_VALUE} & {*problem.scalars, *problem.claims}
        ),
        "it needs a lower boundary at which the firm defaults": lower is None
        or isinstance(lower, Reflecting | Impulse),
        'it needs the scheme "fitted"': numerics.scheme != "fitted",
    }
    for fault, holds in faults.items():
        if holds:
            raise InputError(f"this problem cannot be restructured: {fault}")


def _warn_unless_scaling(problem: Problem) -> None:
    """Every issue is the first one rescaled, so whatever depends on the state depends on the coverage."""
    x = np.geomspace(1e-2, 1e3, 41)[:, None]
    state, rates = Probe(problem, first_scalars(problem), x).state(), {}
    for dynamics in filter(None, (problem.state, problem.physical and problem.physical.state)):
        drift, volatility = dynamics.coefficients(state)
        jump_rate = evaluate(dynamics.jumps.rate if dynamics.jumps else 0.0, state, "the jump rate")
        for what, table in {"growth": drift / x, "volatility": volatility / x, "jump rate": jump_rate}.items():
            if not np.allclose(table, table[0], rtol=1e-9, atol=1e-12):
                rates[what] = table
    if rates:
        warn(
            f"the {' and '.join(rates)} of {problem.state.name} vary with it, but restructure rests on scaling: s.x is "
            "the cash flow over the coupon, and is reset at each issue. These dynamics follow that coverage, and not "
            "the cash flow itself"
        )


def _check_reachable(problem: Problem, reference: int) -> None:
    from scipy.sparse.csgraph import breadth_first_order

    names = problem.regimes.names
    generator, functions = rate_parts(problem.regimes)
    possible = generator > 0
    for pair in functions:
        possible[pair] = True
    reached = breadth_first_order(possible, reference, return_predecessors=False)
    for regime in sorted(set(range(len(names))) - set(reached.tolist())):
        raise InputError(
            f"regime {names[regime]!r} is never reached from reference_regime {names[reference]!r}, so nothing "
            "determines its restructuring boundary; choose another reference_regime, or give restructuring_ratio"
        )


def _is_optimal(choice: Any, what: str) -> bool:
    if isinstance(choice, str) and choice != "optimal":
        raise InputError(f'{what} must be "optimal" or numbers, not {choice!r}')
    return isinstance(choice, str)


def _coupons(problem: Problem, coupon: Any) -> Array:
    coupons = problem.per_regime(coupon, "coupon")
    if not 1e-6 <= coupons.min() <= coupons.max() <= 1e6:
        raise InputError(f"coupon must be between 1e-06 and 1e+06 times the cash flow, not {coupon}")
    return coupons


def _ratios(ratio: Any, count: int) -> Array:
    try:
        table = np.array(np.broadcast_to(np.asarray(math.inf if ratio is None else ratio, dtype=float), (count, count)))
    except (TypeError, ValueError):
        raise InputError(
            f"restructuring_ratio must be a number, one for each of the {count} regime(s), or a square table"
        ) from None
    if not ((table >= 1e-6) & ((table <= 1e12) | (table == math.inf))).all():
        raise InputError(f"restructuring_ratio must be between 1e-06 and 1e+12, or infinite, not {ratio}")
    return table


def _consol(problem: Problem) -> float:
    """A rough value of a coupon of 1, which stands in for the par and the firm's value until there are some."""
    discount = problem.claims[EQUITY].discount
    return 0.7 / max(0.05 if callable(discount) else float(np.mean(np.asarray(discount))), 0.02)
