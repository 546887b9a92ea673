import numpy as np
import pytest

import pdecredit as pc
from pdecredit.models import model_class
from pdecredit.runs.spec import example_parameters
from tests.models.running import assert_within_estimate, run

IN_CURRENCY = {"asset_value", "cash_flow", "coupon", "principal", "default_boundary", "debt", "equity", "new_bond"}


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("merton", {"maturity": 0}, "maturity must be at least"),
        ("merton", {"volatilty": 0.2}, "volatility"),
        ("leland", {"tax": 20}, "tax must be .* write 0.2"),
        ("leland", {"coupon": "par"}, 'coupon must be a number or "optimal"'),
        ("leland", {"horizons": [-1]}, "horizons"),
        ("leland", {"horizons": [1e9]}, "horizons"),
        ("leland", {"at": [0]}, "asset_value must be finite and positive"),
        ("leland-toft", {"trading_cost": 0.01}, "trading_cost must be 0 in this model"),
        ("he-xiong", {"shock_intensity": [1, 2]}, "shock_intensity has 2 entries"),
        ("he-xiong", {"regimes": ["calm", "dry"]}, "no generator"),
        ("he-xiong", {"target_spread": 0.02}, "give both or neither"),
        ("he-xiong", {"coupon": "target"}, "give both or neither"),
        ("he-xiong", {"coupon": "target", "target_spread": 0.005}, "must exceed the liquidity premium"),
        ("he-xiong", {"generator": [[-1, 2], [1, -1]]}, "generator row 1 sums to 1"),
        ("regime-rollover", {"tax": 0.2}, "generator, rate.* must be given"),
        ("chen-xu-yang", {"maturity": [5, 5, 5]}, "maturity has 3 entries"),
        ("chen-xu-yang", {"maturity": 100}, "at maturity 100 the non-default spread of eq. 7 explodes"),
        ("chen-xu-yang", {"growth": 0.2}, "growth outruns the discount rate"),
        ("chen-xu-yang", {"systematic_volatility": 0, "idiosyncratic_volatility": 0}, "cannot both be 0"),
        ("collin-dufresne-goldstein", {"debt_volatility": 0.2}, "debt_volatility must be 0 in this model"),
        ("collin-dufresne-goldstein", {"debt_jump_rate": 1}, "debt_jump_rate must be 0 in this model"),
        ("chen-xu-yang-lumpy", {"maturity": 1}, "maturity must be above 1"),
        ("chen-xu-yang-lumpy", {"buyback": "par"}, 'buyback must be "market" or "face" or "printed"'),
    ],
)
def test_bad_input_names_its_cause(model, settings, message):
    with pytest.raises(pc.InputError, match=message):
        run(model, **settings)


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        ("merton", {}),
        ("leland", {}),
        ("leland-toft", {}),
        ("he-xiong", {}),
        ("he-xiong", {"coupon": "target", "principal": "par", "target_spread": 0.02}),
        ("regime-rollover", {}),
        ("chen-xu-yang", {"coupon_rate": "par"}),
        ("chen-xu-yang-lumpy", {"buyback": "face"}),
        pytest.param("leland", {"coupon": "optimal"}, marks=pytest.mark.slow),
        pytest.param("he-xiong", {"coupon": "optimal", "principal": "par"}, marks=pytest.mark.slow),
        pytest.param("chen-xu-yang", {"maturity": "optimal", "principal": "optimal"}, marks=pytest.mark.slow),
    ],
)
def test_a_change_of_currency_changes_only_the_unit(model, changes):
    parameters = pc.run(model).parameters | changes
    base = run(model, horizons=[5], **parameters)
    for unit in (1e-4, 1e9):
        amounts = {name: value for name, value in parameters.items() if name in IN_CURRENCY}
        converted = {name: value * unit for name, value in amounts.items() if not isinstance(value, str)}
        result = run(model, horizons=[5], **parameters | converted)
        for name, expected in base.values.items():
            found = result[name] / (unit if name in IN_CURRENCY else 1)
            assert np.isfinite(found.value).all()
            assert_within_estimate(found, expected.value, 3 * expected.error, name)


@pytest.mark.parametrize("model", ["chen-xu-yang", "regime-restructuring"])
def test_a_horizon_of_zero_has_a_probability_and_no_spread(model):
    given = example_parameters(model_class(model))
    found, later = run(model, horizons=[0, 5], **given), run(model, horizons=[5], **given)["credit_spread"]
    assert not found["default_probability_q"].value[..., 0].any()
    assert np.isnan(found["credit_spread"].value[..., 0]).all()
    assert_within_estimate(found["credit_spread"][..., 1:], later.value, 3 * later.error, "credit_spread")


def test_collin_dufresne_goldstein_takes_a_stochastic_debt_spec_with_no_shocks():
    smooth = run("stochastic-debt", horizons=[5], debt_volatility=0)
    given = {name: value for name, value in smooth.parameters.items() if value is not None}
    assert run("collin-dufresne-goldstein", horizons=[5], **given).to_dict()["values"] == smooth.to_dict()["values"]
