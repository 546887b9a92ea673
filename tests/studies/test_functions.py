"""A function that returns a problem is a model. Leland's (1994) boundary, eq. 14, is the reference."""

import functools
import math
from typing import Annotated, Literal

import numpy as np
import pytest

import pdecredit as pc


def leland(*, coupon=6.5, volatility=0.2, start=100.0):
    assets = pc.GeometricBrownian(0.06, volatility, start=start, name="assets")
    equity = pc.Claim(discount=0.06, flow=-0.65 * coupon, far_slope=1)
    return pc.Problem(assets, claims={"equity": equity}, lower=pc.ChosenBy("equity"))


def boundary(coupon=6.5, volatility=0.2):
    return 0.65 * np.asarray(coupon) / (0.06 + volatility**2 / 2)


def equity(assets, coupon=6.5):
    owed, level = 0.65 * coupon / 0.06, boundary(coupon)
    return np.asarray(assets) - owed + (owed - level) * (level / np.asarray(assets)) ** 3


@pytest.mark.parametrize("model", [leland, leland(), functools.partial(leland, coupon=6.5), lambda: leland()])
def test_run_reports_the_boundary_and_the_claims_at_the_start(model):
    result = pc.run(model)
    assert float(result["lower_boundary"]) == pytest.approx(boundary(), rel=3e-6)
    assert float(result["equity"]) == pytest.approx(equity(100), rel=3e-6)


def test_a_bare_problem_converges_at_its_order():
    study = pc.converge(leland(), {"space": [1, 2, 4, 8]}, order=4, exact={"lower_boundary": boundary()})
    assert study.to_dict()["observed_order"]["lower_boundary"] == pytest.approx(4, abs=0.5)


def test_the_state_is_a_parameter_that_follows_the_start_unless_it_is_given():
    assert pc.sweep(leland, {"start": [80, 120]}, workers=1)["equity"].values == pytest.approx(
        equity([80, 120]), rel=1e-5
    )
    firms = {"Assets": [60, 70, 80, 90, 90], "coupon": [6.5] * 4 + [5]}
    wanted = [*equity([60, 70, 80, 90]), equity(90, 5)]
    assert pc.batch(leland, firms, workers=1)["equity"].values == pytest.approx(wanted, abs=1e-4)


def test_an_argument_that_is_the_state_is_where_values_are_reported():
    assert float(pc.run(lambda assets=90.0: leland(start=None))["equity"]) == pytest.approx(equity(90), rel=3e-6)
    assert float(pc.run(lambda assets=90.0: leland(start=2 * assets))["equity"]) == pytest.approx(equity(180), rel=3e-6)


def test_sensitivity_and_calibration():
    slopes = pc.sensitivity(leland).to_dict()["derivatives"]
    assert list(slopes) == ["coupon", "volatility", "start", "assets"]
    assert slopes["coupon"]["lower_boundary"] == pytest.approx(boundary(1.0), rel=1e-6)
    assert slopes["assets"]["equity"][0] == pytest.approx((equity(100.001) - equity(99.999)) / 0.002, rel=1e-6)
    fit = pc.calibrate(leland, ["coupon", "assets"], {"lower_boundary": boundary(4.0), "equity": equity(70, 4.0)})
    assert fit["estimate"].values == pytest.approx([4, 70], rel=1e-6)
    assert float(pc.run({**fit.spec, "model": leland})["equity"]) == pytest.approx(equity(70, 4.0), rel=1e-5)


def test_a_whole_number_is_varied_only_by_name():
    def problem(coupon=6, volatility=0.2):
        return leland(coupon=coupon, volatility=volatility)

    assert "coupon" not in pc.sensitivity(problem)["parameter"]
    assert pc.sensitivity(problem, "coupon")["lower_boundary_derivative"].item() == pytest.approx(boundary(1.0))
    assert pc.calibrate(problem, ["coupon"], {"lower_boundary": boundary(4.5)})["estimate"].item() == pytest.approx(4.5)


