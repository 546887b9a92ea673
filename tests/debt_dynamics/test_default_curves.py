import numpy as np
import pytest

import pdecredit as pc
from pdecredit import closed_form
from pdecredit.models.feldhutter_schaefer import asset_volatility
from tests.honesty import assert_honest

HORIZONS = [0.3, 1.0, 5.0, 30.0]
CURVES = ("default_probability_q", "default_probability_p", "credit_spread", "cds_premium")
DEBT = {"mean_reversion": 0.25, "target": -1.2, "debt_volatility": 0.2, "debt_correlation": -0.4, "default_ratio": 0.8}


def run(model, at=None, horizons=HORIZONS, tol=1e-6, **parameters):
    report = {"horizons": horizons} | ({} if at is None else {"at": at})
    return pc.run({"model": model, "parameters": parameters, "numerics": {"tol": tol}, "report": report})


@pytest.mark.parametrize("model", ["black-cox", "collin-dufresne-goldstein", "stochastic-debt"])
def test_one_state_curves_match_the_independent_solutions(model):
    result = run(model, [0.2, 0.6, 0.95], rate=0.03, payout=0.01, volatility=0.3)
    formula = closed_form.black_cox_values if model == "black-cox" else closed_form.stochastic_debt_values
    given = {name: value for name, value in result.parameters.items() if value is not None and "jump" not in name}
    exact = formula(**given, at=[0.2, 0.6, 0.95], horizons=HORIZONS)
    for name in CURVES:
        if hasattr(exact, name):
            assert_honest(result[name] + pc.Estimate(0, 1e-9), getattr(exact, name), 1e-5)


def test_baselines_give_the_recomputed_ten_year_spreads():
    models = ["black-cox", "collin-dufresne-goldstein", "stochastic-debt"]
    spreads = [float(run(model, [0.5], [10], 1e-8)["credit_spread"]) for model in models]
    assert spreads == pytest.approx([398.6081e-4, 115.1052e-4, 257.5840e-4], abs=2e-8)


def test_jumps_in_debt_match_the_recomputed_curve():
    jumps = {"debt_jump_rate": 1.0, "debt_jump_mean": 0.2435, "debt_jump_volatility": 0.088, "debt_volatility": 0.1353}
    result = run(
        "stochastic-debt", [0.9], [0.5, 5, 30], default_ratio=0.675, sharpe_ratio=0, target=-2.16046516, **jumps
    )
    assert result["default_probability_q"].value[0] == pytest.approx([0.0631527, 0.3837803, 0.7455436], abs=2e-6)


def test_table_9_matches_the_recomputed_curve():
    result = run("svj", [0.15], [1, 10, 30], 1e-5, rate=0.03, payout=0.03, variance=0.0324)
    assert result["default_probability_q"].value[0] == pytest.approx([0.000087, 0.016155, 0.068022], abs=1e-5)
    assert result["cds_premium"].value[0] == pytest.approx([0.0000575, 0.0010369, 0.0014579], abs=2e-6)


@pytest.mark.parametrize("width", [0.1, pytest.param(0.001, marks=pytest.mark.slow)])
def test_two_states_with_a_constant_variance_are_one(width):
    """With jumps too: one in assets is one in debt of the opposite sign, and compensating it acts like a payout."""
    still = {"variance": 0.04, "long_run_variance": 0.04, "variance_volatility": 0.0}
    two = run("svj", [0.6, 0.9], tol=1e-5, jump_rate=0.2, jump_mean=-0.5, jump_volatility=width, **still, **DEBT)
    jumps = {"debt_jump_rate": 0.2, "debt_jump_mean": width**2 / 2 - np.log(0.5), "debt_jump_volatility": width}
    one = run("stochastic-debt", [0.6, 0.9], tol=1e-7, volatility=0.2, sharpe_ratio=0, payout=-0.05, **jumps, **DEBT)
    for name in ("default_probability_q", "credit_spread", "cds_premium"):
        assert_honest(two[name] - one[name], 0.0, 1.1e-5)


@pytest.mark.parametrize("model", ["stochastic-debt", "svj"])
def test_a_firm_past_its_boundary_has_defaulted(model):
    values = run(model, [0.5, 1.25, 3.0], [2, 0], 1e-4, default_ratio=0.8).to_dict()["values"]
    assert values["default_probability_q"][1:] == [[1, 1], [1, 1]] and values["default_probability_q"][0][1] == 0
    assert values["credit_spread"][2] == [pytest.approx(-np.log(0.3348) / 2), None]
    assert values["cds_premium"][1:] == [[None, None]] * 2 and values["cds_premium"][0][0] > 0


