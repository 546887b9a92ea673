"""The examples with a second state, against formulas, collocation and their one-state cases."""

import numpy as np
from scipy.integrate import quad, solve_bvp

import pdecredit as pc
from examples import debt_overhang, investment_outlook, stochastic_rate
from pdecredit import closed_form
from tests.honesty import assert_close, assert_honest


def test_a_stochastic_rate_matches_collocation():
    """The references are model-computed, by Chebyshev collocation on two grids and domains."""
    firm, rates = pc.solve(stochastic_rate.problem(), tol=1e-6), [0.02, 0.05, 0.08]
    assert_close(firm.boundary("lower", rate=rates), [0.53272527, 0.54745253, 0.56267505], 3e-6, doubt=1e-7)
    assert_close(firm["debt"](rate=rates), [9.4376213, 8.9681866, 8.5305952], 3e-6, doubt=5e-7)
    assert_close(firm["equity"](rate=rates), [5.8323425, 5.1150571, 4.4702950], 3e-6, doubt=2e-6)


def test_a_constant_rate_is_rollover_debt_in_one_regime():
    firm, at = pc.solve(stochastic_rate.problem(rate_volatility=0.0)), [0.6, 1.0, 2.0]
    terms = {name: stochastic_rate.problem.__kwdefaults__[name] for name in ("tax", "coupon", "principal", "rollover")}
    exact = closed_form.regime_rollover_values(
        generator=[[0]], rate=0.05, growth=0.0, volatility=0.25, recovery=8 * 0.05, liquidity_spread=0, at=at, **terms
    )
    assert_close(firm.lower, exact.default_boundary[0], 1e-5)
    assert_close(firm["debt"](at), exact.debt[0], 1e-5)
    assert_close(firm["equity"](at), exact.equity[0], 1e-5)


def test_debt_far_from_default_is_a_ladder_of_riskless_bonds():
    reversion, level, volatility, rates = 0.3, 0.05, 0.06, [0.02, 0.08]
    root = np.hypot(reversion, 2**0.5 * volatility)

    def zero(time, rate):
        grown = np.expm1(root * time)
        divisor = (root + reversion) * grown + 2 * root
        factor = (2 * root * np.exp((root + reversion) * time / 2) / divisor) ** (2 * reversion * level / volatility**2)
        return factor * np.exp(-2 * grown / divisor * rate)

    exact = [quad(lambda t, r: 2.6 * np.exp(-0.2 * t) * zero(t, r), 0, 150, (r,), epsabs=1e-11)[0] for r in rates]
    at = {"cash_flow": 3000.0, "rate": rates}
    debt = pc.solve(stochastic_rate.problem(correlation=0.4), tol=1e-5, at=at)["debt"](at)
    assert_close(debt, exact, 3e-5, doubt=1e-7)  # the doubt is what default still costs


def test_with_no_debt_equity_is_the_cash_flow_times_a_function_of_the_outlook():
    given, outlooks = investment_outlook.problem.__kwdefaults__, [-0.05, 0.0, 0.05]
    cost, noise = given["cost"], given["outlook_volatility"]

    def slopes(outlook, unknown):
        q, slope = unknown
        investment = np.minimum(q / cost, given["most_investment"])
        drift = given["reversion"] * (given["long_run_outlook"] - outlook)
        drift += given["correlation"] * given["volatility"] * noise
        gain = 1 - given["tax"] - cost * investment**2 / 2 + (outlook + investment - given["rate"]) * q
        return np.array([slope, -2 * (gain + drift * slope) / noise**2])

    nodes = np.linspace(-0.25, 0.25, 400)  # ten standard deviations, so the conditions at the ends do not matter
    start = np.array([np.full(400, 17.0), np.zeros(400)])
    found = solve_bvp(slopes, lambda low, high: [low[1], high[1]], nodes, start, tol=1e-8, max_nodes=50_000)
    assert found.success
    firm, q = pc.solve(investment_outlook.problem(coupon=0.0), at={"outlook": outlooks}), found.sol(outlooks)[0]
    assert_close(firm["equity"](cash_flow=2.0, outlook=outlooks), 2 * q, 1e-5, doubt=1e-8)
    assert_close(firm["investment"](outlook=outlooks), q / cost, 1e-4, doubt=1e-11)


def test_a_constant_outlook_is_debt_overhang_in_one_state():
    at, growth = [0.4, 1.0, 2.0], -0.005
    two = pc.solve(investment_outlook.problem(outlook=growth, outlook_volatility=0.0), tol=1e-5, at=at)
    alike = {"growth": (growth,) * 2, "volatility": (0.25,) * 2, "recovery": (7 * (0.06 - growth),) * 2}
    one = pc.solve(debt_overhang.problem(**alike), tol=1e-8)
    assert_honest(two.lower - one.lower[0], 0.0, 1e-5)
    for name, within in (("debt", 2e-4), ("equity", 5e-4), ("investment", 1e-5)):
        assert_honest(two[name](at) - one[name](at)[0], 0.0, within)
