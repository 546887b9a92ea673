"""Boundaries that move are followed at third order in time. The figures are from integral equations (Kim 1990)."""

import numpy as np
import pytest

import pdecredit as pc

TIMES = (0.5, 1, 2, 4, 8)
PUT = pc.Claim(discount=0.05, maturity=1, at_maturity=lambda s: np.maximum(100 - s.x, 0), at_lower=lambda s: 100 - s.x)
STOCK = pc.GeometricBrownian(0.05, 0.2, start=100)


def test_a_put_and_its_boundary_converge_at_third_order():
    problem, exact = (
        pc.Problem(STOCK, claims={"put": PUT}, lower=pc.ChosenBy("put"), kinks=[100]),
        (6.09037061, 80.875057),
    )
    solutions = [pc.solve(problem, pc.Numerics(space=2, time=time, reach=2)) for time in TIMES]
    found = [(solution["put"](100), solution.lower) for solution in solutions]
    gaps = np.abs(np.array([[float(each) for each in pair] for pair in found]) - exact)
    assert (gaps <= 3 * np.array([[float(each.error) for each in pair] for pair in found])).all()
    assert -np.polyfit(np.log(TIMES), np.log(gaps), 1)[0] == pytest.approx(3, abs=0.3)
