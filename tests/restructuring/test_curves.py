import numpy as np
import pytest

import pdecredit as pc
from tests.restructuring.firms import ONE, TWO, assert_honest, one_regime, two_regimes


def transforms(firm, rate):
    """The values of 1 at default and of 1 at every call, through all restructurings of the one-regime firm."""
    drift, variance = ONE["growth"] - ONE["volatility"] ** 2 / 2, ONE["volatility"] ** 2
    down, up = -np.log(firm.default_boundary.value.item()), np.log(firm.restructuring_boundary.value.item())
    root = np.sqrt(drift**2 + 2 * variance * rate) / variance
    default = np.exp(-drift / variance * down) * np.sinh(root * up) / np.sinh(root * (up + down))
    call = np.exp(drift / variance * up) * np.sinh(root * down) / np.sinh(root * (up + down))
    return default / (1 - call), call / (1 - call), call


def inverted(transform, time, terms=20):
    """Talbot's inversion (Abate and Valkó 2004) of the running total of a transform."""
    angle = np.pi * np.arange(1, terms) / terms
    radius, cotangent = 0.4 * terms / time, 1 / np.tan(angle)
    rates = radius * np.append(1, angle * (cotangent + 1j))
    weights = np.append(0.5, 1 + 1j * (angle + (angle * cotangent - 1) * cotangent))
    return radius / terms * (weights * np.exp(time * rates) * transform(rates) / rates).real.sum()


@pytest.mark.parametrize(
    ("place", "name"), list(enumerate(["default_probability", "restructuring_count", "restructuring_probability"]))
)
def test_curves_carry_on_through_restructurings(place, name):
    firm, horizons = one_regime(), [30, 0.5, 2, 10, 100]
    exact = [inverted(lambda rate: transforms(firm, rate)[place], time) for time in horizons]
    assert_honest(getattr(firm, name)(horizons), [exact], 1e-7)


def test_the_spread_is_that_of_a_bond_that_outlives_restructurings():
    firm, rate, time = one_regime(), ONE["rate"], 10.0
    at_default = inverted(lambda shift: transforms(firm, shift + rate)[0], time)
    alive = np.exp(-rate * time) * (1 - inverted(lambda shift: transforms(firm, shift)[0], time))
    recovered = ONE["recovery"] / (rate - ONE["growth"]) * firm.default_boundary.value.item() / firm.debt.value.item()
    exact = rate * (1 - alive - recovered * at_default) / (1 - alive - at_default) - rate
    assert_honest(firm.par_spread(time, rate=rate), [exact], 1e-7)
    assert firm.recovery.value.item() == pytest.approx(recovered)


def test_without_restructuring_curves_are_the_engines_own():
    firm = pc.models.RegimeRestructuring(**TWO, restructuring=False).restructure(pc.Numerics(tol=1e-7))
    own = firm.issue(0).default_probability([1, 10], 1 / firm.coupon.value).value
    assert firm.default_probability([1, 10]).value == pytest.approx(own[[0, 1], [0, 1]], abs=1e-6)
    assert not firm.restructuring_count([10]).value.any()


def test_the_regimes_of_default_add_up():
    firm = two_regimes(1e-6)
    split, total = firm.default_probability_by_regime([0, 5, 20]), firm.default_probability([0, 5, 20])
    assert split.axes == ("issue_regime", "regime", "horizon")
    assert split.value.sum(axis=1) == pytest.approx(total.value, abs=2e-6)
    assert not total.value[:, 0].any()
    assert (split.value[:, 1, 1] > split.value[:, 0, 1]).all()  # more firms fail in the rarer, bad regime


def test_the_physical_measure_must_be_defined():
    with pytest.raises(pc.InputError, match="physical"):
        one_regime().default_probability(5, measure="p")
