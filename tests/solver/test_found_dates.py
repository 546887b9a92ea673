"""Abrupt changes in time need not be listed, and a region of exercise is never lost without a word."""

import numpy as np
import pytest

import pdecredit as pc
from tests.honesty import assert_close

ASSETS = pc.GeometricBrownian(0.03, 0.25, start=100)


def solve(tol=1e-4, terms=None, **parts):
    bond = pc.Claim(**{"discount": 0.05, "maturity": 2, "at_maturity": 100} | (terms or {}))
    return pc.solve(pc.Problem(ASSETS, claims={"bond": bond}, **parts), tol=tol)


@pytest.mark.parametrize(("start", "end"), [(0.7, 2.0), (0.7, 0.75), (0.0, 1.9)])
def test_a_coupon_that_starts_and_stops(start, end):
    found = solve(terms={"flow": lambda s: 5 * (start <= s.time <= end)})["bond"](100)
    assert_close(found, 100 * (np.exp(-0.1) + np.exp(-0.05 * start) - np.exp(-0.05 * end)))


def test_a_rate_that_is_interpolated_between_pillars():
    found = solve(1e-6, {"discount": lambda s: np.interp(s.time, [0.3, 0.8, 1.5], [0.01, 0.06, 0.02])})["bond"](100)
    assert_close(found, 100 * np.exp(-(0.3 * 0.01 + 0.5 * 0.035 + 0.7 * 0.04 + 0.5 * 0.02)), 1e-5)


def test_a_barrier_that_steps_is_the_same_listed_or_not():
    found, listed = (solve(terms={"dates": d}, lower=lambda s: 50 if s.time < 1.1 else 70) for d in ([], [0.9]))
    assert_close(found["bond"](100), listed["bond"](100).value, doubt=listed["bond"](100).error)


@pytest.mark.parametrize(("way", "flow", "region"), [(-1, 0, [0, 100]), (1, -0.8, [210, np.inf])])
def test_at_maturity_a_region_is_its_limit(way, flow, region):
    """The holder of the call pays 0.8 a year to wait, and saves 5 of interest, less 2% of the assets."""
    terms = {"at_maturity": lambda s: np.maximum(way * (s.x - 100), 0), "put_price": lambda s: way * (s.x - 100)}
    solution = solve(terms=terms | {"flow": flow}, kinks=[100, 250])
    assert solution.stopping_intervals(claim="bond", time_left=0).value.tolist() == [pytest.approx(region)]


def test_a_call_at_one_state_alone():
    """A put that its writer may cancel for a penalty is cancelled only at the strike (Kyprianou 2004)."""

    def payoff(s):
        return np.maximum(100 - s.x, 0)

    terms = {"at_maturity": payoff, "put_price": payoff, "call_price": lambda s: payoff(s) + 5}
    assert_close(solve(1e-3, terms, kinks=[100])["bond"](100), 5.0, 0.02)


def test_a_found_date_gives_way_to_the_listed_one():
    """The curve's barrier leaps on each of the firm's dates, which are not round."""
    dates = [0.9521144192360229, 1.316147458747382]
    equity = pc.Claim(
        discount=0.03, maturity=2.26, at_maturity=lambda s: s.x - 60, payments=dict.fromkeys(dates, -10.0)
    )
    solution = pc.solve(pc.Problem(ASSETS, claims={"equity": equity}, lower=pc.ChosenBy("equity")), tol=1e-4)
    before, after = solution.default_probability([dates[1], 2.0])
    assert before.value > 0.05
    assert_close(after, before.value, 0.05, doubt=before.error)


def test_dates_a_moment_apart_are_refused():
    with pytest.raises(pc.InputError, match=r"two dates in year 1 that are 5e-09 years apart"):
        solve(terms={"payments": {1: 2, 1 + 5e-9: 2}})


def test_a_barrier_is_not_read_before_today():
    assert 0 < float(solve(1e-3, lower=lambda s: 50 + 5 * np.power(s.time, 2.5))["bond"](100)) < 100 * np.exp(-0.1)


def test_a_condition_may_place_a_boundary_far_from_its_guess():
    found = solve(1e-3, upper=pc.SetBy(lambda s: s.x - 2000 - 100 * s.time, guess=150)).upper
    assert_close(found, 2000.0, 1e-2)


def test_a_chooser_that_matures_stops_before_its_covenant():
    terms = {"flow": lambda s: 0.02 * s.x - 5, "at_maturity": lambda s: np.maximum(s.x - 70, 0)}
    free, bound = (solve(1e-3, terms, lower=pc.ChosenBy("bond", covenant=level), kinks=[70]) for level in (None, 30))
    assert_close(bound.lower, free.lower.value, 0.02, doubt=free.lower.error)
