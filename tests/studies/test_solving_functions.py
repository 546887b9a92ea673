"""A function that takes `numerics` and returns its own solution."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

import pdecredit as pc
from tests.honesty import assert_close
from tests.restructuring.test_policy import own_problem

PER_COUPON = 0.65 / 0.08  # Leland (1994), eq. 14


def stated(coupon=6.5, assets=100.0):
    state = pc.GeometricBrownian(0.06, 0.2, start=assets, name="assets")
    claims = {
        "senior debt": pc.Claim(discount=0.06, flow=coupon, at_lower=lambda s: 0.5 * s.x),
        "equity": pc.Claim(discount=0.06, flow=-0.65 * coupon, far_slope=1),
    }
    physical = pc.Physical(pc.GeometricBrownian(0.1, 0.2))
    return pc.Problem(state, claims=claims, lower=pc.ChosenBy("equity"), physical=physical)


def solved(numerics, coupon=6.5, assets=100.0):
    return pc.solve(stated(coupon, assets), numerics)


def restructured(numerics):
    physical = pc.Physical(pc.GeometricBrownian(0.04, 0.25))
    return pc.restructure(own_problem().replace(physical=physical), numerics, issuance_cost=0.01)


def refinanced(numerics, earnings=0.6):
    firm = pc.models.ManuelliSanchez(maturity_range=(2, 4)).firm()
    return pc.refinance(firm, 1.68, numerics, at=earnings)


def loose(model, **report):
    return {"model": model, "numerics": {"tol": 1e-2}, "report": report}


@pytest.mark.parametrize("report", [{}, {"at": [70, 90, 120], "horizons": [1, 5]}])
def test_a_solution_reports_what_its_problem_would(report):
    ours, theirs = (pc.run({"model": f, "numerics": {"tol": 1e-7}, "report": report}) for f in (solved, stated))
    xr.testing.assert_allclose(ours.to_xarray(), theirs.to_xarray(), rtol=1e-6, atol=1e-5)
    assert_close(ours["lower_boundary"], 6.5 * PER_COUPON, 1e-7)
    assert len(ours.solution.nodes) > 10


def test_every_study_finds_lelands_boundary(tmp_path):
    swept = pc.sweep(solved, {"coupon": [4, 8], "assets": [80, 100]}, out=tmp_path / "sweep.h5", workers=1)
    assert swept["lower_boundary"].values == pytest.approx(PER_COUPON * np.array([[4, 4], [8, 8]]), rel=1e-4)
    priced = pc.batch(solved, {"coupon": [4, 4], "assets": [80, 100]}, workers=1)
    direct = pc.solve(stated(4))["equity"]([80, 100]).value
    assert priced["equity"].values == pytest.approx(direct, rel=1e-4)
    assert swept["equity"].values[0] == pytest.approx(direct, rel=1e-4)
    orders = pc.converge(solved, {"space": [2, 4, 8, 16]}, order=4)["observed_order"]
    assert orders.sel(quantity="lower_boundary").item() == pytest.approx(4, abs=0.5)
    assert pc.sensitivity(solved, "coupon")["lower_boundary_derivative"].item() == pytest.approx(PER_COUPON, rel=1e-4)
    fit = pc.calibrate(solved, ["coupon"], {"lower_boundary": 5 * PER_COUPON})
    assert fit["estimate"].item() == pytest.approx(5, rel=1e-4)


def test_a_solution_with_no_current_state_is_swept():
    with pytest.warns(UserWarning, match="no current state"):
        swept = pc.sweep(partial(solved, assets=None), {"coupon": [4, 8]}, workers=1)
    assert swept["lower_boundary"].values == pytest.approx([4 * PER_COUPON, 8 * PER_COUPON], rel=1e-4)


def test_a_second_state_is_reported_at_its_start():
    def two(numerics, start=0.03, **at):
        assets = pc.GeometricBrownian(0.0, 0.2, start=100, name="assets")
        payout = pc.Diffusion(lambda s: 0.5 * (0.05 - s.payout), 0.01, start=start, name="payout")
        claims = {"income": pc.Claim(discount=0.1, flow=lambda s: s.payout)}
        return pc.solve(pc.Problem([assets, payout], claims=claims), numerics, at=at or ())

    swept = pc.sweep(loose(two), {"start": [0.02, 0.08]}, workers=1)
    assert swept["income"].values == pytest.approx([0.45, 0.55], rel=1e-3)
    with pytest.raises(pc.InputError, match="other levels of payout"):
        pc.run(loose(lambda numerics: two(numerics, assets=100, payout=0.06), at=100))


def test_a_restructuring_reports_its_policy_and_curves(tmp_path):
    result, firm = pc.run(loose(restructured, horizons=[10, 20])), restructured(pc.Numerics(tol=1e-2))
    assert result["leverage"].value == firm.leverage.value
    for measure in "qp":
        curve = firm.default_probability([10, 20], measure=measure)
        assert result[f"default_probability_{measure}"].value == pytest.approx(curve.value)
    result.save(tmp_path / "firm.h5")
    assert pc.load(tmp_path / "firm.h5").summary() == result.summary()


def test_a_refinancing_is_reported_at_the_specs_states():
    shipped = {"model": "manuelli-sanchez", "parameters": {"maturity_range": [2, 4]}}
    ours, theirs = (pc.run(loose(refinanced, at=[0.5, 0.7]) | model).to_xarray() for model in ({}, shipped))
    assert ours["at"].values.tolist() == [0.5, 0.7]
    assert ours["equity"].values == pytest.approx(theirs["equity"].values, rel=1e-3)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (lambda numerics: stated(), "must return a solution, not a Problem"),
        (lambda: pc.solve(stated()), "to solve for itself, it must take numerics"),
        (lambda numerics: pc.solve(stated()), "must pass its numerics on"),
        (lambda numerics: pc.solve(stated(), numerics, tol=1e-8), "must pass its numerics on"),
        (partial(solved, numerics=pc.Numerics(tol=1e-8)), "gets its numerics from the spec"),
        (lambda numerics: pc.solve(stated(), numerics, at=80), "other levels of assets than its start"),
        (loose(restructured, at=2), "at is not used"),
        (loose(partial(refinanced, earnings=(0.5, 0.6))), "solves at 2 states"),
        (loose(partial(refinanced, earnings=()), horizons=5), "a default curve needs a current state"),
    ],
)
def test_what_would_not_be_honoured_is_refused(spec, words):
    with pytest.raises(pc.InputError, match=words):
        pc.run(spec)


def test_the_refusal_of_a_solution_itself_says_that_a_function_may_return_one():
    barrier = pc.solve(pc.Problem(pc.GeometricBrownian(0.0, 0.2), lower=0.5))
    with pytest.raises(pc.InputError, match=r"function that returns a Problem or a solution.*not a Solution"):
        pc.run(barrier)
