"""Runs, studies and commands on a function that returns a problem in two states."""

import csv
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import pdecredit as pc
from pdecredit.cli import main
from tests.two_states.firms import barrier_bond, consol, floating, floating_exactly, stochastic_variance

LOOSE = {"model": floating, "numerics": {"tol": 1e-4}}


@pytest.fixture
def pdecredit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return partial(CliRunner().invoke, main, catch_exceptions=False)


def test_values_are_reported_at_the_second_states_start_or_where_its_parameter_says():
    for parameters, coupon in (({}, 0.7), ({"coupon": 0.9}, 0.9)):
        result = pc.run(LOOSE | {"parameters": parameters})
        assert [result["lower_boundary"].value, result["debt"].value[0]] == pytest.approx(
            floating_exactly(coupon=coupon), rel=1e-4
        )
        assert result.summary().startswith(f"floating() at coupon {coupon}\n")
        assert result.to_xarray()["coupon"] == coupon


def test_an_argument_named_after_the_second_state_is_its_level():
    def bond(*, variance=0.04):
        states = stochastic_variance()
        states[1].start = None
        return pc.Problem(states, correlation=-0.5, lower=60, claims=barrier_bond().claims)

    result = pc.run({"model": bond, "parameters": {"variance": 0.09}, "report": {"horizons": [2]}})
    solution, at = pc.solve(barrier_bond()), {"variance": 0.09}
    assert result["bond"].value.item() == pytest.approx(solution["bond"](at).value, abs=1e-5)
    assert result["default_probability_q"].value.item() == pytest.approx(
        solution.default_probability(2, at).value, abs=1e-5
    )
    with pytest.raises(pc.InputError, match="give variance a start, which is where values are reported"):
        pc.run(bond())


def test_a_sweep_and_a_batch_vary_both_states_and_a_parameter():
    swept = pc.sweep(LOOSE, {"volatility": [0.2, 0.3], "coupon": [0.5, 0.9]}, workers=1).to_xarray()
    exact = floating_exactly(1.0, swept["coupon"], swept["volatility"])[1]
    assert abs(swept["debt"] / exact - 1).max(skipna=False) < 1e-4
    firms = {"cash": np.array([0.8, 1.0, 1.5, 1.0]), "coupon": np.array([0.6, 0.6, 0.6, 0.9])}
    assert pc.batch(LOOSE, firms, workers=1)["debt"].values == pytest.approx(floating_exactly(**firms)[1], rel=1e-4)


def test_a_sensitivity_and_a_calibration_reach_the_second_state():
    slope = pc.sensitivity(LOOSE, "coupon").to_xarray()
    exact = floating_exactly(coupon=1.0)[0]
    assert abs(slope["lower_boundary_derivative"] - exact) <= slope["lower_boundary_derivative_error"] < 0.03 * exact
    fit = pc.calibrate(LOOSE, ["coupon"], {"debt": float(floating_exactly(coupon=0.8)[1])})
    assert fit.to_dict()["values"]["coupon"] == pytest.approx(0.8, rel=1e-3)


def test_the_command_saves_and_plots_the_levels_that_it_is_given_of_each_state(pdecredit):
    pytest.importorskip("matplotlib")
    command = "solve tests.two_states.firms:floating --tol 1e-4 --set coupon=0.8 --out firm.h5"
    done = pdecredit(f"{command} --plot firm.png --states cash=0.2:2:10 --states coupon=[0.6,0.8]")
    assert done.exit_code == 0, done.output
    saved = pc.load("firm.h5")
    data = saved.surfaces()
    assert dict(data.sizes) == {"cash": 10, "coupon": 2}
    assert abs(data["debt"] - floating_exactly(data["cash"], data["coupon"])[1]).max() < 2e-3
    assert saved.summary().startswith("floating() at coupon 0.8\n")
    assert pdecredit("show firm.h5 --plot again.png").exit_code == 0
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in ("firm.png", "again.png"))
    assert pdecredit(f"{command} --states [0.5,1]").exit_code == 0
    assert pc.load("firm.h5").surfaces()["cash"].values.tolist() == [0.5, 1]
    mixed = pdecredit(f"{command} --states [0.5,1] --states coupon=[0.6]")
    assert mixed.exit_code == 2
    assert "name each state or none" in mixed.output


