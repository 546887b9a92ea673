import numpy as np
import pytest

import pdecredit as pc
from pdecredit import closed_form
from pdecredit.models import LelandStochasticVolatility
from tests.honesty import assert_close, assert_honest
from tests.models.running import assert_matches, run

MODEL = "leland-stochastic-volatility"
FIRM = {"rate": 0.06, "payout": 0.02, "tax": 0.3, "recovery": 0.5, "coupon": 4.0}
REPORT = {"at": [20, 60, 100], "horizons": [2, 10]}
CONSTANT = {"variance": 0.04, "long_run_variance": 0.04, "variance_volatility": 0}


def test_a_consol_with_a_constant_variance_is_leland():
    two, one = run(MODEL, tol=1e-5, rollover=0, **FIRM, **CONSTANT, **REPORT), run("leland", **FIRM, **REPORT)
    for name, found in one.values.items():
        assert_honest(two[name] - found, 0.0, 1.1e-5 * max(found.value.max(), 1))


def test_rollover_with_a_constant_variance_has_the_closed_form_under_both_measures():
    terms = FIRM | {"rollover": 0.25, "principal": 55.0}
    risks = {"idiosyncratic_volatility": 0.15, "variance_reversion": 0, "asset_risk_price": 1.5}
    result = run(MODEL, tol=1e-5, **terms, **CONSTANT, **risks, **REPORT)
    exact = closed_form.leland_values(**terms, volatility=0.25, **REPORT)
    assert_matches(result, exact, 55)
    assert_honest(result["yield_spread"][1:], (4 + 0.25 * 55) / exact.debt[1:] - 0.25 - 0.06, 1e-5)
    assert np.isnan(result["yield_spread"].value[0])
    physical = closed_form.brownian_passage_probability(
        distance=np.log(np.maximum(np.divide(REPORT["at"], exact.default_boundary), 1)),
        horizons=REPORT["horizons"],
        drift=0.04 + 1.5 * 0.04 - 0.25**2 / 2,
        volatility=0.25,
    )
    assert_honest(result["default_probability_p"], physical, 1e-5)


def test_rollover_with_a_stochastic_variance_matches_collocation():
    """The references are model-computed, by Chebyshev collocation, for a cash flow of 0.06 times the assets."""
    terms = {"payout": 0.045, "tax": 0.25, "recovery": 0.48, "coupon": 0.5, "principal": 8, "asset_value": 1 / 0.06}
    variance = {"variance_reversion": 1.5, "long_run_variance": 0.05, "variance_volatility": 0.25, "variance": 0.1}
    result = run(MODEL, tol=1e-5, idiosyncratic_volatility=0.15, variance_correlation=-0.6, **terms, **variance)
    assert_close(result["default_boundary"] * 0.06, 0.37932380, 1.1e-5, doubt=2e-8)
    assert_close(result["debt"], 7.62029806, 1.1e-5, doubt=5e-8)
    assert_close(result["equity"], 8.79136577, 1.1e-5, doubt=5e-8)


def test_the_physical_curve_has_the_stated_drifts():
    result = run(MODEL, tol=1e-3, horizons=[5], asset_risk_price=0.5, variance_risk_price=-10)
    assets = pc.GeometricBrownian(lambda s: 0.01 + 0.5 * s.variance, lambda s: np.sqrt(s.variance), name="asset_value")
    variance = pc.Diffusion(
        lambda s: 7 * (0.0252 - s.variance), lambda s: 0.3 * np.sqrt(s.variance), limits=(0, np.inf), name="variance"
    )
    priced = result.solution.problem
    firm = pc.Problem(
        [priced.state, priced.second],
        correlation=-0.15,
        claims=priced.claims,
        lower=priced.lower,
        physical=pc.Physical([assets, variance]),
    )
    expected = pc.solve(firm, tol=1e-3, guess=result.solution).default_probability([5], [100], measure="p")
    assert_honest(result["default_probability_p"] - expected, 0.0, 2e-3)
    assert float(result["default_probability_p"]) < 0.5 * float(result["default_probability_q"])


def test_where_never_defaulting_is_an_equilibrium_too_the_one_with_default_is_returned():
    terms = {
        "rate": 0.03,
        "payout": 0.05,
        "tax": 0.35,
        "recovery": 0.3,
        "coupon": 6.0,
        "principal": 50,
        "rollover": 0.5,
    }
    assert 0.35 * 6 / 0.03 > (6 + 25) / 0.53  # the tax shield is worth more than riskless debt
    assert_matches(run(MODEL, tol=1e-4, **terms, **CONSTANT), closed_form.leland_values(**terms, volatility=0.2), 50)


def test_the_saved_surfaces_run_along_the_variance(tmp_path):
    result = run(MODEL, tol=1e-3)
    result.save(tmp_path / "firm.h5")
    saved = pc.load(tmp_path / "firm.h5").surfaces()
    assert saved["debt"].dims == ("asset_value", "variance")
    assert float(saved["debt"].sel(asset_value=100, variance=0.0441)) == pytest.approx(float(result["debt"]), rel=1e-3)
    assert (saved["lower"].diff("variance") < 0).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coupon": 0, "rollover": 0}, "never paid"),
        ({"coupon": "optimal"}, "coupon must be a number"),
        ({"long_run_variance": 0}, "lose all their risk"),
        ({"variance_reversion": 0}, "lose all their risk"),
        ({"variance_risk_price": 20}, "explodes under the physical measure"),
        ({"variance_correlation": -1}, "variance_correlation must be above -1"),
    ],
)
def test_senseless_parameters_are_named(changes, message):
    with pytest.raises(pc.InputError, match=message):
        LelandStochasticVolatility(**changes)
