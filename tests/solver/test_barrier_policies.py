"""Grosen and Jorgensen's (2002) life policy: claims that jump or kink beside a barrier that grows."""

import numpy as np
import pytest
from scipy.stats import norm

import pdecredit as pc
from tests.honesty import assert_close, assert_honest

NET_RATE, YEARS, PREMIUM = 0.03, 20.0, 80.0


def account(growth, time):
    return PREMIUM * np.exp(growth * time)


def insurer(claim, growth, barrier, volatility=0.15):
    assets = pc.GeometricBrownian(NET_RATE + growth, volatility, start=100)
    lower = (lambda s: barrier * account(growth, s.time)) if growth else barrier * PREMIUM
    return pc.Problem(assets, claims={"claim": claim}, lower=lower)


def default_put(growth):
    due = account(growth, YEARS)
    return pc.Claim(discount=NET_RATE + growth, maturity=YEARS, at_maturity=lambda s: np.maximum(due - s.x, 0))


def exact_put(barrier, volatility, strike=PREMIUM):
    """By reflection in the barrier, which is level net of the account's growth."""
    mean, spread, level = (NET_RATE - volatility**2 / 2) * YEARS, volatility * YEARS**0.5, barrier * PREMIUM

    def band(x):
        ends = (np.log(np.array([level, strike]) / x) - mean) / spread
        return (strike * np.exp(-NET_RATE * YEARS) * np.diff(norm.cdf(ends)) - x * np.diff(norm.cdf(ends - spread)))[0]

    return band(100) - (level / 100) ** (2 * mean / spread**2) * band(level**2 / 100)


@pytest.mark.parametrize(("volatility", "barrier"), [(0.1, 0.8), (0.15, 0.8), (0.2, 0.8), (0.15, 0.9)])
@pytest.mark.parametrize("tol", [1e-3, 1e-4])
def test_a_value_far_below_its_payoff_keeps_its_estimate(volatility, barrier, tol):
    found = pc.solve(insurer(default_put(0.02), 0.02, barrier, volatility), tol=tol)["claim"](100)
    assert_close(found, exact_put(barrier, volatility), 10 * tol)


@pytest.mark.parametrize("barrier", [0.5, 0.9, 0.99])
def test_a_strike_beside_a_level_barrier_need_not_be_listed(barrier):
    assert_close(pc.solve(insurer(default_put(0), 0, barrier))["claim"](100), exact_put(barrier, 0.15), 1e-5)


def test_a_strike_that_is_found_moves_with_its_parameter():
    def put(*, strike=PREMIUM):
        claim = pc.Claim(discount=NET_RATE, maturity=YEARS, at_maturity=lambda s: np.maximum(strike - s.x, 0))
        return insurer(claim, 0, 0.8)

    exact = (exact_put(0.8, 0.15, PREMIUM + 1e-3) - exact_put(0.8, 0.15, PREMIUM - 1e-3)) / 2e-3
    found = pc.sensitivity(put, ["strike"]).to_xarray()
    gap = abs(found["claim_derivative"].item() - exact)
    assert gap <= 3 * found["claim_derivative_error"].item() + 1e-10 < 1e-3 * exact


def test_a_rebate_may_kink_where_no_path_goes():
    def solved(rebate):
        claim = pc.Claim(discount=0.05, maturity=YEARS, at_maturity=account(0.02, YEARS), at_lower=rebate)
        return pc.solve(insurer(claim, 0.02, 1.1))["claim"]

    plain, kinked = solved(lambda s: account(0.02, s.time)), solved(lambda s: np.minimum(s.x, account(0.02, s.time)))
    assert_close(kinked(100), plain(100).value, 1e-5, doubt=plain(100).error)
    assert_honest(kinked([79.9, 80.1]), [79.9, 80.0], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("share", "cap"), [(0.9, np.inf), (0.9, 1), (1.0, 1)])
def test_a_surrender_right_is_worth_the_same_net_of_the_guarantee(share, cap):
    def value(growth, tol):
        due = account(growth, YEARS)
        policy = pc.Claim(
            discount=NET_RATE + growth,
            maturity=YEARS,
            at_lower=lambda s: s.x,
            at_maturity=lambda s: np.minimum(s.x, due) + 0.9 * np.maximum(0.8 * s.x - due, 0),
            put_price=lambda s: np.minimum(share * account(growth, s.time), cap * s.x),
        )
        return pc.solve(insurer(policy, growth, 0.8), tol=tol)["claim"](100)

    level = value(0, 1e-4)
    assert_close(value(0.02, 1e-3), level.value, 2e-3, doubt=level.error)
