"""The coarsest grids have not reached their order, and their estimates must hold all the same."""

import numpy as np
from scipy.optimize import brentq

import pdecredit as pc
from tests.honesty import assert_close


def test_a_square_root_intensity():
    """The closed form of Cox, Ingersoll and Ross (1985)."""
    hazard = pc.Diffusion(lambda s: 0.25 * (0.02 - s.x), lambda s: 0.08 * np.sqrt(s.x), positive=True, start=0.02)
    bond = pc.Claim(discount=lambda s: s.x, maturity=5, at_maturity=1)
    root, x = np.sqrt(0.25**2 + 2 * 0.08**2), np.array([0.001, 0.02, 0.1])
    below = (root + 0.25) * np.expm1(5 * root) + 2 * root
    level = (2 * root * np.exp(2.5 * (root + 0.25)) / below) ** (2 * 0.25 * 0.02 / 0.08**2)
    found = pc.solve(pc.Problem(hazard, claims={"bond": bond}), tol=1e-3)["bond"](x)
    assert_close(found, level * np.exp(-2 * np.expm1(5 * root) / below * x), 1e-3)


def test_a_put_that_is_worth_less_than_the_tolerance():
    """At this volatility it is as good as perpetual."""

    def payoff(s):
        return np.maximum(100 - s.x, 0)

    power = brentq(lambda p: 0.001**2 / 2 * p * (p - 1) + 0.03 * p - 0.05, -1e6, -1)
    boundary = 100 * power / (power - 1)
    put = pc.Claim(discount=0.05, maturity=0.5, at_maturity=payoff, put_price=payoff)
    problem = pc.Problem(pc.GeometricBrownian(0.03, 0.001, start=100), claims={"put": put}, kinks=[100])
    assert_close(pc.solve(problem, tol=1e-3)["put"](100), (100 - boundary) * (100 / boundary) ** power, 10)
