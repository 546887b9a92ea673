import numpy as np
import pytest
from numpy.testing import assert_allclose

from pdecredit.closed_form import goldstein_ju_leland_optimum, leland_values, restructuring_values

FIRM = {"rate": 0.05, "growth": 0.01, "volatility": 0.25, "recovery": 0.45}


def test_one_state_firm_of_chen_2010():
    # Table IV's firm at a risk price of 0.3, in nominal and risk-neutral terms.
    values = goldstein_ju_leland_optimum(rate=0.051308, growth=0.012008, volatility=0.22804218907912632, recovery=0.45)
    found = [
        values.coupon,
        values.default_boundary[0],
        values.restructuring_boundary[0],
        values.debt,
        values.firm_value,
    ]
    assert_allclose(
        np.ravel(found), [0.72908649026, 0.28948285112, 1.8951192755, 8.0103189415, 16.212565483], rtol=5e-11
    )


def test_static_optimum_is_lelands():
    taxes = {"corporate_tax": 0.35, "dividend_tax": 0, "interest_tax": 0, "issuance_cost": 0}
    values = goldstein_ju_leland_optimum(**FIRM, **taxes, restructuring=False)
    exact = leland_values(
        rate=0.05, payout=0.04, volatility=0.25, tax=0.35, recovery=0.45 / 0.65, coupon="optimal", asset_value=16.25
    )
    assert_allclose([values.coupon, values.debt, values.equity], [[exact.coupon], exact.debt, exact.equity], rtol=1e-13)


def test_dynamic_optimum_pastes_smoothly_and_beats_the_static_one():
    values = goldstein_ju_leland_optimum(**FIRM)
    assert abs(values.equity_slope_at_default[0, 0]) < 1e-11
    assert values.firm_value > goldstein_ju_leland_optimum(**FIRM, restructuring=False).firm_value


def test_identical_regimes_collapse_on_a_given_policy():
    single = goldstein_ju_leland_optimum(**FIRM)
    values = restructuring_values(
        **FIRM,
        generator=[[-1, 1, 0], [0.2, -0.5, 0.3], [2, 0, -2]],
        coupon=single.coupon,
        default_boundary=np.tile(single.default_boundary, (3, 3)),
        restructuring_boundary=np.tile(single.restructuring_boundary, (3, 3)),
    )
    assert_allclose([values.debt, values.equity], np.tile([single.debt, single.equity], 3), rtol=1e-12)


def test_frictionless_firm_is_worth_its_cash_flow_under_any_policy():
    generator, rate, growth = np.array([[-0.3, 0.3], [0.8, -0.8]]), np.array([0.03, 0.07]), np.array([0.035, -0.04])
    values = restructuring_values(
        generator=generator,
        rate=rate,
        growth=growth,
        volatility=[0.15, 0.4],
        recovery=1,
        coupon=[0.9, 0.4],
        default_boundary=[[0.3, 0.5], [0.2, 0.1]],
        restructuring_boundary=[[1.5, 2.5], [0.9, 1.8]],
        **dict.fromkeys(("corporate_tax", "dividend_tax", "interest_tax", "issuance_cost"), 0),
    )
    assert_allclose(values.firm_value, np.linalg.solve(np.diag(rate - growth) - generator, [1, 1]), rtol=1e-12)


@pytest.mark.parametrize(("name", "value"), [("growth", 0.05), ("issuance_cost", 0), ("corporate_tax", 0.1)])
def test_firm_with_no_optimum_is_refused(name, value):
    with pytest.raises(ValueError, match=name):
        goldstein_ju_leland_optimum(**FIRM | {name: value})