def test_a_parameter_with_no_default_can_come_from_the_study():
    def problem(coupon):
        return leland(coupon=coupon)

    assert pc.sweep(problem, {"coupon": [3, 4]}, workers=1)["lower_boundary"].values == pytest.approx(boundary([3, 4]))
    assert pc.batch(problem, {"coupon": ["3"]}, workers=1)["lower_boundary"].item() == pytest.approx(boundary(3))
    with pytest.raises(pc.InputError, match="coupon must be given"):
        pc.run(problem)


@pytest.mark.parametrize(
    ("annotation", "default", "given", "wanted"),
    [
        (None, 8, 4.0, 4),
        (None, 8, 4.5, 4.5),
        (None, 0.5, "25%", 0.25),
        (None, 0.5, math.inf, math.inf),
        (None, 0.5, np.exp, np.exp),
        (None, (1.0, 2.0), [3.0, 4.0], (3.0, 4.0)),
        (None, np.ones(2), [3, 4], np.array([3.0, 4.0])),
        (None, None, [3.0, 4.0], np.array([3.0, 4.0])),
        (None, None, True, True),
        (None, "call", "put", "put"),
        (int, 8, 4.0, 4),
        (float, None, 4, 4.0),
        ("tuple[float, ...]", (1.0,), [3, 4], (3.0, 4.0)),
        ("NeverImported", (1.0,), [3.0], (3.0,)),
        (float | Literal["par"], 1.0, "Par", "par"),
        (pc.Array, (1.0, 2.0), [3, 4], np.array([3.0, 4.0])),
        (pc.PerRegime, 0.1, [3, 4], np.array([3.0, 4.0])),
        (pc.Normal | pc.DoubleExponential, pc.Normal(0, 1), pc.Normal(1, 2), pc.Normal(1, 2)),
    ],
)
def test_an_argument_arrives_in_the_form_of_its_annotation_or_default(annotation, default, given, wanted):
    seen = []

    def problem(term=default):
        seen.append(term)
        return leland()

    problem.__annotations__ = {} if annotation is None else {"term": annotation}
    pc.run({"model": problem, "parameters": {"term": given}})
    assert type(seen[-1]) is type(wanted)
    assert np.array_equal(seen[-1], wanted)


def test_bounds_can_be_declared_in_an_annotation():
    def problem(coupon: Annotated[float, pc.parameter(description="the coupon a year", above=0)] = 6.5):
        return leland(coupon=coupon)

    study = pc.sweep(problem, {"coupon": [-1, 4]}, workers=1)
    assert study["failure"].values.tolist() == ["coupon must be above 0, not -1", ""]
    assert study["coupon"].attrs["long_name"] == "the coupon a year"
    assert float(pc.run(problem)["lower_boundary"]) == pytest.approx(boundary())


def test_a_lists_entries_are_named_by_regime_or_by_position():
    def problem(volatility=(0.2, 0.3)):
        assets = pc.GeometricBrownian(0.06, volatility, start=100, name="assets")
        regimes = pc.Regimes(["calm", "wild"], generator=np.zeros((2, 2)))
        return pc.Problem(assets, regimes, claims=leland().claims, lower=pc.ChosenBy("equity"))

    study = pc.sweep(problem, {"volatility.wild": [0.4], "volatility.1": [0.25]}, workers=1)
    assert study["lower_boundary"].dims == ("volatility.wild", "volatility.1", "regime")
    assert study["lower_boundary"].values.ravel() == pytest.approx(boundary(volatility=np.array([0.25, 0.4])), rel=1e-5)
    assert pc.sensitivity(problem)["parameter"].values.tolist() == ["volatility.1", "volatility.2", "assets"]
    with pytest.raises(pc.InputError, match="named twice"):
        pc.sweep(problem, {"volatility.wild": [0.4], "volatility.2": [0.25]})


