"""An exercise boundary must cross whatever knots lie in its way, at every order."""

from functools import cache

import numpy as np
import pytest
from scipy.special import ndtr

import pdecredit as pc
from tests.by_hand import Chebyshev
from tests.honesty import assert_close

STRIKE, RATE, VOLATILITY, MATURITY = 50.0, 0.07, 0.3, 1.5
ROOTS = Chebyshev(0, np.sqrt(MATURITY), 24)
ANGLES, WEIGHTS = np.pi / 4 * (np.array(np.polynomial.legendre.leggauss(120)) + np.array([[1], [0]]))


def distances(ratio, time):
    plus = (np.log(ratio) + (RATE + VOLATILITY**2 / 2) * time) / (VOLATILITY * np.sqrt(time))
    return plus, plus - VOLATILITY * np.sqrt(time)


def interest_while_exercised(x, time, depths):
    """The premium for early exercise (Kim 1990). `depths` is the squared log of strike over boundary, on ROOTS."""
    ahead = time * np.cos(ANGLES) ** 2
    boundary = STRIKE * np.exp(-np.sqrt(np.abs(ROOTS.reading(np.sqrt(time) * np.sin(ANGLES)) @ depths)))
    paid = RATE * STRIKE * np.exp(-RATE * ahead) * ndtr(-distances(x / boundary, ahead)[1])
    return (paid * time * np.sin(2 * ANGLES)) @ WEIGHTS


@cache
def exercise_depths():
    """By iterating on value matching."""
    boundary, times = STRIKE * np.exp(-VOLATILITY * ROOTS.x), ROOTS.x[1:] ** 2
    for _ in range(60):
        depths = np.log(boundary / STRIKE) ** 2
        plus, minus = distances(boundary[1:] / STRIKE, times)
        premium = [interest_while_exercised(x, time, depths) for x, time in zip(boundary[1:], times, strict=True)]
        boundary[1:] = (STRIKE * (1 - np.exp(-RATE * times) * ndtr(-minus)) - premium) / ndtr(plus)
    return depths


def exact_put(x):
    plus, minus = distances(x / STRIKE, MATURITY)
    european = STRIKE * np.exp(-RATE * MATURITY) * ndtr(-minus) - x * ndtr(-plus)
    return european + interest_while_exercised(x, MATURITY, exercise_depths())


def put(start, kinks, **numerics):
    def payoff(s):
        return np.maximum(STRIKE - s.x, 0)

    claims = {"put": pc.Claim(discount=RATE, maturity=MATURITY, at_maturity=payoff, put_price=payoff)}
    problem = pc.Problem(pc.GeometricBrownian(RATE, VOLATILITY, start=start), claims=claims, kinks=kinks)
    return pc.solve(problem, pc.Numerics(tol=1e-4, **numerics))["put"]


@pytest.mark.parametrize("order", [8, *(pytest.param(order, marks=pytest.mark.slow) for order in (2, 4, 6))])
@pytest.mark.parametrize(("start", "kinks"), [(39.0, []), (45.0, [38.0, 42.0, STRIKE])], ids=["start", "kinks"])
def test_a_put_whose_boundary_passes_a_knot(start, kinks, order):
    assert_close(put(start, kinks, order=order)(start), exact_put(start), 2e-3, doubt=1e-6)


def test_gamma_on_each_side_of_the_boundary():
    boundary, found = STRIKE * np.exp(-np.sqrt(exercise_depths()[-1])), put(40.0, [STRIKE])
    exercised = found.curvature(boundary * np.linspace(0.8, 0.999, 60))
    assert (np.abs(exercised.value) <= 3 * exercised.error + 1e-9).all()
    assert exercised.error[0] < 1e-3
    x = boundary * np.array([1.005, 1.02, 1.05, 1.2])
    exact = [(exact_put(at - 0.1) - 2 * exact_put(at) + exact_put(at + 0.1)) / 0.01 for at in x]
    assert_close(found.curvature(x), exact, 1.0, doubt=2e-5)


def callable_by_explicit_steps(cells):
    """At a short rate of 4%, on an even grid whose ends are too far away to matter."""
    x, cell = np.linspace(-0.11, 0.19, cells + 1, retstep=True)
    steps = 6 * int(2 * 0.015**2 / cell**2 + 1)
    bond, step = np.full(cells + 1, 100.0), 6 / steps
    for done in range(steps):
        slope, curvature = (bond[2:] - bond[:-2]) / (2 * cell), np.diff(bond, 2) / cell**2
        bond[1:-1] += step * (5 - x[1:-1] * bond[1:-1] + 0.2 * (0.04 - x[1:-1]) * slope + 0.015**2 / 2 * curvature)
        bond[[0, -1]] = 2 * bond[[1, -2]] - bond[[2, -3]]
        bond = np.minimum(bond, 101.0) if done < steps * 2 // 3 else bond
    return bond[cells // 2]


@pytest.mark.slow
@pytest.mark.parametrize("order", [2, 6, 8])
def test_a_callable_bond_whose_boundary_passes_the_start(order):
    coarse, fine = callable_by_explicit_steps(600), callable_by_explicit_steps(1200)
    bond = pc.Claim(
        discount=lambda s: s.x,
        flow=5.0,
        maturity=6,
        at_maturity=100.0,
        call_price=lambda s: 101.0 if s.time_left < 4 else np.inf,
        dates=[4],
    )
    rate = pc.Diffusion(lambda s: 0.2 * (0.04 - s.x), 0.015, start=0.04)
    solution = pc.solve(pc.Problem(rate, claims={"bond": bond}), pc.Numerics(tol=1e-4, order=order))
    assert_close(solution["bond"](0.04), fine + (fine - coarse) / 3, 2e-4, doubt=abs(fine - coarse))


def test_a_loose_tolerance_finds_no_exercise_where_a_put_is_worthless():
    def payoff(s):
        return np.maximum(1 - s.x, 0)

    put = pc.Claim(discount=0.15, maturity=2, at_maturity=payoff, put_price=payoff)
    problem = pc.Problem(pc.GeometricBrownian(0.15, 0.3, start=0.9), claims={"put": put}, kinks=[1])
    for times in ((), [0.02]):
        intervals = pc.solve(problem, tol=1e-3, time_left=times).stopping_intervals(claim="put").value
        assert intervals.shape == (1, 2) and 0.78 < intervals[0, 1] < 0.79
