import numpy as np
import pytest

import pdecredit as pc
from pdecredit import closed_form
from pdecredit.models.leland import Leland
from tests.models.running import assert_matches, assert_within_estimate, run


def test_merton_equity_is_the_textbook_call():
    # Black and Scholes at S = K = 100, r = 5%, sigma = 20% and a year: 10.450584, with a delta of 0.636831.
    result = run("merton", tol=1e-8, principal=100, maturity=1)
    assert_within_estimate(result["equity"], 10.450584, 5e-7)
    assert_within_estimate(result["debt"], 100 - 10.450584, 5e-7)
    assert_within_estimate(result["equity_volatility"], 0.2 * 100 * 0.636831 / 10.450584, 2e-6)


def test_merton_far_from_the_face_value():
    at = [1e-3, 100, 1e6]
    result = run("merton", at=at, payout=0.03)
    assert_matches(result, closed_form.merton_values(**result.parameters, at=at), 60)
    assert (result["credit_spread"].value >= 0).all()
    assert result.to_dict()["values"]["equity_volatility"][0] is None


def test_leland_optimum_is_the_published_one():
    # Leland (1994), base case: a coupon of 6.50, a boundary of 52.8 and a firm worth 128.4.
    result = run("leland", coupon="optimal")
    assert float(result["coupon"]) == pytest.approx(6.50, abs=0.005)
    assert float(result["default_boundary"]) == pytest.approx(52.8, abs=0.05)
    assert float(result["debt"] + result["equity"]) == pytest.approx(128.4, abs=0.05)
    assert_matches(result, closed_form.leland_values(**result.parameters), 100)


def test_a_loose_tolerance_still_finds_the_flat_peak():
    assert_within_estimate(run("leland", tol=0.01, coupon="optimal")["coupon"], 6.500969180, 1e-9)


def test_leland_without_tax_has_no_optimum():
    with pytest.raises(pc.SolveError, match="no interior maximum"):
        run("leland", coupon="optimal", tax=0)


def test_leland_in_default_and_at_extreme_horizons():
    result = run("leland", at=[30, 100], horizons=[0, 1000])
    assert (result["debt"].value[0], result["equity"].value[0], result["leverage"].value[0]) == (15, 0, 1)
    ever = (52.8125 / 100) ** 2  # (V_B / V) ^ (2 r / sigma^2 - 1)
    assert_within_estimate(result["default_probability_q"], np.array([[1, 1], [0, ever]]), 1e-9)


def test_a_choice_has_no_single_problem():
    with pytest.raises(pc.InputError, match='coupon is "optimal"'):
        Leland(coupon="optimal").problem()
