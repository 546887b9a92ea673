import numpy as np
import pytest
from numpy.testing import assert_allclose

from pdecredit.closed_form import one_bond_values

ECONOMY = {"rate": 0.05, "growth": 0, "volatility": 0.2, "switch_rate": 1, "safe_income": 0.1, "recovery": 0.4}
BOND = ECONOMY | {"coupon": 0.1, "maturity": 4, "principal": 4, "earnings": 0.2}


def test_case_four():
    values, bare = one_bond_values(**BOND), one_bond_values(**BOND | {"recovery": 0})
    assert values.case == "IV"
    liquid = [values.default_boundary, *values.liquid_equity, *values.liquid_debt]
    assert_allclose(liquid, [0.07438883, 0.76287693, 2.35953331], rtol=0, atol=5e-9)
    illiquid = [*bare.equity, *bare.debt, bare.illiquidity_risk_price, *bare.strategic_risk_price]
    assert_allclose(illiquid, [0.63833188, 1.41373199, 0.20979021, 0.40464652], rtol=0, atol=5e-9)


@pytest.mark.parametrize(
    ("case", "coupon", "principal"),
    [("I", 0.02, 0.5), ("I", 0.06, 0.5), ("II", 0.02, 3), ("III", 0.1, 1), ("IV", 0.1, 4)],
)
def test_full_recovery_conserves_the_liquid_firm(case, coupon, principal):
    at = np.array([0.001, 0.05, 0.2, 3])
    terms = {"coupon": coupon, "principal": principal, "recovery": 1, "retained_share": 0.5, "at": at}
    values = one_bond_values(**BOND | terms)
    assert values.case == case
    assert_allclose(values.liquid_equity + values.liquid_debt, at / 0.05 + 1, rtol=1e-13)
    assert (np.abs(values.strategic_risk_price).max() < 1e-14) == (case == "I")


@pytest.mark.parametrize("principal", [0.2, 4])
def test_liquid_equity_pastes_smoothly(principal):
    bond = BOND | {"principal": principal, "growth": -0.02}
    boundary = one_bond_values(**bond).default_boundary
    near, twice_as_far = one_bond_values(**bond, at=boundary * np.exp([1e-4, 2e-4])).liquid_equity
    assert twice_as_far / near == pytest.approx(4, rel=1e-3)


def test_coupon_above_safe_income_is_refused():
    with pytest.raises(ValueError, match="coupon"):
        one_bond_values(**BOND | {"coupon": 0.2})
