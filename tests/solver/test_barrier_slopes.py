"""Reflecting barriers whose slopes are functions, against exponentials."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pdecredit as pc
from tests.by_hand import exponents
from tests.honesty import assert_close

DRIFT, VOLATILITY, RATE = 0.1, 0.5, 0.15
ROOTS, CASH = exponents(DRIFT, VOLATILITY, RATE), pc.Diffusion(DRIFT, VOLATILITY, start=0.8)


def scale(x, order=0):
    """The solution of the homogeneous equation that is 0 at 0, or a derivative of it."""
    return ROOTS**order * np.exp(ROOTS * x) @ [-1, 1]


def elastic():
    """Each unit pushed back pays 1, and ends the claim with a chance of 0.6. A levy gets 0.2 of its value there."""
    claims = {"owner": pc.Claim(discount=RATE), "levy": pc.Claim(discount=RATE)}
    slopes = {"owner": lambda s: 1 - 0.6 * s.owner, "levy": lambda s: 0.2 * s.owner}
    return pc.solve(pc.Problem(CASH, claims=claims, lower=0.0, upper=pc.Reflecting(1.5, slopes=slopes)))


def test_a_slope_may_read_its_own_value_or_anothers():
    solution, weight = elastic(), 1 / (scale(1.5, 1) + 0.6 * scale(1.5))
    assert_close(solution["owner"](0.8), weight * scale(0.8))
    assert_close(solution["levy"](0.8), 0.2 * weight * scale(1.5) / scale(1.5, 1) * scale(0.8))


def test_paths_are_paid_such_slopes():
    found = pc.compare_with_simulation(elastic(), horizon=10, paths=4000, step=0.02)
    assert (abs(found["score"]) < 4).all(), found.to_pandas()
    assert (found["standard_error"] < 0.02 * found["solved"]).all()


def test_a_slope_may_be_nonlinear_at_a_lower_barrier_and_differ_by_regime():
    costs = np.array([0.3, 2.0])
    barrier = pc.Reflecting(0.0, slopes={"stock": lambda s: costs * s.stock**2})
    claims, apart = {"stock": pc.Claim(discount=RATE, flow=RATE)}, pc.Regimes(generator=np.zeros((2, 2)))
    solution = pc.solve(pc.Problem(CASH, apart, claims=claims, lower=barrier))
    at_barrier = np.array([np.roots([cost, -ROOTS[0], ROOTS[0]]).max() for cost in costs])
    assert_close(solution["stock"](0.8), 1 + (at_barrier - 1) * np.exp(ROOTS[0] * 0.8))


@pytest.mark.parametrize(
    ("slope", "weight"),
    [
        (lambda s: 1 - 0.1 * s.owner, lambda top: 1 / (scale(top, 1) + 0.1 * scale(top))),
        (lambda s: np.exp(-0.2 * s.x), lambda top: np.exp(-0.2 * top) / scale(top, 1)),
    ],
    ids=["value", "state"],
)
def test_the_best_barrier_counts_how_its_slope_changes(slope, weight):
    best = brentq(lambda top: weight(top + 1e-30j).imag, 0.05, 3, xtol=1e-14)
    barrier = pc.Reflecting(chosen_by="owner", slopes={"owner": slope})
    solution = pc.solve(pc.Problem(CASH, claims={"owner": pc.Claim(discount=RATE)}, lower=0.0, upper=barrier))
    assert_close(solution.upper, best)
    assert_close(solution["owner"](0.2), weight(best) * scale(0.2))