def test_a_case_in_which_the_function_fails_says_where():
    study = pc.sweep(lambda share=1.0: leland(coupon=6.5 / share), {"share": [0, 1]}, workers=1)
    assert "ZeroDivisionError" in study["failure"].values[0]
    assert "test_functions.py, line" in study["failure"].values[0]
    assert study["lower_boundary"].values[1] == pytest.approx(boundary())


def test_functions_and_infinities_among_the_parameters_are_saved(tmp_path):
    def problem(after_tax=lambda coupon: coupon, cap=math.inf):
        return leland(coupon=min(after_tax(6.5), cap))

    rules = [lambda coupon: coupon / 2, lambda coupon: coupon / 4]
    result = pc.run({"model": problem, "parameters": {"after_tax": rules[0]}})
    study = pc.sweep(problem, {"after_tax": rules, "cap": [2.0, math.inf]}, workers=1, out=tmp_path / "sweep.h5")
    result.save(tmp_path / "result.h5")
    saved = pc.load(tmp_path / "result.h5")
    assert (saved.to_dict()["values"], saved.parameters["cap"]) == (result.to_dict()["values"], math.inf)
    assert study["lower_boundary"].values == pytest.approx(boundary([[2, 3.25], [1.625, 1.625]]), rel=1e-5)
    assert len(set(pc.load(tmp_path / "sweep.h5")["after_tax"].values)) == 2
    with pytest.raises(pc.InputError, match="after_tax must be a function"):
        pc.run({**saved.spec, "model": problem})


def test_a_saved_spec_never_runs_the_shipped_model_of_the_same_name():
    with pytest.raises(pc.InputError, match="never names code"):
        pc.run(pc.run(leland).spec)


def test_without_a_current_state_claims_are_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="no claim is reported"):
        assert list(pc.run(leland(start=None)).values) == ["lower_boundary"]
    assert pc.run({"model": leland(start=None), "report": {"at": [90]}})["equity"].value == pytest.approx(equity([90]))


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        (lambda: None, "must return a Problem, but returned nothing"),
        (lambda: pc.solve(leland()), "but returned a Solution"),
        (lambda coupon, /: leland(), "take coupon by keyword"),
        (lambda state=1.0: leland(), "cannot be called 'state'"),
        (lambda t=1.0, T=2.0: leland(), "'t' and 'T' clash"),
        (pc.Problem, "not the class Problem"),
        ({"model": leland, "parameters": {"coupons": 1}}, "did you mean 'coupon'"),
        ({"model": leland, "parameters": {"coupon": [1, 2]}}, "coupon must be a number"),
        ({"model": leland, "parameters": {"coupon": "high"}}, "coupon must be a number"),
        ({"model": leland, "parameters": {"coupon": True}}, "coupon must be a number"),
        ({"model": leland, "parameters": {"coupon": math.nan}}, "coupon must be a finite number"),
        ({"model": lambda table=None: leland(), "parameters": {"table": {"AAA": 1}}}, "table is a mapping"),
        ({"model": leland(start=None), "report": {"horizons": [1]}}, "needs a current state"),
    ],
)
def test_what_cannot_be_honoured_is_refused(spec, cause):
    with pytest.raises(pc.InputError, match=cause):
        pc.run(spec)


def test_a_state_in_capitals_prints_as_named_and_keeps_its_keys(tmp_path):
    def firm():
        return leland().replace(state=pc.GeometricBrownian(0.06, 0.2, start=100, name="V"))

    result = pc.run({"model": firm, "parameters": {"V": 90}})
    result.save(tmp_path / "firm.h5")
    result.save(tmp_path / "firm.csv")
    assert "V 90" in result.summary() and "V 90" in pc.load(tmp_path / "firm.h5").summary()
    assert result.parameters == {"v": 90}
    assert (tmp_path / "firm.csv").read_text(encoding="utf-8-sig").startswith("quantity,v,")
