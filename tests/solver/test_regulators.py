"""Controls whose values are polynomials: regulators, games, and searches with a known maximum."""

import numpy as np
import pytest

import pdecredit as pc
from tests.honesty import assert_close

STATES = np.array([-2.0, 0.5, 6.0])


@pytest.mark.parametrize("tol", [1e-6, 1e-9])
@pytest.mark.parametrize("feedback", [-0.4, 0.0, 0.6])
def test_a_regulator_tames_a_state_even_if_it_would_explode(feedback, tol):
    problem = pc.Problem(
        pc.Diffusion(lambda s: feedback * s.x + s.push, 0.7),
        claims={"worth": pc.Claim(discount=0.08, flow=lambda s: -2 * s.x**2 - s.push**2)},
        controls={"push": pc.Control("worth", rule=lambda s: s.slope("worth") / 2)},
    )
    solution, weight = pc.solve(problem, tol=tol), np.roots([1, 0.08 - 2 * feedback, -2]).max()
    assert_close(solution["worth"](STATES), -weight * (STATES**2 + 0.7**2 / 0.08), 100 * tol, doubt=1e-12)
    assert_close(solution["push"](STATES), -weight * STATES, 1e3 * tol, doubt=1e-13)


def test_advertising_for_a_share_of_a_market():
    """Sethi (1983). The volatility vanishes at both limits."""
    share = pc.Diffusion(
        lambda s: 0.8 * s.effort * np.sqrt(1 - s.x) - 0.2 * s.x,
        lambda s: 0.25 * np.sqrt(s.x * (1 - s.x)),
        limits=(0, 1),
    )
    effort = pc.Control("profit", rule=lambda s: 0.4 * s.slope("profit") * np.sqrt(1 - s.x))
    profit = pc.Claim(discount=0.07, flow=lambda s: 1.5 * s.x - s.effort**2)
    solution = pc.solve(pc.Problem(share, claims={"profit": profit}, controls={"effort": effort}))
    slope, x = np.roots([0.16, 0.27, -1.5]).max(), np.array([0.0, 0.4, 1.0])
    assert_close(solution["profit"](x), slope * x + 0.16 * slope**2 / 0.07)


@pytest.mark.parametrize(
    ("gain", "between", "best"),
    [
        (lambda c: -1 / c - 9 * c, (0.05, 200), 1 / 3),
        (lambda c: np.log(c) - 50 * c, (1e-6, 1e3), 1 / 50),
        (lambda c: np.sqrt(c) - c / 40, (0, 1e4), 400),
        (lambda c: 1 - abs(c - 0.37), (-5, 5), 0.37),
        (lambda c: c - c**2 / 10, (0.5, 2), 2),
    ],
    ids=["steep", "near a bound", "wide", "kinked", "at a bound"],
)
def test_a_search_finds_the_maximum(gain, between, best):
    claims = {"worth": pc.Claim(discount=0.5, flow=lambda s: gain(s.choice))}
    controls = {"choice": pc.Control("worth", between=between)}
    solution = pc.solve(pc.Problem(pc.Diffusion(0.0, 0.5), claims=claims, controls=controls))
    assert_close(solution["worth"](0.0), gain(best) / 0.5)
    assert_close(solution["choice"](0.0), best, 1e-3)


def test_a_search_finds_the_higher_and_narrower_of_two_peaks():
    test_a_search_finds_the_maximum(lambda c: np.maximum(1 - (c + 2) ** 2, 1.1 - 4 * (c - 3) ** 2), (-5, 5), 3)


def test_two_searched_controls_climb_a_narrow_ridge_together():
    def gain(s):
        return 1 - 50 * (s.first - s.second) ** 2 - (s.first + s.second - 1.4) ** 2

    controls = {name: pc.Control("worth", between=(-2, 3)) for name in ("first", "second")}
    claims = {"worth": pc.Claim(discount=0.5, flow=gain)}
    solution = pc.solve(pc.Problem(pc.Diffusion(0.0, 0.5), claims=claims, controls=controls))
    assert_close(solution["worth"](0.0), 2.0)
    assert_close(solution["first"](0.0), 0.7, 1e-2)
