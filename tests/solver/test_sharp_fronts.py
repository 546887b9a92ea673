"""Kinks that travel much further than they spread."""

import numpy as np
import pytest
from scipy.special import ndtr

import pdecredit as pc


def call(strike, volatility, tol=1e-6, **boundary):
    claim = pc.Claim(discount=0.05, maturity=1, at_maturity=lambda s: np.maximum(s.x - strike, 0))
    state = pc.GeometricBrownian(0.03, volatility, start=100)
    return pc.solve(pc.Problem(state, claims={"call": claim}, kinks=[strike], **boundary), tol=tol)["call"]


def exact(spot, strike, volatility):
    forward, spread = spot * np.exp(0.03), volatility + 1e-300
    moneyness = np.log(forward / strike) / spread
    return np.exp(-0.05) * (forward * ndtr(moneyness + spread / 2) - strike * ndtr(moneyness - spread / 2))


@pytest.mark.parametrize("volatility", [0.0, 1e-4, 1e-3])
@pytest.mark.parametrize("boundary", [{}, {"lower": 95}], ids=["plain", "barrier"])
def test_the_tolerance_is_met_away_from_the_front(volatility, boundary):
    found = call(101, volatility, **boundary)(100)
    assert abs(found.value - exact(100, 101, volatility)) <= 3 * found.error <= 1e-3


def test_on_the_front_itself_the_tolerance_is_out_of_reach():
    with pytest.raises(pc.SolveError, match="was not reached"):
        call(101, 0.0)(101 * np.exp(-0.03))


@pytest.mark.parametrize("distance", [-0.004, -0.003, 0.002, 0.003, 0.005])
def test_beside_the_front_the_estimate_holds(distance):
    strike = 100 * np.exp(0.03 + distance)
    found = call(strike, 1e-4, tol=1e-4)(100)
    assert abs(found.value - exact(100, strike, 1e-4)) <= 3 * found.error
