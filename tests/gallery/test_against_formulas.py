"""Each example against a formula that it nests, or a published value."""

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve
from scipy.special import pbdv

import pdecredit as pc
from examples import (
    asset_jumps,
    callable_bond,
    cash_management,
    debt_overhang,
    lost_tax_shield,
    lumpy_maturity,
    mean_reverting_cash_flow,
    risk_shifting,
    short_and_long_bonds,
    step_up_coupon,
)
from pdecredit import closed_form

CYCLE = {"growth": (0.02, -0.03), "volatility": (0.2, 0.3), "recovery": (0.55, 0.45), "rate": 0.06, "tax": 0.25}
LELAND = {"rate": 0.05, "payout": 0.04, "tax": 0.25, "recovery": 0.6, "coupon": 3.5}


def assert_exact(estimate, exact):
    """Right to the tolerance, and to three times the estimated error."""
    exact = np.reshape(exact, estimate.shape)
    np.testing.assert_allclose(estimate.value, exact, rtol=1e-5)
    assert (np.abs(estimate.value - exact) <= 3 * estimate.error + 1e-10).all()


def assert_same_firm(solution, exact, at):
    assert_exact(solution.lower, exact.default_boundary)
    assert_exact(solution["debt"](at), exact.debt)
    assert_exact(solution["equity"](at), exact.equity)


def test_mean_reverting_cash_flow_matches_parabolic_cylinder_functions():
    rate, reversion, volatility, tax, recovery, coupon, principal, rollover = 0.05, 0.15, 0.4, 0.2, 0.6, 0.55, 10, 0.2

    def decay(x, discount):
        z = (x - 1) * np.sqrt(2 * reversion) / volatility
        return np.exp(z**2 / 4) * pbdv(-discount / reversion, z)[0]

    def unlevered(x):
        return (1 - tax) * (1 / rate + (x - 1) / (rate + reversion))

    def values(x, boundary):
        riskless, shield = (coupon + rollover * principal) / (rate + rollover), tax * coupon / rate
        to_debt, to_firm = (decay(x, discount) / decay(boundary, discount) for discount in (rate + rollover, rate))
        debt = riskless + (recovery * unlevered(boundary) - riskless) * to_debt
        return debt, unlevered(x) + shield - (shield + (1 - recovery) * unlevered(boundary)) * to_firm - debt

    boundary = brentq(lambda low: values(low + 1e-5, low)[1] - values(low - 1e-5, low)[1], -2, 0.5, xtol=1e-13)
    solution, at = pc.solve(mean_reverting_cash_flow.problem()), np.array([-0.5, 1.0])
    assert_exact(solution.lower, boundary)
    for name, exact in zip(("debt", "equity"), values(at, boundary), strict=True):
        assert_exact(solution[name](at), exact)


def test_a_full_loss_offset_is_the_regime_rollover_model():
    firm = CYCLE | {"coupon": 0.7, "principal": 10.0, "rollover": 0.1}
    offset, lost = (pc.solve(lost_tax_shield.problem(loss_offset=share, **firm)) for share in (1.0, 0.0))
    assert_same_firm(offset, closed_form.regime_rollover_values(generator=lost_tax_shield.GENERATOR, **firm), 1.0)
    assert (lost.lower.value > offset.lower.value + 1e-3).all()


def test_a_step_up_that_always_applies_is_lelands_consol():
    solution = pc.solve(step_up_coupon.problem(**LELAND, step_up=0.5, triggers=(1e6,), covenant=20.0))
    assert_same_firm(solution, closed_form.leland_values(**LELAND | {"coupon": 4.0}, volatility=0.22), 100.0)


def test_step_up_debt_is_a_sum_of_perpetuities_stopped_at_the_covenant():
    rate, variance = 0.05, 0.22**2
    down, up = sorted(np.roots([variance / 2, 0.01 - variance / 2, -rate]))

    def without_default(x):
        def one_below(trigger):
            ratio = x / trigger
            return (up * ratio**down / (up - down) if ratio > 1 else 1 + down * ratio**up / (up - down)) / rate

        return 3.5 / rate + 0.75 * (one_below(80) + one_below(60))

    solution, at = pc.solve(step_up_coupon.problem()), [50.0, 70.0, 100.0]
    assert_exact(solution.lower, 45.0)
    loss = without_default(45.0) - 0.6 * 45
    assert_exact(solution["debt"](at), [without_default(x) - loss * (x / 45) ** down for x in at])


@pytest.mark.parametrize(("short_share", "bond", "maturity"), [(1.0, "short", 1.0), (0.0, "long", 10.0)])
def test_one_bond_with_no_crisis_is_he_and_xiong(short_share, bond, maturity):
    firm = {"rate": 0.08, "payout": 0.02, "volatility": 0.23, "tax": 0.27, "recovery": 0.6, "trading_cost": 0.01}
    firm |= {"coupon": 6.39, "principal": 61.68}
    solution = pc.solve(short_and_long_bonds.problem(short_share=short_share, shock_intensity=(1.0, 1.0), **firm))
    exact = closed_form.he_xiong_values(maturity=maturity, shock_intensity=1.0, **firm)
    assert_exact(solution.lower[1], exact.default_boundary)
    assert_exact(solution["equity"](100.0)[0], exact.equity)
    assert_exact(61.68 * solution[bond].average(100.0)[0], exact.debt)


