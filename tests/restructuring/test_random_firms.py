"""Over wide ranges of parameters there is a verified answer, except for the listed firms, which are refused."""

import numpy as np
import pytest

import pdecredit as pc
from tests.restructuring.firms import assert_honest, exact_values

# The extreme firms that are refused, by seed: the error, and words of its message.
REFUSED = {
    # Growth exceeds the rate in the long run, so even the unlevered firm has no finite value.
    **dict.fromkeys([11, 70, 79], (pc.InputError, "growth outruns the discount rate")),
    # Net of the issuance cost, a unit of coupon raises less than it takes from dividends.
    **dict.fromkeys([5, 18, 37, 45], (pc.InputError, "leave debt no advantage")),
    # No optimum exists: in the closed form one policy carries any coupon, as the last test shows.
    0: (pc.SolveError, "the firm's value is infinite"),
    # In the regime named, recovery exceeds 1 - interest_tax. With one regime (21), the closed form shows that to
    # default at once is then best.
    **dict.fromkeys([21, 25, 26, 41, 51], (pc.SolveError, "defaulting at once in regime '1'")),
    **dict.fromkeys([29, 46, 56, 58], (pc.SolveError, "defaulting at once in regime '2'")),
    **dict.fromkeys([4, 86], (pc.SolveError, "defaulting at once in regime '3'")),
    # The search fails before it reaches that corner, which is worth more than where it ends. With one regime (42), the
    # closed form shows that there is no interior optimum.
    **dict.fromkeys([31, 42, 68], (pc.SolveError, "defaulting at once in regime '.' is worth")),
    # Debt's net advantage is under 1% of the coupon, and the search runs to no debt. No closed form confirms it.
    **dict.fromkeys([7, 55], (pc.SolveError, "keeps rising as its debt vanishes in regime '3'")),
}


def draw(seed, wide):
    random = np.random.default_rng(seed)
    count, uniform = int(random.integers(1, 4)), random.uniform
    if wide:
        rates, rate = np.exp(uniform(-4, 1.5, (count, count))), uniform(0.005, 0.12, count)
        firm = {"growth": rate - uniform(-0.005, 0.12, count), "volatility": np.exp(uniform(-3, 0, count))}
        firm |= {"recovery": uniform(0, 0.9, count), "issuance_cost": np.exp(uniform(-8, -2.3))}
        firm["corporate_tax"] = uniform(0.2, 0.5)
    else:
        rates, rate = uniform(0, 0.5, (count, count)), uniform(0.04, 0.07, count)
        firm = {"growth": rate - uniform(0.02, 0.07, count), "volatility": uniform(0.15, 0.35, count)}
        firm |= {"recovery": uniform(0.25, 0.5, count), "issuance_cost": uniform(0.005, 0.02)}
    return firm | {"rate": rate, "generator": rates - np.diag(rates.sum(axis=1))}, bool(random.random() < 0.8)


def check(seed, wide):
    parameters, restructuring = draw(seed, wide)
    firm = pc.models.RegimeRestructuring(**parameters, restructuring=restructuring).restructure()
    exact = exact_values(firm, **parameters)
    assert_honest(firm.firm_value, exact.firm_value, 1e-4)
    assert np.abs(exact.equity_slope_at_default).max() < 1e-3 * exact.firm_value.max()
    assert (firm.equity.value > 0).all()
    return firm


def seeds(quick, total):
    return [seed if seed < quick else pytest.param(seed, marks=pytest.mark.slow) for seed in range(total)]


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_an_ordinary_firm_is_always_solved(seed):
    assert check(seed, wide=False).error <= 1e-6


@pytest.mark.parametrize("seed", seeds(4, 90))
def test_an_extreme_firm_is_solved_unless_listed(seed):
    if seed in REFUSED:
        error, words = REFUSED[seed]
        with pytest.raises(error, match=words):
            check(seed, wide=True)
    else:
        curve = check(seed, wide=True).default_probability([1, 10])
        assert ((curve.value >= 0) & (curve.value <= 1)).all()


def test_a_peak_beside_policies_that_call_at_a_loss_is_found():
    """The policy is from a search by SLSQP on the closed form."""
    firm = check(15, wide=True)
    assert 1 / firm.coupon.value == pytest.approx([0.4306, 0.4640, 0.4491], abs=2e-4)
    assert firm.firm_value.value == pytest.approx([8.5545, 9.1011, 8.5966], abs=2e-4)


@pytest.mark.parametrize("coupon", [1e3, 1e6, 1e9])
def test_the_firm_refused_as_infinite_can_carry_any_coupon(coupon):
    """Equity still rises from the default boundary, and the firm's value grows in step with the coupon."""
    exact = pc.closed_form.restructuring_values(
        **draw(0, wide=True)[0],
        coupon=coupon * np.array([1, 1, 0.94]),
        default_boundary=[[0.0249, 0.0285, 0.0277]] * 3,
        restructuring_boundary=[[3.1, 3.1, 2.9]] * 3,
    )
    assert (exact.equity_slope_at_default > 0).all() and (exact.equity > 0).all()
    assert (exact.firm_value > coupon).all()