def test_surfaces_of_a_models_own_take_only_its_state_by_name():
    result = pc.run({"model": "black-cox", "report": {"horizons": [1]}})
    assert result.surfaces({"leverage": [0.3, 0.5]})["leverage"].values.tolist() == [0.3, 0.5]
    with pytest.raises(pc.InputError, match="levels of leverage alone, not of 'variance'"):
        result.surfaces({"variance": [0.1]})


@pytest.mark.parametrize("order", [2, 4])
def test_a_bond_shows_its_order_along_each_axis_by_default(order):
    orders = pc.converge(barrier_bond, order=order)["observed_order_along"].sel(quantity="bond")
    assert orders["along"].values.tolist() == ["assets", "variance", "time"]
    assert orders.values[:2] == pytest.approx(order, abs=0.3)
    assert orders.values[2] > 6


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize(("refined", "held"), [("space", {"second_space": 1}), ("second_space", {"space": 2})])
def test_a_chosen_boundary_shows_its_order_along_one_state_with_the_other_held(refined, held, order):
    found = pc.converge(consol, {refined: [1, 2, 3], **held}, order=order).to_dict()
    assert found["refined"] == refined
    assert "along" not in found
    assert found["observed_order"]["equity"] == pytest.approx(order, abs=0.5)
    # The boundary's leading error is small, so on these grids the next term still shows.
    assert order - 0.5 < found["observed_order"]["lower_boundary"] < order + 1.5


def test_each_axis_is_refined_alone_and_time_too_where_there_is_time(pdecredit):
    grid = Path(__file__).parents[2] / "grids" / "refine-each-axis.toml"
    done = pdecredit(["converge", "tests.two_states.firms:barrier_bond", "--order=4", f"--grid={grid}", "--out=a.h5"])
    assert done.exit_code == 0, done.output
    study = pc.load("a.h5")
    assert done.output.startswith(study.summary())
    assert "Observed orders along:  both states  assets  variance  time" in done.output
    along = study.to_dict()["along"]
    for name, refined in (("assets", "space"), ("variance", "second_space"), ("time", "time")):
        levels = along[name]["levels"]
        assert {key for key in ("space", "second_space", "time") if levels[0][key] != levels[-1][key]} == {refined}
    study.save("a.csv")
    with Path("a.csv").open(encoding="utf-8-sig") as file:
        rows = {row["scheme"]: row["bond_at_100"] for row in csv.DictReader(file) if row["level"] == "observed order"}
    assert float(rows["order 4 along variance"]) == along["variance"]["observed_order"]["bond"]
    pytest.importorskip("matplotlib")
    labels = [text.get_text().split()[0] for text in study.plot().axes[2].get_legend().get_texts()]
    assert labels == ["assets", "variance", "time"]


def test_a_ladder_without_time_gains_one_in_time_and_its_spec_repeats_it():
    study = pc.converge(barrier_bond, {"space": [0.5, 0.75, 1]}, order=4)
    again = pc.converge(study.spec | {"model": barrier_bond})
    assert study["along"].values.tolist() == ["assets", "variance", "time"]
    xr.testing.assert_equal(study["bond_along"], again["bond_along"])


@pytest.mark.parametrize("model", ["leland", "black-cox", "chen-2010", "manuelli-sanchez"])
def test_second_space_is_refused_with_one_state(model):
    with pytest.raises(pc.InputError, match="second_space is for a second state"):
        pc.run({"model": model, "numerics": {"second_space": 2}})
    with pytest.raises(pc.InputError, match="second_space is for a second state"):
        pc.converge(model, {"second_space": [1, 2, 4]})


def test_two_states_cannot_be_restructured():
    with pytest.raises(pc.InputError, match="restructure takes one state variable"):
        pc.restructure(floating(), issuance_cost=0.01)
