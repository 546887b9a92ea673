"""Boundaries that move are followed at third order in time, or better."""

import numpy as np
import pytest

import pdecredit as pc

TIMES = (0.5, 1, 2, 4)
PUT = pc.Claim(discount=0.05, maturity=1, at_maturity=lambda s: np.maximum(100 - s.x, 0), at_lower=lambda s: 100 - s.x)


def orders(problem, read, exact, doubt):
    """The fitted order of each number that is read, on a grid whose own error is far below that of the steps."""
    found = [read(pc.solve(problem, pc.Numerics(space=5, time=time, reach=1.6, tol=1e-9))) for time in TIMES]
    gaps = np.abs(np.array([[float(each) for each in row] for row in found]) - exact)
    assert (gaps <= 3 * np.array([[float(each.error) for each in row] for row in found])).all()
    assert (gaps > 3 * doubt).all()
    return -np.polyfit(np.log(TIMES), np.log(gaps), 1)[0]


def test_a_put_and_its_boundary():
    """The figures are from Kim's (1990) integral equation."""
    stock = pc.GeometricBrownian(0.05, 0.2, start=100)
    problem = pc.Problem(stock, claims={"put": PUT}, lower=pc.ChosenBy("put"), kinks=[100])
    found = orders(problem, lambda solution: (solution["put"](100), solution.lower), (6.09037061, 80.875057), 1e-7)
    assert found.min() > 3


@pytest.mark.slow
def test_debt_that_loses_value_in_a_default_before_maturity():
    """Its payoff jumps just where the boundary starts. The figure is the limit of 400 and 800 steps."""
    terms = {"discount": 0.05, "maturity": 5}
    claims = {
        "equity": pc.Claim(flow=lambda s: 0.02 * s.x - 4, at_maturity=lambda s: np.maximum(s.x - 70, 0), **terms),
        "debt": pc.Claim(
            flow=5, at_maturity=lambda s: np.where(s.x > 70, 70, 0.6 * s.x), at_lower=lambda s: 0.6 * s.x, **terms
        ),
    }
    assets = pc.GeometricBrownian(0.03, 0.25, start=100)
    problem = pc.Problem(assets, claims=claims, lower=pc.ChosenBy("equity"), kinks=[70])
    assert orders(problem, lambda solution: (solution["debt"](100),), 66.58708091, 3e-8).min() > 3


def test_a_strong_drift_is_stepped_stably():
    """Fourth-order differences would amplify its waves. The volatility reads the time, so that steps are taken."""
    state = pc.Diffusion(1.0, lambda s: 0.02 + 0 * s.time, start=0.0)
    claim = pc.Claim(discount=0.0, maturity=3, at_maturity=lambda s: np.sin(s.x))
    found = pc.solve(pc.Problem(state, claims={"wave": claim}), tol=1e-4)["wave"](0.0)
    assert abs(float(found) - np.sin(3) * np.exp(-(0.02**2) * 3 / 2)) <= 3 * found.error < 1e-3
