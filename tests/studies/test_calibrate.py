import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import linregress

import pdecredit as pc

EXAMPLES = Path(__file__).parents[2] / "examples" / "studies"
X, Y = [1.0, 2.0, 3.0, 4.0, 5.0], [3.1, 4.8, 7.3, 8.9, 11.2]


@pytest.fixture
def line(formula):
    return {"model": formula(y=lambda m, request: m.a + m.b * request.at), "report": {"at": X}}


def test_a_two_regime_firm_is_recovered_from_its_spread_curve():
    fit = pc.calibrate(EXAMPLES / "spread_curve.toml").to_dict()
    for name, true in {"idiosyncratic_volatility": 0.27, "principal": 9.5}.items():
        assert abs(fit["values"][name] - true) <= 4 * fit["standard_errors"][name] < 0.05 * true
    assert max(abs(target["residual"]) for target in fit["targets"]) < 1e-4


def test_he_and_xiongs_par_spread_gives_their_coupon():
    fit = pc.calibrate(EXAMPLES / "par_spread.toml")
    assert fit["estimate"].item() == pytest.approx(6.3925, abs=1e-4)
    assert float(pc.run(fit.spec)["principal"]) == pytest.approx(61.6718, abs=1e-4)
    assert fit.to_dict()["standard_errors"] == {"coupon": None}


@pytest.mark.parametrize("unit", [1, 1e-6, 1e9])
def test_mertons_assets_follow_from_equity_in_any_currency(unit):
    spec = tomllib.loads((EXAMPLES / "assets_from_equity.toml").read_text())
    spec["parameters"]["principal"] *= unit
    spec["calibrate"]["targets"]["equity"] *= unit
    values = pc.calibrate(spec).to_dict()["values"]
    assert values["asset_value"] / unit == pytest.approx(12.39539, abs=5e-6)
    assert values["volatility"] == pytest.approx(0.212305, abs=5e-7)


def test_estimates_and_standard_errors_are_those_of_a_regression(line):
    fit, wanted = pc.calibrate(line, ["a", "b"], {"y": Y}), linregress(X, Y)
    assert fit["estimate"].values == pytest.approx([wanted.intercept, wanted.slope])
    assert fit["standard_error"].values == pytest.approx([wanted.intercept_stderr, wanted.stderr])
    assert fit["residual"].values == pytest.approx(wanted.intercept + wanted.slope * np.array(X) - Y, abs=1e-7)


@pytest.mark.parametrize("scale", [1, 1e-20])
def test_weights_multiply_squared_residuals(line, scale):
    weights = np.array([9, 1, 0, 1, 4])
    fit = pc.calibrate(line, ["b", "a"], {"y": {"target": Y, "weight": scale * weights}})
    assert fit["estimate"].values == pytest.approx(np.polyfit(X, Y, 1, w=np.sqrt(weights)))


def test_targets_can_pick_their_points(line):
    fit = pc.calibrate(line, ["a", "b"], {"y": [{"at": 4, "target": 13}, {"at": [1], "target": [4]}]})
    assert fit["estimate"].values == pytest.approx([1, 3])
    assert fit["target"].values.tolist() == ["y (x 4)", "y (x 1)"]


def test_a_parameter_at_its_bound_is_flagged(line):
    fit = pc.calibrate(line, {"a": [-5, 5], "b": [0, 1.5]}, {"y": Y}).to_dict()
    assert (fit["at_bound"], fit["standard_errors"]["b"]) == (["b"], None)
    assert fit["values"] == pytest.approx({"a": np.mean(Y) - 1.5 * np.mean(X), "b": 1.5})


def test_the_search_leaves_a_start_on_a_bound(line):
    fit = pc.calibrate(line | {"parameters": {"a": 0, "b": 0}}, {"a": [0, 5], "b": [0, 5]}, {"y": Y})
    assert fit["estimate"].values == pytest.approx(np.polyfit(X, Y, 1)[::-1])


def test_a_target_out_of_reach_is_a_failure():
    with pytest.raises(pc.SolveError, match=r"cannot be met.*recovery reached a bound"):
        pc.calibrate("leland", ["recovery"], {"debt": 200})


@pytest.mark.parametrize("equity", [32.17647145, 40])
def test_the_starting_guess_of_a_parameter_with_no_effect_is_not_returned(equity):
    with pytest.raises(pc.SolveError, match=r"not identified.*recovery"):
        pc.calibrate("leland", ["recovery"], {"equity": equity})


def test_parameters_that_enter_only_as_a_product_are_not_identified():
    with pytest.raises(pc.SolveError, match="not identified: trading_cost and shock_intensity\\."):
        pc.calibrate("he-xiong", ["trading_cost", "shock_intensity"], {"yield_spread": 0.04, "equity": 29, "debt": 61})


def test_a_search_that_failing_solves_block_is_a_failure(formula):
    def y(model, request):
        if model.a > 2:
            raise pc.SolveError("no equilibrium")
        return model.a * request.at

    with pytest.raises(pc.SolveError, match=r"not a minimum.*no equilibrium"):
        pc.calibrate({"model": formula(y=y), "report": {"at": [1, 2]}}, ["a"], {"y": [3, 6.1]})


@pytest.mark.parametrize(
    ("fit", "targets", "cause"),
    [
        (None, {"y": Y}, "needs the parameters"),
        (["a"], None, "needs targets"),
        (["c"], {"y": Y}, "unknown parameter 'c'"),
        (["a"], {"z": 1}, "unknown target 'z'"),
        ({"a": [2, 1]}, {"y": Y}, "bounds of a"),
        ({"b": [-2, -1]}, {"y": Y}, "no room"),
        (["a"], {"y": [1, 2]}, r"must have 5 \(at\) numbers"),
        (["a"], {"y": {"target": 1, "at": 9}}, "not reported at at 9"),
        (["a"], {"y": {"target": Y, "weight": -1}}, "weight"),
        (["a", "b"], {"y": {"target": 1, "at": 1}}, "outnumber the targets"),
    ],
)
def test_a_bad_calibration_is_refused(line, fit, targets, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.calibrate(line, fit, targets)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e9])
@pytest.mark.parametrize(
    ("fit", "targets"),
    [
        (["asset_value", "volatility"], ["equity", "equity_volatility"]),
        (["asset_value"], ["credit_spread"]),
        (["principal", "volatility"], ["equity", "equity_volatility"]),
        (["asset_value", "principal"], ["equity", "debt"]),
    ],
)
def test_merton_is_fitted_with_no_start_in_any_unit(unit, fit, targets):
    firm = {"asset_value": 12.4 * unit, "principal": 10 * unit, "volatility": 0.31, "payout": 0.01, "maturity": 2}
    reported = pc.run({"model": "merton", "parameters": firm, "numerics": {"tol": 1e-9}})
    wanted = {name: float(reported[name]) for name in targets}
    given = pc.models.Merton(**{name: value for name, value in firm.items() if name not in fit})
    assert pc.calibrate(given, fit, wanted)["estimate"].values == pytest.approx([firm[name] for name in fit], rel=1e-5)


def test_a_start_that_is_given_is_kept():
    given = pc.models.Merton(asset_value=14, principal=10, maturity=1)
    assert pc.calibrate(given, ["asset_value"], {"equity": 3})["start"].item() == 14
