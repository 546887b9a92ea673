"""Sensitivities where a claim can be exercised."""

import numpy as np

import pdecredit as pc
from tests.honesty import assert_close


def test_vega_and_rho_of_an_american_put():
    """The references are differences of QuantLib's QdFpAmericanEngine."""

    def payoff(s):
        return np.maximum(100 - s.x, 0)

    claims = {"put": pc.Claim(discount=lambda s: s.rate, maturity=1, at_maturity=payoff, put_price=payoff)}
    state = pc.GeometricBrownian(lambda s: s.rate, lambda s: s.sigma, start=100)
    put = pc.solve(pc.Problem(state, claims=claims, scalars={"rate": 0.05, "sigma": 0.25}), tol=1e-4)["put"]
    assert_close(put.sensitivity(100, to="sigma"), 37.830482, 0.02)
    assert_close(put.sensitivity(100, to="rate"), -32.797004, 0.05)
