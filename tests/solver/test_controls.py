"""HJB controls: intervals, finite sets and first-order conditions."""

import numpy as np
import pytest

import pdecredit as pc
from tests.honesty import assert_honest


@pytest.mark.parametrize("scheme", ["fitted", "monotone"])
@pytest.mark.parametrize("how", [{"between": (0, 2)}, {"rule": lambda s: s.slope("firm") - 1}])
def test_deterministic_investment(how, scheme):
    capital = pc.Diffusion(lambda s: s.investment - 0.1 * s.x, 0.0, limits=(0, 5))
    firm = pc.Claim(discount=0.05, flow=lambda s: 0.2 * s.x - s.investment - s.investment**2 / 2)
    problem = pc.Problem(capital, claims={"firm": firm}, controls={"investment": pc.Control("firm", **how)})
    solution, x = pc.solve(problem, pc.Numerics(scheme=scheme)), np.array([0, 1, 5.0])
    assert solution["firm"](x).value == pytest.approx(4 * x / 3 + 10 / 9, abs=1e-8)
    assert solution["investment"](x).value == pytest.approx(1 / 3, abs=1e-6)


@pytest.mark.parametrize("how", [{}, {"rule": lambda s: 1 / s.slope("saver")}])
def test_a_borrowing_limit_constrains_the_control(how):
    wealth = pc.Diffusion(lambda s: 0.03 * s.x + 0.1 - s.spending, 0.0, limits=(0, 5))
    spending = pc.Control("saver", between=(0.01, 1), guess=0.2, **how)
    saver = pc.Claim(discount=0.05, flow=lambda s: np.log(s.spending))
    solution = pc.solve(pc.Problem(wealth, claims={"saver": saver}, controls={"spending": spending}), tol=1e-3)
    assert solution["spending"](0.0).value == pytest.approx(0.1)
    # An impatient saver runs wealth down in T years, with spending falling at 2% a year to the income of 0.1.
    years = 30.0
    x = 0.1 * np.exp(0.02 * years) * -np.expm1(-0.05 * years) / 0.05 + 0.1 * np.expm1(-0.03 * years) / 0.03
    assert_honest(
        solution["saver"](x), np.log(0.1) / 0.05 + 0.02 * (years / 0.05 + np.expm1(-0.05 * years) / 0.05**2), 0.05
    )
    assert solution.order == 2


@pytest.mark.parametrize("how", [{"among": [-0.1, 0.1]}, {"between": (-0.1, 0.1)}])
def test_a_bang_bang_switch_gets_a_knot_and_keeps_the_order(how):
    state = pc.Diffusion(lambda s: s.push, 0.3, start=0.0)
    cost = pc.Claim(discount=0.2, flow=lambda s: -((s.x - 0.4) ** 2))
    solution = pc.solve(
        pc.Problem(state, claims={"cost": cost}, controls={"push": pc.Control("cost", **how)}), tol=1e-8
    )
    decay = min(np.roots([0.045, -0.1, -0.2]))
    assert solution.order == 8
    assert_honest(solution.switches("push"), [0.4], 1e-7)
    assert_honest(solution["cost"](0.4), -(0.09 + 0.1) / 0.2**2 - 5 / decay, 1e-7)
    assert solution["push"]([0.3, 0.5]).value.tolist() == [0.1, -0.1]


def test_controls_combine_with_regimes_jumps_and_default():
    def firm(regimes, control):
        jumps = pc.Jumps(0.2, pc.Normal(-0.2, 0.2))
        cash = pc.GeometricBrownian(lambda s: 0.03 - 0.05 * (s.risk - 0.15), lambda s: s.risk, jumps=jumps)
        equity = pc.Claim(discount=0.06, flow=lambda s: s.x - 1)
        problem = pc.Problem(
            cash, regimes, claims={"equity": equity}, lower=pc.ChosenBy("equity"), controls={"risk": control}
        )
        return pc.solve(problem, tol=1e-5, at=1)

    free = pc.Control("equity", among=[0.15, 0.35])
    alone, twins = firm(None, free), firm(pc.Regimes(generator=[[-1, 1], [0.5, -0.5]]), free)
    assert_honest(twins["equity"](1.0) - alone["equity"](1.0), 0.0, 1e-3)
    for fixed in (0.15, 0.35):
        assert (
            float(alone["equity"](1.0)) > float(firm(None, pc.Control("equity", among=[fixed]))["equity"](1.0)) + 1e-3
        )


def test_a_claim_that_matures_may_control_its_volatility():
    call = pc.Claim(discount=0.0, maturity=1.0, at_maturity=lambda s: np.maximum(s.x - 1, 0))
    state, control = pc.GeometricBrownian(0.0, lambda s: s.risk), pc.Control("call", among=[0.1, 0.3])
    solution = pc.solve(pc.Problem(state, claims={"call": call}, controls={"risk": control}, kinks=[1]), tol=1e-4, at=1)
    assert_honest(solution["call"](1.0), 0.1192353847, 2e-4)  # Black-Scholes at the higher volatility


@pytest.mark.parametrize("aversion", [0.5, 2.0])
def test_consumption_under_constant_relative_risk_aversion(aversion):
    wealth = pc.GeometricBrownian(lambda s: 0.04 - s.spending, 0.15, start=1.0)
    utility = pc.Claim(discount=0.08, flow=lambda s: (s.spending * s.x) ** (1 - aversion) / (1 - aversion))
    spending = pc.Control("utility", between=(0.001, 1), guess=0.03)
    solution = pc.solve(pc.Problem(wealth, claims={"utility": utility}, controls={"spending": spending}))
    share = (0.08 - (1 - aversion) * (0.04 - aversion * 0.15**2 / 2)) / aversion
    assert_honest(solution["utility"](1.0), share**-aversion / (1 - aversion), 1e-3)
    assert_honest(solution["spending"](1.0, regime=0), share, 1e-5)