def test_asset_jumps_match_the_double_exponential_formula():
    firm = LELAND | {"volatility": 0.2, "principal": 50.0, "rollover": 0.2, "jump_rate": 0.5}
    exact = closed_form.jump_diffusion_values(**firm, up_probability=0.3, up_decay=10, down_decay=5)
    assert_same_firm(pc.solve(asset_jumps.problem(**firm)), exact, 100.0)


def test_equity_takes_all_the_risk_that_costs_nothing():
    solution = pc.solve(risk_shifting.problem(**LELAND, waste=0.0))
    assert_same_firm(solution, closed_form.leland_values(**LELAND, volatility=0.3), 100.0)


def test_costly_risk_is_taken_where_its_gain_from_convexity_exceeds_the_waste():
    solution = pc.solve(risk_shifting.problem())
    switch, equity = float(solution.switches("risk")[0]), solution["equity"]
    assert solution["risk"]([0.9 * switch, 1.1 * switch]).value.tolist() == [0.3, 0.15]
    gain = (0.3**2 - 0.15**2) / 2 * switch * float(equity.curvature(switch))
    assert gain == pytest.approx(0.05 * 0.15 * float(equity.slope(switch)), rel=1e-4)


def test_prohibitive_investment_leaves_the_regime_model():
    solution = pc.solve(debt_overhang.problem(cost=(1e13, 1e13), coupon=0.6, **CYCLE))
    exact = closed_form.regime_rollover_values(
        generator=debt_overhang.GENERATOR, coupon=0.6, principal=1.0, rollover=0.0, **CYCLE
    )
    assert_same_firm(solution, exact, 1.0)


def test_debt_holds_investment_below_that_of_q_theory():
    cost, margin = np.array([600.0, 800.0]), np.diag(0.06 - np.array(CYCLE["growth"])) - debt_overhang.GENERATOR
    q = fsolve(lambda q: margin @ q - 0.75 - q**2 / (2 * cost), [15.0, 15.0], xtol=1e-12)
    unlevered, levered = (pc.solve(debt_overhang.problem(cost=cost, coupon=coupon, **CYCLE)) for coupon in (0.0, 0.6))
    assert_exact(unlevered["investment"](1.0), q / cost)
    assert (np.diff(levered["investment"]([0.5, 1.0, 3.0]).value) > 0).all()
    assert (levered["investment"](3.0).value < q / cost).all()


@pytest.mark.parametrize("phases", [1, 4])
def test_lumpy_maturity_matches_the_regime_model_with_a_buyback(phases):
    firm = {"growth": 0.01, "volatility": 0.25, "rate": 0.05, "tax": 0.2, "recovery": 0.5, "coupon": 0.6}
    problem = lumpy_maturity.problem(phases=phases, maturity=5.0, principal=10.0, **firm)
    repayment = {"rollover": 0.0, "buyback": "face", "buyback_switches": [(phases - 1, 0)]}
    exact = closed_form.regime_rollover_values(
        generator=problem.regimes.generator, principal=10.0, **firm, **(repayment if phases > 1 else {"rollover": 0.2})
    )
    assert_same_firm(pc.solve(problem), exact, 1.0)


def test_many_phases_approach_a_bond_of_fixed_maturity():
    fixed = 0.1 / 0.05 + (10 - 0.1 / 0.05) * np.exp(-0.05 * 5)  # so far from default, the debt is riskless
    gaps = [
        float(pc.solve(lumpy_maturity.problem(phases=n, coupon=0.1), tol=1e-5, at=1e4)["debt"](1e4)[0]) - fixed
        for n in (2, 4, 8)
    ]
    np.testing.assert_allclose(np.divide(gaps[:-1], gaps[1:]), 2, rtol=0.05)


def test_cash_management_has_the_published_barrier_and_value_of_cash():
    solution = pc.solve(cash_management.problem())
    assert float(solution.upper) == pytest.approx(0.22177, abs=5e-6)
    assert float(solution["firm"].slope(0.0)) == pytest.approx(30.4, abs=0.05)


def test_a_safe_bond_with_a_high_coupon_is_called_on_the_first_date():
    solution = pc.solve(callable_bond.problem(rate=(0.03, 0.03), interest=1e-4), tol=1e-4)
    for name, years, repaid in (("callable", 2, 1.02), ("straight", 10, 1.0)):
        exact = 0.07 / 0.03 + (repaid - 0.07 / 0.03) * np.exp(-0.03 * years)
        np.testing.assert_allclose(solution[name](1.0).value, exact, rtol=1e-4)
