import numpy as np
import pytest
from numpy.testing import assert_allclose

from pdecredit.closed_form import leland_values, regime_rollover_values

GOOD_TO_BAD, BAD_TO_GOOD = 0.1 * 2.5, 0.5 / 2.5


def table_one(regimes, maturity):
    """Table 1 of Chen, Xu and Yang (2012) under the risk-neutral measure; regime 0 is G and 1 is B."""
    systematic = np.array([0.136, 0.156])
    by_state = {
        "rate": np.array([0.056, 0.026]),
        "growth": [0.062, 0.016] - systematic * [0.15, 0.24],
        "volatility": np.hypot(systematic, 0.23),
        "recovery": np.array([0.72, 0.59]),
    }
    level, slope = np.array([[6.11e-6, 3.56e-3], [0.592, 0.104]])[:, regimes]
    contract = {"tax": 0.2, "coupon": 1.0, "principal": 20.0, "liquidity_spread": level * np.expm1(slope * maturity)}
    return {name: values[regimes] for name, values in by_state.items()} | contract


def two_state(maturity=(5.5, 5.0)):
    generator = [[-GOOD_TO_BAD, GOOD_TO_BAD], [BAD_TO_GOOD, -BAD_TO_GOOD]]
    return table_one([0, 1], np.array(maturity)) | {"generator": generator, "rollover": 1 / np.array(maturity)}


def lumpy(buyback):
    due, down, up = 1 / 4.5, GOOD_TO_BAD, BAD_TO_GOOD
    switches = np.array([[0, due, down, 0], [1, 0, 0, down], [up, 0, 0, due], [up, 0, 0, 0]])
    return table_one([0, 0, 1, 1], np.array([5.5, 1, 5.5, 1])) | {
        "generator": switches - np.diag(switches.sum(axis=1)),
        "rollover": [0, 1, 0, 1],
        "buyback": buyback,
        "buyback_switches": [(3, 0)],
    }


def test_two_state_benchmark():
    values = regime_rollover_values(**two_state(), cash_flow=2.6)
    found = [values.price_to_cash_flow, values.default_boundary, values.debt[:, 0], values.equity[:, 0]]
    exact = [
        [32.252844039, 30.110607856],
        [0.540345257, 0.615207349],
        [19.981071242, 20.653209138],
        [48.809714223, 43.385353734],
    ]
    assert_allclose(found, exact, rtol=0, atol=5e-10)


@pytest.mark.parametrize(
    ("buyback", "exact"),
    [
        ("market", [0.395369815, 0.629744988, 0.432539829, 0.786204882]),
        ("printed", [0.400795791, 0.637012600, 0.439360390, 0.826465330]),
    ],
)
def test_lumpy_boundaries(buyback, exact):
    assert_allclose(regime_rollover_values(**lumpy(buyback)).default_boundary, exact, rtol=0, atol=5e-10)


def test_buyback_at_face_only_moves_value_between_the_claims():
    fixed = {"liquidity_spread": 0, "default_boundary": [0.4, 0.6, 0.45, 0.8], "at": [0.9, 2.0]}
    market, face = (regime_rollover_values(**lumpy(buyback) | fixed) for buyback in ("market", "face"))
    assert_allclose(face.debt + face.equity, market.debt + market.equity, rtol=1e-13)
    assert np.abs(face.debt - market.debt).min() > 1e-3


@pytest.mark.parametrize("generator", [[[0]], np.zeros((2, 2)), [[-3, 3, 0], [0, -3, 3], [0, 0, 0]]])
@pytest.mark.parametrize(("volatility", "rollover", "unit"), [(0.05, 12, 1e7), (0.8, 0.02, 0.01), (0.2, 0, 1)])
def test_identical_regimes_are_leland_1998(generator, volatility, rollover, unit):
    firm = {"rate": 0.06, "volatility": volatility, "tax": 0.2, "rollover": rollover, "coupon": 3 * unit}
    firm["principal"], multiple, assets = 50 * unit, 0.8 / 0.04, np.array([5.0, 90, 400]) * unit
    exact = leland_values(**firm, payout=0.04, recovery=0.5, at=assets)
    values = regime_rollover_values(**firm, generator=generator, growth=0.02, recovery=0.4, at=assets / multiple)
    assert_allclose(values.default_boundary * multiple, exact.default_boundary, rtol=1e-11)
    assert_allclose([values.debt[0], values.equity[0]], [exact.debt, exact.equity], rtol=1e-11)


def test_boundaries_change_order_and_ignore_the_guess():
    above, below = (regime_rollover_values(**two_state((maturity, 5))).default_boundary for maturity in (1.79, 1.8))
    assert above[0] > above[1]
    assert below[0] < below[1]
    guessed = regime_rollover_values(**two_state((1.8, 5)), boundary_guess=[2.0, 0.2])
    assert_allclose(guessed.default_boundary, below, rtol=1e-13)


def test_slopes_for_given_boundaries_match_differences():
    levels = np.array([0.3, 0.6, 2.0])
    down, here, up = (
        regime_rollover_values(**two_state(), default_boundary=[0.7, 0.5], at=levels + step)
        for step in (-1e-5, 0, 1e-5)
    )
    assert_allclose(here.debt_slope, (up.debt - down.debt) / 2e-5, rtol=1e-7)
    assert_allclose(here.equity_slope, (up.equity - down.equity) / 2e-5, rtol=1e-7)


def test_root_with_negative_equity_is_refused():
    with pytest.raises(RuntimeError, match="equity is negative"):
        regime_rollover_values(**two_state((1 / 8, 1 / 5)) | {"coupon": 1.83, "recovery": [0.51, 0.12]})


@pytest.mark.parametrize(
    ("name", "value"),
    [("generator", [[-1, 2], [1, -1]]), ("growth", 0.2), ("recovery", [0.1] * 3), ("buyback", "par"), ("rate", -0.1)],
)
def test_bad_input_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        regime_rollover_values(**two_state() | {name: value})