def test_no_horizons_gives_the_boundary_and_says_what_to_add():
    with pytest.warns(UserWarning, match="add horizons"):
        result = pc.run("svj")
    assert result.to_dict()["values"] == {"default_boundary": 1 / 0.85}


def test_unlevering_uses_each_band_up_to_and_including_its_top():
    found = asset_volatility(0.5, [0.25, 0.3, 0.45, 0.5, 0.75, 0.8])
    assert found == pytest.approx([0.375, 0.3675, 0.3025, 0.3, 0.175, 0.18])


def test_equity_volatility_is_unlevered_at_each_leverage_unless_told_where():
    each = run("stochastic-debt", [0.8, 0.3, 0.8], equity_volatility=0.5, debt_volatility_ratio=1.5)
    fixed = run("stochastic-debt", [0.8], equity_volatility=0.5, unlever_at=0.3, debt_volatility_ratio=1.5)
    for result, row, leverage, volatility in [(each, 1, 0.3, 0.3675), (each, 2, 0.8, 0.18), (fixed, 0, 0.8, 0.3675)]:
        plain = run("stochastic-debt", [leverage], volatility=volatility, debt_volatility=1.5 * volatility)
        assert result["asset_volatility"].value[row] == pytest.approx(volatility)
        for name in CURVES:
            assert result[name].value[row] == pytest.approx(plain[name].value[0], abs=2e-6)


def test_a_firm_specific_target_adds_the_common_shift_of_footnote_14():
    own, shifted = run("stochastic-debt", average_leverage=0.2), run("stochastic-debt", target=np.log(0.2) + 0.14774)
    assert own["default_probability_p"].value == pytest.approx(shifted["default_probability_p"].value, abs=2e-6)


@pytest.mark.parametrize(("model", "tol"), [("black-cox", 1e-6), ("svj", 1e-3)])
def test_the_saved_surface_agrees_with_the_curve(model, tol, tmp_path):
    run(model, horizons=[3.0], tol=tol).save(tmp_path / "firm.h5")
    surface = pc.load(tmp_path / "firm.h5").surfaces()["default_probability_q"]
    assert surface.dims == ("leverage", "time_to_maturity")
    curve = run(model, [float(surface["leverage"][70])], [3.0], tol)["default_probability_q"]
    assert float(surface[70, -1]) == pytest.approx(float(curve), abs=2 * tol)


def test_svj_saves_a_surface_along_the_variance(tmp_path):
    run("svj", horizons=[3.0], tol=1e-4, variance=0.03).save(tmp_path / "firm.h5", at=[0.5, 0.9], time_left=[1, 3])
    saved = pc.load(tmp_path / "firm.h5").surfaces()
    surface = saved["default_probability_q_by_variance"]
    assert surface.dims == ("leverage", "variance", "time_to_maturity")
    assert surface.sel(variance=0.03).values == pytest.approx(saved["default_probability_q"].values, abs=2e-4)
    highest = run("svj", [0.5, 0.9], [1, 3], 1e-5, variance=float(saved["variance"][-1]))["default_probability_q"]
    found = pc.Estimate(surface.values[:, -1], saved["default_probability_q_by_variance_error"].values[:, -1])
    assert_honest(found - highest, 0.0, 1.1e-4)
    assert (surface.diff("variance") > 0).all()


def test_the_problem_of_svj_solves_itself():
    problem = pc.models.StochasticVolatilityJumps(leverage=0.6).problem()
    assert isinstance(problem, pc.TwoStateProblem)
    found = problem.solve(tol=1e-4).default_probability([1, 5], at=[0.6], second=0.05)
    assert_honest(found - run("svj", [0.6], [1, 5], 1e-4, variance=0.05)["default_probability_q"], 0.0, 2e-4)


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        ("stochastic-debt", {"debt_volatility": 0.24, "debt_correlation": 1}, "cancel all the risk"),
        ("black-cox", {"equity_volatility": 0.3, "leverage": 1.1}, "below 1 to unlever"),
        ("black-cox", {"unlever_at": 0.3}, "needs an equity_volatility"),
        ("svj", {"variance_correlation": -0.9, "debt_correlation": 0.6}, "variance_correlation and debt_correlation"),
        ("svj", {"variance": 0, "long_run_variance": 0, "debt_volatility": 0}, "no risk"),
        ("svj", {"jump_mean": -1}, "jump_mean"),
    ],
)
def test_senseless_parameters_are_named(model, parameters, message):
    with pytest.raises(pc.InputError, match=message):
        run(model, **parameters)
