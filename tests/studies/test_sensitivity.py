import numpy as np
import pytest

import pdecredit as pc
from pdecredit.closed_form import leland_values, regime_rollover_values


def slope(study, name, parameter):
    return [study[f"{name}_derivative{end}"].sel(parameter=parameter).values for end in ("", "_error")]


def test_every_leland_derivative_is_within_its_error():
    study = pc.sensitivity("leland")
    base = study.spec["parameters"]
    assert study["parameter"].values.tolist() == list(base)
    for parameter, point in base.items():
        step = 1e-5 * (point or 0.1)
        near = [leland_values(**base | {parameter: point + count * step}) for count in range(3)]
        for name in ("default_boundary", "debt", "equity"):
            exact = np.array([-1.5, 2, -0.5]) @ np.array([getattr(item, name) for item in near]) / step
            value, error = slope(study, name, parameter)
            assert abs(value - exact) <= 3 * error + 1e-6
            assert error <= 1e-3 * max(abs(exact), 1)


def test_one_regime_or_all_of_them_can_move():
    study = pc.sensitivity("regime-rollover", ["volatility", "volatility.2", "generator.2.1"])
    base = {name: value for name, value in study.spec["parameters"].items() if name != "regimes"}
    directions = {"volatility": [1, 1], "volatility.2": [0, 1], "generator.2.1": [[0, 0], [1, -1]]}
    for label, direction in directions.items():
        name = label.partition(".")[0]
        above, below = (
            regime_rollover_values(**base | {name: base[name] + step * np.array(direction)}).default_boundary
            for step in (1e-4, -1e-4)
        )
        assert slope(study, "default_boundary", label)[0] == pytest.approx((above - below) / 2e-4, rel=1e-5)


def test_a_kink_shows_in_the_error(formula):
    value, error = slope(pc.sensitivity(formula(y=lambda m, _: max(m.a - 1, 0)), "a"), "y", "a")
    assert value - 1.01 * error <= 0 < 1 <= value + 1.01 * error


def test_the_step_shrinks_for_a_sharp_function(formula):
    value, error = slope(pc.sensitivity(formula(y=lambda m, _: np.tanh(50 * (m.a - 1))), "a"), "y", "a")
    assert abs(value - 50) <= error < 1e-4


def test_what_cannot_be_differentiated_is_refused():
    with pytest.raises(pc.InputError, match="coupon is 'optimal'"):
        pc.sensitivity(pc.models.Leland(coupon="optimal"), "coupon")
    with pytest.raises(pc.InputError, match="one entry at a time"):
        pc.sensitivity("regime-rollover", "generator")
    with pytest.raises(pc.InputError, match="cannot differentiate by trading_cost"):
        pc.sensitivity("leland-toft", "trading_cost")
