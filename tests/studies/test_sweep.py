from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import pdecredit as pc
from pdecredit.closed_form import leland_values

OVER = {"tax": {"start": 0.1, "stop": 0.3, "count": 3}, "volatility": [0.15, 0.2, 0.3, 0.4]}


def test_every_combination_matches_the_closed_form():
    data = pc.sweep({"model": "leland", "report": {"at": [80, 120]}, "sweep": OVER}, workers=1).to_xarray()
    assert data["equity"].dims == ("tax", "volatility", "at")
    assert data["tax"].values.tolist() == [0.1, 0.2, 0.3]
    for tax in (0.1, 0.2, 0.3):
        for volatility in OVER["volatility"]:
            exact = leland_values(rate=0.06, recovery=0.5, coupon=6.5, tax=tax, volatility=volatility, at=[80, 120])
            case = data.sel(tax=tax, volatility=volatility)
            assert (abs(case["equity"] - exact.equity) <= 3 * case["equity_error"] + 1e-12).all()


def test_entries_of_a_list_and_of_a_generator_can_be_swept():
    study = pc.sweep("regime-rollover", {"growth": {"2": [-0.03]}, "generator.1.2": [0.5]}, workers=1)
    changed = pc.run("regime-rollover").parameters | {"growth": [0.042, -0.03], "generator": [[-0.5, 0.5], [0.2, -0.2]]}
    alone = pc.run({"model": "regime-rollover", "parameters": changed})
    assert study["debt"].dims == ("growth.2", "generator.1.2", "regime")
    assert study["debt"].values.ravel() == pytest.approx(alone["debt"].value.ravel(), rel=1e-9)


def test_a_value_named_like_its_axis_is_kept_apart():
    study = pc.sweep("leland", {"coupon": [6.5, "optimal"]}, workers=1)
    exact = leland_values(rate=0.06, volatility=0.2, tax=0.35, recovery=0.5, coupon="optimal").coupon
    assert np.isnan(study["solved_coupon"].sel(coupon="6.5"))
    assert study["solved_coupon"].sel(coupon="optimal").item() == pytest.approx(exact, rel=1e-4)


def test_a_case_that_fails_is_recorded_and_the_rest_go_on(formula):
    study = pc.sweep(formula(y=lambda m, _: 1 / m.b), {"b": [-1, 0, 4]}, workers=1)
    invalid, crashed, solved = study["failure"].values
    assert "b must be at least 0" in invalid
    assert crashed.startswith("ZeroDivisionError")
    assert (solved, study.to_dict()["values"]["y"]) == ("", [None, None, 0.25])


def test_a_case_with_other_regimes_is_not_forced_into_the_arrays():
    study = pc.sweep("he-xiong", {"generator": [[[0]], [[-1, 1], [1, -1]]]}, workers=1)
    assert study["failure"].values[0] == ""
    assert "other axes" in study["failure"].values[1]


def test_cases_start_from_their_neighbour_within_a_chunk_only():
    warm = []

    class Watched(pc.models.Leland):
        def values(self, request):
            warm.append(request.solution is not None)
            return super().values(request)

    pc.sweep(Watched, OVER, workers=1)
    assert warm == [False, True] * 6


def test_a_model_of_lambdas_gives_the_same_numbers_in_other_processes():
    payout = 0.03

    class Consol(pc.Model):
        state = "assets"
        assets: float = pc.parameter(100.0, above=0)
        coupon: float = pc.parameter(5.0, above=0)
        volatility: pc.PerRegime = pc.parameter(0.2, above=0)

        def regime_names(self):
            return "calm", "wild"

        def problem(self):
            regimes = pc.Regimes(self.regime_names(), generator=[[-0.1, 0.1], [0.5, -0.5]])
            equity = pc.Claim(discount=0.06, flow=lambda s: payout * s.x - self.coupon)
            assets = pc.GeometricBrownian(0.06 - payout, self.volatility * np.array([1, 2]))
            return pc.Problem(assets, regimes, claims={"equity": equity}, lower=pc.ChosenBy("equity"))

    over = {"volatility.wild": [0.15, 0.2], "coupon": [3, 4, 5, 6]}
    serial, parallel = (pc.sweep(Consol, over, workers=count).to_xarray() for count in (1, 2))
    assert (serial["failure"] == "").all()
    xr.testing.assert_identical(serial, parallel)


def test_any_executor_serves_and_is_left_running(formula):
    with ThreadPoolExecutor(2) as executor:
        study = pc.sweep(formula(y=lambda m, _: m.a**2), {"a": range(50)}, workers=executor)
        assert executor.submit(int).result() == 0
    assert study["y"].values.tolist() == [a**2 for a in range(50)]


@pytest.mark.parametrize(
    ("over", "cause"),
    [
        ({}, "needs 1 to"),
        ({"taxx": [0.1]}, "did you mean 'tax'"),
        ({"tax": 0.1}, "must be a list"),
        ({"tax": []}, "must be a list"),
        ({"tax": [0.1, "10%"]}, "twice"),
        ({"tax": {"start": 0.1, "stop": 0.3}}, "must be a list"),
        ({"tax": {"start": 0.1, "stop": 0.3, "count": 2.5}}, "whole number"),
        ({"tax": {"start": 0.1, "stop": 0.1, "count": 3}}, "too close"),
        ({name: {"start": 0.1, "stop": 0.3, "count": 10**6} for name in ("tax", "rate")}, "the limit is"),
        ({"tax": [20, 30]}, "tax must be"),
        ({"growth.C": [0.01]}, "unknown entry of growth"),
        ({"growth.B": [0.01], "growth.2": [0.02]}, "named twice"),
        ({"tax.G": [0.1]}, "no entry"),
    ],
)
def test_a_bad_sweep_is_refused(over, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.sweep("chen-xu-yang", over, workers=1)


def test_a_start_from_a_neighbour_never_fails_what_solves_from_cold():
    class OnlyFromCold(pc.models.Leland):
        def values(self, request):
            if request.solution is not None:
                raise pc.SolveError("a bad start")
            return super().values(request)

    assert (pc.sweep(OnlyFromCold, {"coupon": list(range(1, 10))}, workers=1)["failure"] == "").all()
    assert pc.calibrate(OnlyFromCold, ["coupon"], {"default_boundary": 65})["estimate"].item() == pytest.approx(8)
    assert pc.sensitivity(OnlyFromCold, "coupon")["default_boundary_derivative"].item() == pytest.approx(0.65 / 0.08)
