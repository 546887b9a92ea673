import numpy as np
import pytest

import pdecredit as pc
from pdecredit.closed_form import he_xiong_values
from tests.models.running import assert_matches, assert_within_estimate, he_xiong_arguments, run

MODEL = "he-xiong"
AT_PAR = {"principal": "par"}


def test_table_one():
    result = run(MODEL, tol=1e-8)
    pinned = {"default_boundary": 67.4415153906, "equity": 36.8460885538, "new_bond": 61.1296791804}
    for name, value in (pinned | {"debt": 61.6776096498}).items():
        assert_within_estimate(result[name], value, 1e-10, name)
    assert float(result["yield_spread"]) == pytest.approx(0.033035, abs=5e-7)
    assert float(result["liquidity_spread"]) == pytest.approx(0.01)
    assert float(result["default_spread"]) == pytest.approx(0.023035, abs=5e-7)


def test_leland_toft_is_the_liquid_limit():
    result = run("leland-toft", tol=1e-8)
    assert_within_estimate(result["default_boundary"], 65.0484029360, 1e-10)
    assert_within_estimate(result["equity"], 43.1137348784, 1e-10)


def test_states_on_both_sides_of_the_boundary():
    report = {"at": [30, 67.5, 100, 1e5], "horizons": [0.01, 5, 100]}
    result = run(MODEL, **report)
    assert_matches(result, he_xiong_values(**he_xiong_arguments(result), **report), 60)


def test_betas():
    result = run(MODEL, betas=True, at=[30, 100])
    assert_within_estimate(result["fundamental_beta"], [0.6, 0.13480386], 5e-9)
    assert_within_estimate(result["liquidity_beta"], [0, -0.9593187], 5e-8)
    assert result["liquidity_beta"].error.max() < 1e-4


def test_the_liquidity_beta_keeps_the_calibrated_terms():
    result = run(MODEL, betas=True, coupon="target", target_spread=0.02, maturity=3, **AT_PAR)
    firm = he_xiong_arguments(result) | {name: float(result[name]) for name in ("coupon", "principal")}
    above, below = (he_xiong_values(**firm | {"shock_intensity": 1 + step}).new_bond for step in (1e-4, -1e-4))
    assert_within_estimate(result["liquidity_beta"], (above - below) / 2e-4, 1e-7)


@pytest.mark.parametrize(
    ("firm", "coupon", "principal"),
    [
        ({"target_spread": 0.033}, 6.3925, 61.6718),
        ({"target_spread": 0.01, "volatility": 0.21, "trading_cost": 0.005, "maturity": 10}, 5.3134, 59.7537),
    ],
)
def test_calibration_of_table_two(firm, coupon, principal):
    result = run(MODEL, tol=1e-7, coupon="target", **AT_PAR, **firm)
    assert_within_estimate(result["coupon"], coupon, 5e-5)
    assert_within_estimate(result["principal"], principal, 5e-5)


@pytest.mark.parametrize("principal", ["par", 55])
def test_the_target_is_met_when_rates_differ_by_regime(principal):
    economy = {"rate": [0.08, 0.03], "generator": [[-1, 1], [1, -1]]}
    result = run(MODEL, coupon="target", target_spread=0.03, principal=principal, **economy)
    assert_within_estimate(result["yield_spread"][0], 0.03)


def test_par_is_not_a_firm_in_default():
    result = run(MODEL, coupon=40, **AT_PAR)
    assert_within_estimate(result["debt"] + result["equity"], 112.45, 0.005)


def test_the_equilibrium_with_default_is_preferred():
    both = run(MODEL, coupon=40, principal=90)
    assert_matches(both, he_xiong_values(**he_xiong_arguments(both)), 90)
    assert float(run(MODEL, coupon=40, principal=5)["default_boundary"]) == 0


def test_the_optimum_is_the_first_peak():
    result = run(MODEL, coupon="optimal", **AT_PAR)
    assert_within_estimate(result["coupon"], 3.0062936, 1e-6)
    assert_within_estimate(result["debt"], float(result["principal"]), 3 * result["principal"].error)


@pytest.mark.slow
@pytest.mark.parametrize("firm", [{"tax": 0, **AT_PAR}, {"principal": 61.68}])
def test_no_interior_maximum(firm):
    with pytest.raises(pc.SolveError, match="no interior maximum"):
        run(MODEL, coupon="optimal", **firm)


def test_a_shock_that_reverts():
    result = run(MODEL, tol=1e-7, shock_intensity=[1, 2], generator=[[0, 0], [1.5, -1.5]], regimes=["calm", "dry"])
    assert_within_estimate(result["default_boundary"], [67.441515, 67.518342], 5e-7)
    assert_within_estimate(result["yield_spread"][1], 0.03829665, 5e-9)
    calm, dry = result["liquidity_spread"].value[:, 0]
    assert calm == pytest.approx(0.01) and 0.01 < dry < 0.02
    assert list(result.to_xarray().regime) == ["calm", "dry"]


def test_the_bond_surface_runs_from_face_value_to_the_new_bond():
    bonds = run(MODEL).surfaces()["bonds"].sel(asset_value=100)
    np.testing.assert_allclose(bonds.sel(time_to_maturity=[0, 1]), [61.68, 61.1296791804], rtol=1e-6)
