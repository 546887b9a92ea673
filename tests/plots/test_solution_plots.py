"""What a figure holds: the lines' own numbers, not its pixels."""

import numpy as np
import pytest
import xarray as xr

import pdecredit as pc
from pdecredit.solution.plots import plot

pytest.importorskip("matplotlib")

TIME = "time_to_maturity"
X = np.linspace(1, 10, 181)


def panels(figure):
    return {axes.get_title(): axes for axes in figure.axes if axes.get_title()}


def dataset(variables, **coordinates):
    return xr.Dataset(variables, {"x": X, **coordinates}, {"state": "x"})


def test_a_bond_is_drawn_where_it_changes():
    result = pc.run("he-xiong")
    axes, boundary = panels(result.plot())["bonds"], float(result["default_boundary"])
    low, high = axes.get_xlim()
    assert boundary / 2 < low < boundary < 100 < high < 150
    *slices, rule = axes.lines
    assert [line.get_label() for line in slices] == ["0", "0.1", "0.4", "1"]
    assert rule.get_xdata()[0] == pytest.approx(boundary)
    x, drawn = slices[-1].get_data()
    assert drawn == pytest.approx(result.solution["bonds"](x).value, rel=1e-6)


def test_a_curve_is_solved_between_its_reported_horizons():
    result = pc.run({"model": "leland", "report": {"horizons": [10, 1, 5]}})
    line, dots = panels(result.plot())["risk-neutral probability of default"].lines
    horizons, drawn = line.get_data()
    assert len(horizons) > 30
    assert drawn == pytest.approx(result.solution.default_probability(horizons, 100).value, abs=1e-5)
    assert dots.get_xdata().tolist() == [1, 5, 10]


def test_a_loaded_curve_is_a_faint_guide_through_its_dots(tmp_path):
    result = pc.run({"model": "black-cox", "report": {"horizons": [1, 5, 10]}})
    result.save(tmp_path / "firm.h5")
    guide, dots = panels(pc.load(tmp_path / "firm.h5").plot())["credit spread (basis points)"].lines
    assert guide.get_alpha() < 1
    assert dots.get_ydata() == pytest.approx(1e4 * result["credit_spread"].value[0])


def test_a_model_that_refuses_other_horizons_is_still_drawn():
    class Yearly(pc.Model):
        def values(self, request):
            if (request.horizons % 1).any():
                raise pc.InputError("whole years only")
            return {"survival": pc.Estimate(0.9**request.horizons, 0.0, ("horizon",))}

    with pytest.warns(UserWarning, match="whole years only"):
        figure = pc.run({"model": Yearly, "report": {"horizons": [1, 2]}}).plot()
    assert panels(figure)["survival"].lines[-1].get_ydata() == pytest.approx([0.9, 0.81])


def test_many_regimes_get_dots_and_a_panel_for_their_boundaries():
    lower = np.linspace(2, 4, 9)
    equity = np.maximum(X - lower[:, None], 0) ** 2
    figure = plot(
        dataset({"equity": (("regime", "x"), equity), "lower": ("regime", lower)}, regime=[*"abcdefghi"]), None, None
    )
    drawn = panels(figure)
    assert all(line.get_linestyle() != "--" for line in drawn["equity"].lines)
    assert [line.get_xdata()[0] for line in drawn["equity"].lines if line.get_marker() == "o"] == lower.tolist()
    assert drawn["lower boundary"].lines[0].get_ydata().tolist() == lower.tolist()
    assert [text.get_text() for text in figure.legends[0].texts] == [*"abcdefghi"]


def test_a_constant_is_named_and_not_drawn():
    noise = 1e-14 * np.sin(40 * X)
    variables = {"equity": ("x", X**2), "coupon": ("x", noise), "coupon_error": ("x", np.full_like(X, 1e-12))}
    figure = plot(dataset(variables), None, None)
    assert list(panels(figure)) == ["equity"]
    assert "coupon, which is 0 throughout" in figure.get_supxlabel()


def test_no_line_crosses_a_jump():
    drawn = panels(
        plot(dataset({"policy": ("x", np.where(X > 5, 0.3, 0.1)), "steep": ("x", np.tanh(9 * (X - 5)))}), None, None)
    )
    assert np.nanmax(np.abs(np.diff(drawn["policy"].lines[0].get_ydata()))) == 0
    assert np.isfinite(drawn["steep"].lines[0].get_ydata()).all()


@pytest.mark.parametrize("axis", [TIME, "variance"])
def test_a_moving_boundary_is_a_curve_over_the_surface_of_each_regime(axis):
    points = np.linspace(0, 2, 11)
    lower = np.array([[5], [6]]) - np.sqrt(points)
    variables = {
        "equity": (("regime", "x", axis), np.tanh(np.maximum(X[:, None] - lower[:, None], 0))),
        "lower": (("regime", axis), lower),
    }
    drawn = panels(plot(dataset(variables, regime=["G", "B"], **{axis: points}), None, None))
    assert list(drawn) == ["equity\nregime G", "equity\nregime B"]
    for axes, boundary in zip(drawn.values(), lower, strict=True):
        assert axes.collections
        assert axes.lines[0].get_xydata() == pytest.approx(np.column_stack([boundary, points]))


