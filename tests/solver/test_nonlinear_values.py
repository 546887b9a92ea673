"""Price ratios, contracts and capital structures whose equations are nonlinear in the values or the unknowns."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pdecredit as pc
from tests.by_hand import Between, Chebyshev, integrate, zero_of
from tests.honesty import assert_close


def ratio_by_collocation(drift, variance, discount, tilt, ends, at):
    """The drift points inwards at both ends, so a polynomial needs no condition there."""
    found = []
    for count in (14, 18):
        grid = Chebyshev(*ends, count)
        generator = grid.generator(drift(grid.x), np.sqrt(variance(grid.x)))

        def equation(logs, grid=grid, generator=generator):
            square = (1 + tilt) * variance(grid.x) / 2 * (grid.first @ logs) ** 2
            return np.exp(-logs) - discount(grid.x) + generator @ logs + square

        found.append(np.exp(grid.reading(at) @ zero_of(equation, np.full(count, 4.0))))
    return found[1], np.abs(found[1] - found[0]).max() + 1e-9


RATIOS = {
    "long-run risk": (
        lambda x: 0.2 * (0.02 - x),
        lambda x: 1.6e-4 + 0 * x,
        lambda x: 0.025 - x / 3,
        -22.0,
        (-0.2, 0.24),
        {},
    ),
    "disasters": (
        lambda x: 0.1 * (0.03 - x),
        lambda x: 0.06**2 * x,
        lambda x: 0.012 + 0.06 * x,
        -18.0,
        (0.0, 0.6),
        {"limits": (0, np.inf)},
    ),
}


@pytest.mark.parametrize("guess", [None, 30.0, lambda s: 60 + 10 * np.tanh(s.x)], ids=["none", "number", "function"])
@pytest.mark.parametrize("economy", RATIOS)
def test_a_wealth_ratio_that_divides_by_itself(economy, guess):
    """The equations of Bansal and Yaron (2004) and of Wachter (2013)."""
    drift, variance, discount, tilt, ends, where = RATIOS[economy]

    def flow(s):
        return 1 + tilt * variance(s.x) / 2 * s.slope("ratio") ** 2 / s.ratio

    state = pc.Diffusion(lambda s: drift(s.x), lambda s: np.sqrt(variance(s.x)), start=0.025, **where)
    claims = {"ratio": pc.Claim(discount=lambda s: discount(s.x), flow=flow, guess=guess)}
    at = [0.0, 0.025, 0.07]
    reference, doubt = ratio_by_collocation(drift, variance, discount, tilt, ends, at)
    assert_close(pc.solve(pc.Problem(state, claims=claims))["ratio"](at), reference, doubt=doubt)


@pytest.mark.parametrize("habit", [0.045, 0.057, 0.07])
def test_a_volatility_that_vanishes_at_a_limit_only_to_rounding(habit):
    """The surplus ratio of Campbell and Cochrane (1999), with the flow that makes the value 20 + exp(x / 2)."""

    def volatility(s):
        return 0.012 * (np.sqrt(1 - 2 * s.x) / habit - 1)

    def flow(s):
        return 0.05 * 20 + (0.05 + 0.12 * s.x / 2 - volatility(s) ** 2 / 8) * np.exp(s.x / 2)

    top = (1 - habit**2) / 2
    surplus = pc.Diffusion(lambda s: -0.12 * s.x, volatility, limits=(-np.inf, top), start=0.0)
    solution, x = (
        pc.solve(pc.Problem(surplus, claims={"ratio": pc.Claim(discount=0.05, flow=flow)})),
        np.array([-1, 0, top]),
    )
    assert_close(solution["ratio"](x), 20 + np.exp(x / 2))


@pytest.mark.parametrize("guess", [[2.5, -2.5], lambda s: np.array([2.5, -2.5]) + 0 * s.x], ids=["list", "function"])
def test_a_guess_by_regime_picks_among_solutions(guess):
    """The value solves v = v - (v - 3)(v + 3)v / 100, and both 3 and -3 are stable."""
    claim = pc.Claim(discount=0.1, flow=lambda s: 0.1 * s.worth - (s.worth**2 - 9) * s.worth / 100, guess=guess)
    apart = pc.Regimes(generator=np.zeros((2, 2)))
    solution = pc.solve(pc.Problem(pc.Diffusion(lambda s: -s.x, 0.3), apart, claims={"worth": claim}))
    assert_close(solution["worth"](0.0), [3, -3])


def test_a_controls_guess_may_differ_by_regime():
    wealth = pc.GeometricBrownian(lambda s: np.array([0.02, 0.05]) - s.spent, 0.1, start=1.0)
    problem = pc.Problem(
        wealth,
        pc.Regimes(generator=np.zeros((2, 2))),
        claims={"welfare": pc.Claim(discount=0.06, flow=lambda s: -1 / (s.spent * s.x))},
        controls={"spent": pc.Control("welfare", rule=lambda s: s.slope("welfare") ** -0.5 / s.x, guess=[0.02, 0.07])},
    )
    assert_close(pc.solve(problem)["spent"](1.0), (0.06 + np.array([0.02, 0.05]) - 0.1**2) / 2, 1e-3)


@pytest.mark.slow
def test_a_contract_with_hidden_effort():
    """Sannikov (2008): utility is the root of pay, and effort a costs a^2 / 2 + a / 2. By shooting from retirement."""
    rate, noise = 0.08, 1.1

    def curvature(promise, profit, slope):
        pay = min(slope, 0) ** 2 / 4
        level = profit + pay - slope * (promise - np.sqrt(pay)) + 0.5 + slope / 8
        incentive = max(2 * level, 0.5)
        return (level / incentive**2 - 1 / incentive - slope / 2) / (rate * noise**2 / 2)

    def from_retirement(promise):
        return integrate(lambda x, y: [y[1], curvature(x, *y)], promise, 0, [-(promise**2), -2 * promise])

    retirement = brentq(lambda promise: from_retirement(promise)(0)[0], 0.3, 0.95, xtol=1e-12)
    promise = pc.Diffusion(
        lambda s: rate * (s.x - np.sqrt(s.pay) + s.effort * (s.effort + 1) / 2),
        lambda s: rate * noise * (s.effort + 0.5),
    )
    problem = pc.Problem(
        promise,
        claims={
            "profit": pc.Claim(discount=rate, flow=lambda s: rate * (s.effort - s.pay), at_upper=lambda s: -(s.x**2))
        },
        controls={
            "effort": pc.Control("profit", between=(0, 4)),
            "pay": pc.Control("profit", rule=lambda s: np.minimum(s.slope("profit"), 0) ** 2 / 4),
        },
        lower=0.0,
        upper=pc.ChosenBy("profit", covenant=1.0),
    )
    solution, at = pc.solve(problem, tol=1e-5), np.array([0.1, 0.4])
    assert_close(solution.upper, retirement, 1e-3, doubt=1e-8)
    assert_close(solution["profit"](at), from_retirement(retirement)(at)[0], 1e-3, doubt=1e-8)


@pytest.mark.parametrize("priority", [False, True])
def test_a_par_coupon_and_a_fair_drift_with_recapitalisation(priority):
    """Fischer, Heinkel and Zechner (1989), in assets over debt. Absolute priority adds kinks that do not bind."""
    rate, volatility, start, top = 0.02, 0.25, 1.8, 3.0

    def exact(coupon, growth, default):
        debt = Between(growth, volatility, rate, 0.7 * coupon, 0, (default, top), (default - 0.08, 1))
        return debt, Between(growth, volatility, rate, -0.55 * coupon, 0, (default, top), (0, top - 1))

    def conditions(unknowns):
        debt, equity = exact(*unknowns)
        return [debt(start) - 1, equity(start) + 1 - start - 0.015, equity.slope(unknowns[2])]

    coupon, growth, default = zero_of(conditions, [0.05, 0.015, 0.55])
    recovered = (lambda s: np.clip(s.x - 0.08, 0, 1)) if priority else (lambda s: s.x - 0.08)
    left = (lambda s: np.maximum(s.x - 1.08, 0)) if priority else 0.0
    problem = pc.Problem(
        pc.GeometricBrownian(lambda s: s.growth, volatility, start=start),
        claims={
            "debt": pc.Claim(discount=rate, flow=lambda s: 0.7 * s.coupon, at_lower=recovered, at_upper=1.0),
            "equity": pc.Claim(
                discount=rate, flow=lambda s: -0.55 * s.coupon, at_lower=left, at_upper=lambda s: s.x - 1
            ),
        },
        scalars={
            "coupon": pc.Unknown(lambda s: s.value("debt", at=start) - 1, guess=0.04),
            "growth": pc.Unknown(lambda s: s.value("equity", at=start) + 1 - start - 0.015, guess=0.01),
        },
        lower=pc.ChosenBy("equity"),
        upper=top,
    )
    solution = pc.solve(problem)
    assert_close(solution.scalar("coupon"), coupon)
    assert_close(solution.scalar("growth"), growth)
    assert_close(solution.lower, default)


def test_investment_under_a_contract():
    """DeMarzo, Fishman, He and Wang (2012), per unit of capital, by shooting from the payment barrier."""

    def investment(promise, value, slope):
        return (value - promise * slope - 1) / 2.5

    def curvature(promise, value, slope):
        invested = investment(promise, value, slope)
        flow = 0.19 - invested - 1.25 * invested**2
        return 2 * ((0.17 - invested) * value - flow - (0.18 - invested) * promise * slope) / 0.06**2

    def at_liquidation(top):
        most = brentq(lambda value: curvature(top, value, -1), 1 - top, 1.425 - top, xtol=1e-15)
        return integrate(lambda x, y: [y[1], curvature(x, *y)], top, 0, [most, -1])(0)[0]

    firm = pc.Claim(
        discount=lambda s: 0.17 - s.invested, flow=lambda s: 0.19 - s.invested - 1.25 * s.invested**2, at_lower=0.9
    )
    problem = pc.Problem(
        pc.Diffusion(lambda s: (0.18 - s.invested) * s.x, 0.06, start=0.2),
        claims={"firm": firm},
        controls={"invested": pc.Control("firm", rule=lambda s: investment(s.x, s.firm, s.slope("firm")))},
        lower=0.0,
        upper=pc.Reflecting(chosen_by="firm", slopes={"firm": -1.0}),
    )
    assert_close(pc.solve(problem).upper, brentq(lambda top: at_liquidation(top) - 0.9, 0.1, 0.6), doubt=1e-10)


def test_the_rents_from_adjusting_capital_grow_as_the_square_of_marginal_q():
    """Abel (1983), with quadratic costs."""
    problem = pc.Problem(
        pc.GeometricBrownian(0.0, 0.08, start=1.0),
        claims={
            "q": pc.Claim(discount=0.16, flow=lambda s: 0.3 * s.x**2),
            "rents": pc.Claim(discount=0.09, flow=lambda s: s.q * s.invested - 3 * s.invested**2),
        },
        controls={"invested": pc.Control("rents", rule=lambda s: s.q / 6)},
    )
    assert_close(pc.solve(problem)["rents"](1.0), (0.3 / (0.16 - 0.08**2)) ** 2 / 12 / (0.09 - 6 * 0.08**2))
