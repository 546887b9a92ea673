"""Limits at which the volatility vanishes, and what is read exactly on a boundary."""

import numpy as np
import pytest
from scipy.special import gamma, gammaincc, hyperu, kv

import pdecredit as pc
from tests.by_hand import powers
from tests.honesty import assert_close


@pytest.mark.parametrize("elasticity", [0.25, 0.5, 0.75])
def test_a_state_with_constant_elasticity_of_variance_defaults_at_zero(elasticity):
    state = pc.Diffusion(0.0, lambda s: 0.8 * s.x**elasticity, limits=(0, np.inf), start=0.7)
    solution = pc.solve(pc.Problem(state, claims={"paid": pc.Claim(discount=0.08, at_lower=1.0)}, lower=0.0), tol=1e-5)
    index, distance, horizons = (
        0.5 / (1 - elasticity),
        0.7 ** (1 - elasticity) / (0.8 * (1 - elasticity)),
        np.array([2, 9]),
    )
    scaled = distance * np.sqrt(2 * 0.08)
    assert_close(solution["paid"](0.7), 2 * (scaled / 2) ** index * kv(index, scaled) / gamma(index), 1e-3)
    assert_close(solution.default_probability(horizons), gammaincc(index, distance**2 / (2 * horizons)), 1e-3)


def square_root(volatility, **where):
    return pc.Diffusion(lambda s: 0.3 * (0.05 - s.x), lambda s: volatility * np.sqrt(s.x), start=0.04, **where)


def one_at_zero(volatility, **where):
    return pc.Problem(
        square_root(volatility, **where), claims={"paid": pc.Claim(discount=0.06, at_lower=1.0)}, lower=0.0
    )


@pytest.mark.parametrize("volatility", [0.25, 0.5])
def test_a_square_root_state_past_fellers_condition_reaches_its_boundary(volatility):
    first, second = 0.06 / 0.3, 2 * 0.3 * 0.05 / volatility**2
    exact = hyperu(first, second, 2 * 0.3 * 0.04 / volatility**2) * gamma(first - second + 1) / gamma(1 - second)
    assert_close(pc.solve(one_at_zero(volatility, limits=(0, np.inf)), tol=1e-5)["paid"](0.04), exact, 1e-3, doubt=1e-9)


def test_a_boundary_that_cannot_be_reached_is_worth_nothing():
    found = pc.solve(one_at_zero(0.1, limits=(0, np.inf)))["paid"](0.04)
    assert abs(found.value) + found.error < 1e-9


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
@pytest.mark.parametrize("where", [{"limits": (0, np.inf)}, {"positive": True}], ids=["limits", "positive"])
@pytest.mark.parametrize("volatility", [0.1, 0.35])
def test_a_bond_under_a_square_root_rate(volatility, where, tol):
    """Cox, Ingersoll and Ross (1985), eq. 23."""
    speed = np.hypot(0.3, np.sqrt(2) * volatility)
    below = (speed + 0.3) * np.expm1(7 * speed) + 2 * speed
    level = (2 * speed * np.exp(3.5 * (0.3 + speed)) / below) ** (2 * 0.3 * 0.05 / volatility**2)
    claims, x = {"bond": pc.Claim(discount=lambda s: s.x, maturity=7, at_maturity=1.0)}, np.array([0.005, 0.04, 0.15])
    solution = pc.solve(pc.Problem(square_root(volatility, **where), claims=claims), tol=tol)
    assert_close(solution["bond"](x), level * np.exp(-2 * np.expm1(7 * speed) / below * x), 10 * tol)


DOWN, UP = powers(0.02, 0.25, 0.07)
PRICE = pc.GeometricBrownian(0.02, 0.25, start=4.0)


@pytest.mark.parametrize("kinks", [[], [2.0, 6.5]], ids=str)
@pytest.mark.parametrize(("side", "level", "power"), [("upper", 5.0, UP), ("lower", 3.0, DOWN)])
def test_derivatives_on_a_boundary_are_those_from_inside_whatever_lies_beyond(side, level, power, kinks):
    claims = {"paid": pc.Claim(discount=0.07, **{f"at_{side}": 1.0})}
    paid = pc.solve(pc.Problem(PRICE, claims=claims, kinks=kinks, **{side: level}))["paid"]
    assert_close(paid.slope(level), power / level, 1e-3)
    assert_close(paid.curvature(level), power * (power - 1) / level**2, 1e-2)


def test_the_slope_on_a_boundary_with_another_regimes_beyond_it():
    apart, claims = pc.Regimes(generator=np.zeros((2, 2))), {"paid": pc.Claim(discount=0.07, at_upper=1.0)}
    paid = pc.solve(pc.Problem(PRICE, apart, claims=claims, upper=[5.0, 7.0]))["paid"]
    assert_close(paid.slope(5.0), [UP / 5, UP / 5 * (5 / 7) ** UP], 1e-3)


def test_a_claim_that_is_not_discounted_is_the_probability_of_ever_stopping():
    claims = {"ruin": pc.Claim(discount=0.0, at_lower=1.0)}
    solution = pc.solve(pc.Problem(pc.Diffusion(0.1, 0.5, start=1.0), claims=claims, lower=0.0))
    assert_close(solution["ruin"](1.0), np.exp(-0.8))
