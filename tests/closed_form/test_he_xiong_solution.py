import pytest
from numpy.testing import assert_allclose

from pdecredit.closed_form import he_xiong_values, leland_values

FIRM = {"rate": 0.08, "payout": 0.02, "volatility": 0.23, "tax": 0.27, "recovery": 0.6, "coupon": 6.39}
TABLE_ONE = FIRM | {"maturity": 1, "principal": 61.68, "trading_cost": 0.01, "shock_intensity": 1}


def test_table_one():
    values = he_xiong_values(**TABLE_ONE)
    found = [values.default_boundary, *values.equity, *values.new_bond, *values.debt]
    assert_allclose(found, [67.4415153906, 36.8460885538, 61.1296791804, 61.6776096498], rtol=0, atol=1e-10)
    assert values.yield_spread[0] == pytest.approx(330.35e-4, abs=5e-7)


@pytest.mark.parametrize("trading_cost", [0, 1e-13])
def test_leland_toft_limit(trading_cost):
    values = he_xiong_values(**TABLE_ONE | {"trading_cost": trading_cost})
    assert_allclose([values.default_boundary, *values.equity], [65.0484029360, 43.1137348784], rtol=0, atol=2e-10)


def test_endless_maturity_with_no_payout_is_leland_1994():
    firm = FIRM | {"payout": 0, "at": [20, 100, 1e6]}
    values, exact = he_xiong_values(**firm, maturity=1e9, principal=61.68), leland_values(**firm)
    assert_allclose([values.debt, values.equity], [exact.debt, exact.equity], rtol=1e-7)


def test_root_with_negative_equity_is_refused():
    firm = {"rate": 0.1, "payout": 0.075, "volatility": 0.2, "recovery": 0.4, "tax": 0.27, "coupon": 5}
    with pytest.raises(RuntimeError, match="equity is negative"):
        he_xiong_values(**firm, shock_intensity=4, trading_cost=0.2, maturity=3, principal=100)