def test_two_states_and_time_are_drawn_today():
    variance, times = np.array([0.01, 0.04]), np.array([0.0, 1, 2])
    note = np.log(X)[:, None, None] * variance[:, None] * np.array([1, 2, np.nan])
    drawn = panels(
        plot(dataset({"note": (("x", "variance", TIME), note)}, variance=variance, **{TIME: times}), None, None)
    )
    x, values = drawn["note\ntime to maturity 1"].lines[1].get_data()
    assert values == pytest.approx(0.08 * np.log(x))


def test_the_refinancing_threshold_has_its_own_panel():
    result = pc.run("manuelli-sanchez")
    drawn = panels(result.plot())
    assert "coupon" not in drawn
    debts, thresholds = drawn["refinancing threshold"].lines[0].get_data()
    assert (debts[0], thresholds[0]) == pytest.approx((1.68, float(result["refinancing_threshold"])))


def american_put(**dates):
    put = pc.Claim(
        discount=0.05, maturity=1, at_maturity=lambda s: np.maximum(1 - s.x, 0), put_price=lambda s: 1 - s.x, **dates
    )
    return pc.solve(pc.Problem(pc.GeometricBrownian(0.05, 0.2, start=1), claims={"put": put}, kinks=[1]), tol=1e-4)


def test_a_boundary_of_exercise_is_a_curve_over_time(tmp_path):
    solution = american_put()
    solution.save(tmp_path / "put.h5")
    for figure in (solution.plot(), pc.load(tmp_path / "put.h5").plot()):
        assert list(panels(figure)) == ["put"]
        levels, times = max(panels(figure)["put"].lines, key=lambda line: len(line.get_xdata())).get_data()
        assert np.interp([0.1, 0.5, 1], times, levels) == pytest.approx([0.9015, 0.8392, 0.8088], abs=2e-3)
        assert "put or called" in figure.get_supxlabel()


def test_a_right_on_one_date_is_a_dot():
    solution = american_put(put_dates=[0.5])
    (dot,) = panels(solution.plot())["put"].lines
    assert dot.get_marker() == "o"
    level = float(solution.stopping_intervals(claim="put", time_left=0.5)[0][1])
    assert dot.get_xydata().ravel() == pytest.approx([level, 0.5], rel=1e-3)


def test_no_line_joins_the_ends_of_different_regions():
    times, called, both = np.arange(4.0), [8, np.inf, np.nan, np.nan], [0, 3, 8, np.inf]
    variables = {
        "bond": (("x", TIME), np.tanh(X - 5)[:, None] + times),
        "bond_exercise": ((TIME, "bond_exercise_number"), [called, called, both, both]),
    }
    lines = panels(plot(dataset(variables, **{TIME: times}), None, None))["bond"].lines
    assert sorted(line.get_xdata().tolist() for line in lines) == [[3, 3], [8, 8], [8, 8]]


def test_an_unknown_scalar_is_written_under_the_panels(tmp_path):
    debt = pc.Claim(discount=0.06, flow=lambda s: s.par_coupon, at_lower=25.0)
    at_par = pc.Unknown(lambda s: s.value("debt", at=100.0) - 60, guess=4.0)
    assets = pc.GeometricBrownian(0.06, 0.2, start=100)
    solution = pc.solve(pc.Problem(assets, claims={"debt": debt}, lower=50, scalars={"par_coupon": at_par}))
    solution.save(tmp_path / "firm.h5")
    for figure in (solution.plot(), pc.load(tmp_path / "firm.h5").plot()):
        name, _, shown = figure.texts[0].get_text().partition(" = ")
        assert name == "par coupon"
        assert float(shown.partition(" ± ")[0]) == pytest.approx(0.06 * (60 - 25 / 8) / (1 - 1 / 8), rel=1e-6)


def test_scalars_by_regime_or_entry_are_written_within_the_figure():
    scalars = {"target": ("regime", np.arange(4) + 1 / 3), "weights": ("weights_entry", np.arange(20) / 7)}
    others = {"debt": (("regime", "x"), [X] * 4), "lower": ("regime", [2, 3, 4, 5]), "cost": ("regime", [0.5] * 4)}
    figure = plot(dataset(scalars | others, regime=["boom", "calm", "slump", "bust"]), None, None)
    figure.draw_without_rendering()
    (note,) = figure.texts
    text, box = note.get_text(), note.get_window_extent()
    assert "3.33333333333 in regime bust" in text and "and 12 more" in text and "cost = 0.5\n" in text
    assert "lower" not in text
    assert 0 < box.x0 < box.x1 < figure.bbox.width
