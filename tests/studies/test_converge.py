from pathlib import Path

import numpy as np
import pytest

import pdecredit as pc
from pdecredit.closed_form import leland_values
from pdecredit.studies.orders import trend

GRIDS = Path(__file__).parents[2] / "grids"
WIDTHS = 0.5 ** np.arange(6)


def read(values, widths=WIDTHS, promised=8):
    return trend(np.log(widths), np.array(values), np.zeros(len(widths)), promised)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_lumpy_model_converges_at_the_order_asked_for(order):
    found = pc.converge("chen-xu-yang-lumpy", order=order).to_dict()
    assert found["observed_order"].keys() == found["values"].keys() >= {"default_boundary", "debt", "equity"}
    assert all(order - 0.5 <= observed <= order + 1.5 for observed in found["observed_order"].values())


@pytest.mark.parametrize("widths", [WIDTHS, 1 / np.array([1, 1.5, 2, 4, 5, 9])])
def test_a_power_law_gives_its_order_and_its_limit(widths):
    found = read(7 + widths**3, widths)
    assert found.order == pytest.approx(3)
    assert found.extrapolated == pytest.approx(7, abs=1e-12)
    assert found.flags == [""] * 6


def test_the_order_is_observed_and_not_the_one_promised():
    assert read(1 + WIDTHS, promised=4).order == pytest.approx(1)


def test_coarse_and_rounded_levels_are_flagged_and_left_out():
    widths = 0.25 ** np.arange(9)
    values = 1 + widths**4 + 1e-14 * (-1) ** np.arange(9)
    values[0] = 1.005
    found = read(values, widths)
    assert found.flags == ["not asymptotic", "", "", "", "", ""] + ["round-off"] * 3
    assert found.order == pytest.approx(4, abs=0.01)


def test_erratic_or_constant_values_have_no_order():
    erratic, constant = read([1.0, 1.3, 0.9, 1.01, 1.2, 0.95]), read([2.0] * 6)
    assert np.isnan([erratic.order, constant.order]).all()
    assert set(erratic.flags) == {"not asymptotic"}
    assert erratic.band >= 0.25
    assert set(constant.flags) == {"round-off"}


@pytest.mark.parametrize("model", ["leland", "merton"])
def test_the_band_covers_the_true_error_of_every_scheme(model):
    study = pc.converge(model, compare=True)
    assert study["scheme"].values.tolist() == ["order 8", "monotone", "order 2", "order 4", "order 6"]
    for name in ("debt", "equity"):
        assert (abs(study[f"{name}_extrapolated"] - study[f"{name}_exact"]) <= study[f"{name}_band"]).all()


def test_extrapolation_beats_the_finest_level():
    study = pc.converge("leland", order=2)
    exact = leland_values(rate=0.06, volatility=0.2, tax=0.35, recovery=0.5, coupon=6.5).default_boundary
    finest = abs(study["default_boundary"].values[0, -1] - exact)
    assert study["true_error"].sel(quantity="default_boundary").values[0, -1] == pytest.approx(finest)
    assert abs(study["default_boundary_extrapolated"].item() - exact) < finest / 10


def test_the_band_covers_what_the_ladder_holds_fixed():
    study = pc.converge("leland", {"space": [1, 2, 4], "reach": 0.5})
    true_error = abs(study["debt_extrapolated"] - study["debt_exact"]).item()
    assert 1e-3 < true_error <= 3 * study["debt_band"].item()


def test_a_closed_form_is_not_used_outside_its_model():
    study = pc.converge({"model": "he-xiong", "parameters": {"principal": "par"}}, {"space": [1, 1.5, 2]})
    assert np.isnan(study["true_error"]).all()


def test_exact_values_can_be_given():
    study = pc.converge("leland", {"space": [1, 2, 4]}, exact={"default_boundary": 50})
    assert study["true_error"].sel(quantity="default_boundary").values[0, -1] == pytest.approx(2.8125)


@pytest.mark.parametrize(
    ("grid", "model", "lowest"),
    [
        ("refine-space", "merton", 3.5),
        ("refine-time", "merton", 6),
        ("refine-all", "merton", 3.5),
        ("widen-domain", "leland", 0.9),
    ],
)
def test_the_ready_ladders_show_an_order(grid, model, lowest):
    from pdecredit.runs.spec import read_spec

    study = pc.converge(read_spec(model).with_grid(GRIDS / f"{grid}.toml"), order=4)
    assert study.to_dict()["observed_order"]["debt"] >= lowest


def test_a_level_that_fails_is_recorded_and_passed_over():
    class Fussy(pc.models.Leland):
        def values(self, request):
            if request.numerics.space == 2:
                raise pc.SolveError("not at this level")
            return super().values(request)

    study = pc.converge(Fussy, {"space": [1, 2, 4, 8, 16]}, order=2)
    assert study["flag"].values[0, 1, 0] == "failed"
    assert "level 2 failed: not at this level" in study.summary()
    assert study.to_dict()["observed_order"]["debt"] == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("ladder", "cause"),
    [
        ({"space": [1, 2]}, "3 to 50 levels"),
        ({"space": 2}, "3 to 50 levels"),
        ({"space": [1, 2, 4], "time": [1, 2, 4, 8]}, "same length"),
        ({"space": [1, 4, 2]}, "must rise"),
        ({"space": [1, 2, "fine"]}, "space must be a number"),
        ({"spaec": [1, 2, 4]}, "did you mean 'space'"),
    ],
)
def test_a_bad_ladder_is_refused(ladder, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.converge("leland", ladder)
