"""The dataset of a solution in two states, its file, and what its figure holds."""

import numpy as np
import pytest
import xarray as xr

import pdecredit as pc
from tests.two_states.firms import barrier_bond, floating, floating_exactly, stochastic_variance

TIME = "time_to_maturity"


@pytest.fixture(scope="module")
def cycle():
    regimes = pc.Regimes(["calm", "wild"], generator=[[-0.2, 0.2], [0.5, -0.5]])
    return pc.solve(floating(volatility=[0.2, 0.35], regimes=regimes), tol=1e-3)


def panels(solution):
    pytest.importorskip("matplotlib")
    return {axes.get_title(): axes for axes in solution.plot().axes if axes.get_title()}


def test_the_default_surfaces_meet_the_tolerance_on_both_sides_of_the_boundary():
    data = pc.solve(floating(), tol=1e-4).to_xarray()
    boundary, debt = floating_exactly(data["cash"], data["coupon"])
    assert (data.attrs["state"], data.attrs["second_state"], data.attrs["tol"]) == ("cash", "coupon", 1e-4)
    assert data["cash"][0] < boundary.min() < boundary.max() < 1 < data["cash"][-1]
    assert data["coupon"][0] < 0.6 < 0.8 < data["coupon"][-1]
    assert abs(data["lower"] / boundary - 1).max() < 1e-4
    assert abs(data["debt"] - debt).max() < 1e-4 * debt.max()


def test_the_default_grid_keeps_away_from_a_vanishing_variance_beside_a_barrier():
    data = pc.solve(barrier_bond(barrier=85, maturity=1, shocks=0.7)).to_xarray()
    assert data.attrs["tol"] == 1e-6
    assert data["bond_error"].max() < 3e-6
    assert data["bond"].dims == ("assets", "variance", TIME)
    assert (data["bond"].sel(assets=85)[:, 1:] == 0.4).all()


def test_a_default_grid_that_is_out_of_reach_says_so_and_a_listed_one_raises():
    solution = pc.solve(barrier_bond(), pc.Numerics(max_nodes=len(pc.solve(barrier_bond()).nodes)))
    with pytest.warns(UserWarning, match=r"meet tol = 0\.0001, not 1e-06.*max_nodes"):
        data = solution.to_xarray()
    assert data.attrs["tol"] == 1e-4
    assert abs(data["bond"].sel(assets=100, variance=0.04)[-1] - solution["bond"]().value) < 1e-4
    with pytest.raises(pc.SolveError, match="max_nodes"):
        solution.to_xarray({name: data[name].values for name in ("assets", "variance")})


def test_a_saved_solution_loads_as_it_was_with_names_and_units(cycle, tmp_path):
    cycle.save(tmp_path / "firm.h5")
    saved, fresh = pc.load(tmp_path / "firm.h5"), cycle.to_xarray()
    xr.testing.assert_equal(saved.surfaces(), fresh)
    assert saved.surfaces().attrs == fresh.attrs
    assert saved["lower"].axes == ("regime", "coupon")
    with xr.open_dataset(tmp_path / "firm.h5", engine="h5netcdf") as data:
        assert data["debt"].dims == ("regime", "cash", "coupon")
        assert data["lower"].attrs == {"long_name": "lower boundary", "units": "model units"}
        assert all({"long_name", "units"} <= data[name].attrs.keys() for name in (*data, "cash", "coupon"))
    assert panels(saved).keys() == panels(cycle).keys()


def test_the_summary_and_the_notebook_table_name_both_states(cycle):
    for text in (cycle.summary(), cycle._repr_html_()):
        assert all(part in text for part in ("cash 1, coupon 0.7", "lower boundary", "calm", "wild"))


def test_each_regime_has_contours_on_one_scale_under_its_own_boundary(cycle):
    drawn = panels(cycle)
    calm, wild = (drawn[f"equity\nregime {name}"] for name in ("calm", "wild"))
    assert (calm.get_xlabel(), calm.get_ylabel()) == ("cash", "coupon")
    assert calm.collections[0].get_clim() == wild.collections[0].get_clim()
    for regime, axes in enumerate((calm, wild)):
        boundary, coupons = axes.lines[0].get_data()
        assert boundary == pytest.approx(cycle.boundary("lower", coupon=coupons).value[regime], rel=2e-3)
        assert drawn["lower boundary"].lines[regime].get_ydata() == pytest.approx(boundary)
        hatched = axes.collections[-1].get_paths()[0].vertices[:, 0]
        assert (hatched.min(), hatched.max()) == (axes.get_xlim()[0], boundary.max())


def test_at_one_level_of_either_state_there_are_lines_along_the_other(cycle, tmp_path):
    for fixed, along in (("cash", "coupon"), ("coupon", "cash")):
        cycle.save(tmp_path / "firm.h5", {fixed: 0.8})
        saved = pc.load(tmp_path / "firm.h5")
        axes = panels(saved)[f"debt\n{fixed} 0.8"]
        levels, debt = axes.lines[0].get_data()
        assert axes.get_xlabel() == along
        assert debt == pytest.approx(saved.surfaces()["debt"].sel({along: levels})[0].values.ravel())


def test_a_policy_among_two_choices_is_drawn_in_two_colours():
    gain = pc.Claim(discount=0.1, flow=lambda s: s.side * (s.first - s.second))
    states = [pc.Diffusion(lambda s, n=name: -getattr(s, n), 0.3, start=0.0, name=name) for name in ("first", "second")]
    problem = pc.Problem(states, claims={"gain": gain}, controls={"side": pc.Control("gain", among=[0, 1])})
    solution = pc.solve(problem, tol=1e-2)
    data, cells = solution.to_xarray(), panels(solution)["side"].collections[0]
    gap = (data["first"] - data["second"]).transpose("second", "first").values
    assert (cells.get_array().reshape(gap.shape) == (gap > 0))[abs(gap) > 0.1].all()
    assert cells.colorbar.get_ticks().tolist() == [0, 1]


def test_a_stop_region_is_saved_summarised_and_drawn():
    states = [pc.GeometricBrownian(0.0, risk, start=1, name=name) for name, risk in (("project", 0.2), ("cost", 0.1))]
    option = pc.Claim(discount=0.06, at_stop=lambda s: s.project - s.cost)
    solution = pc.solve(pc.Problem(states, stop=pc.ChosenBy("option"), claims={"option": option}), tol=2e-2)
    power, data = 0.5 + np.sqrt(0.25 + 2 * 0.06 / 0.05), solution.to_xarray()
    assert data["stop"].dims == ("cost", "stop_number")
    assert (abs(data["stop"][:, 0] - power / (power - 1) * data["cost"]) <= data["stop_error"][:, 0]).all()
    assert "stops at cost 1: [1." in solution.summary()
    assert panels(solution)["option"].lines[0].get_xdata() == pytest.approx(data["stop"].values[:, 0])


def test_early_exercise_is_drawn_at_issue_and_says_that_its_default_grid_is_less_accurate(tmp_path):
    def payoff(s):
        return np.maximum(100 - s.assets, 0)

    put = pc.Claim(discount=0.1, maturity=0.25, at_maturity=payoff, put_price=payoff)
    solution = pc.solve(pc.Problem(stochastic_variance(), claims={"put": put}, kinks=[100]), tol=9e-4)
    with pytest.warns(UserWarning, match="meet tol = 0.001, not 0.0009.*early exercise"):
        solution.save(tmp_path / "put.h5")
    saved = pc.load(tmp_path / "put.h5")
    data = saved.surfaces()
    assert data.attrs["tol"] == 1e-3
    assert data["put_exercise"].dims == ("variance", TIME, "put_exercise_number")
    assert data["put_exercise"].attrs["long_name"] == "ends of the regions of exercise: put"
    boundary, variances = panels(saved)["put\ntime to maturity 0.25"].lines[0].get_data()
    assert boundary[0] > boundary[-1]
    premium = data["put"].isel({TIME: -1}).sel(variance=variances) - (100 - data["assets"])
    side = data["assets"] - xr.DataArray(boundary, {"variance": variances})
    assert abs(premium).where(side < -2).max() < 0.01 < premium.where(side > 4).min()
