"""A user's own model gets specs, results and files just as a shipped one does."""

import json
from typing import Literal

import h5py
import numpy as np
import pytest
import xarray as xr

import pdecredit as pc


class Annuity(pc.Model):
    state = "income"

    income: float = pc.parameter(1.0, "y", above=0)
    growth: pc.PerRegime = pc.parameter(0.01, "mu", at_most=1)
    Cost: float = pc.parameter(1.0, "C", at_least=0)
    exit: Literal["chosen", "never"] = pc.parameter("chosen")
    generator: pc.Generator = pc.parameter([[-1, 1], [2, -2]])
    regimes: tuple[str, ...] | None = pc.parameter(("récession/$", "boom"))

    def problem(self):
        cash, regimes = (
            pc.GeometricBrownian(self.growth, 0.2, name="income"),
            pc.Regimes(self.regimes, generator=self.generator),
        )
        owner = pc.Claim(discount=0.05, flow=lambda s: s.x - self.Cost)
        return pc.Problem(
            cash, regimes, claims={"a/b $x$": owner}, lower=pc.ChosenBy("a/b $x$") if self.exit == "chosen" else None
        )


def test_default_values_are_the_boundaries_and_the_claims():
    found = pc.run(
        {"model": Annuity, "parameters": {"cost": "50%", "EXIT": "Never"}, "report": {"at": [1, 2]}}
    ).to_dict()
    assert found["values"]["a/b $x$"] == pytest.approx(np.array([[15, 40], [15, 40]]))
    assert found["parameters"]["growth"] == [0.01, 0.01]
    assert pc.run(Annuity())["lower_boundary"].axes == ("regime",)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"parameters": {"grwth": 0.1}}, "unknown parameter 'grwth'; did you mean 'growth'"),
        ({"parameters": {"growth": [0.1, 0.1, 0.1]}}, "growth has 3 entries"),
        ({"parameters": {"growth": 2}}, "growth must be at most 1, not 2; for 2%, write 0.02"),
        ({"parameters": {"income": float("nan")}}, "income must be a finite number"),
        ({"parameters": {"income": True}}, "income must be a number"),
        ({"parameters": {"income": [1, 2]}}, "income must be a number"),
        ({"parameters": {"exit": "soon"}}, 'exit must be "chosen" or "never"'),
        ({"parameters": {"generator": [[1, 1], [1, 1]]}}, "generator row 1 sums to 2"),
        ({"parameters": {"regimes": ["one"]}}, "regimes needs 2"),
        ({"parameters": 3}, "parameters must be a table"),
        ({"income": 3}, r"belongs under \[parameters\]"),
        ({"numerics": {"tool": 1e-3}}, "did you mean 'tol'"),
        ({"report": {"horizon": [1]}}, "did you mean 'horizons'"),
        ({"report": {"at": []}}, "at is empty"),
        ({"report": {"at": "high"}}, "at must be a number"),
    ],
)
def test_bad_specs_get_one_line_that_names_the_key(spec, words):
    with pytest.raises(pc.InputError, match=words) as caught:
        pc.run({"model": Annuity, **spec})
    assert "\n" not in str(caught.value)


def test_odd_names_survive_files_and_plots(tmp_path):
    result = pc.run(Annuity)
    result.save(tmp_path / "own.h5")
    loaded = pc.load(tmp_path / "own.h5")
    assert loaded.to_dict() == result.to_dict()
    assert loaded.surfaces()["regime"].values.tolist() == ["récession/$", "boom"]
    assert loaded.plot(tmp_path / "own.png").axes[0].get_xlabel() == "income"


def test_a_saved_problem_loads_but_has_no_spec(tmp_path):
    solution = pc.solve(Annuity().problem())
    solution.save(tmp_path / "problem.h5")
    loaded = pc.load(tmp_path / "problem.h5")
    assert loaded["lower"].value.tolist() == solution.lower.value.tolist()
    with pytest.raises(pc.InputError, match="no code"):
        pc.run(loaded.spec)


def test_a_saved_spec_reruns_to_the_same_numbers_and_opens_without_pdecredit(tmp_path):
    result = pc.run({"model": "he-xiong", "report": {"at": [50, 100], "horizons": [1, 5]}})
    result.save(path := tmp_path / "firm.h5")
    assert pc.run(pc.load(path).spec).to_dict() == result.to_dict() == pc.load(path).to_dict()
    with xr.open_dataset(path) as surfaces:
        assert surfaces["bonds"].dims == ("asset_value", "time_to_maturity")
        assert float(surfaces["equity"].sel(asset_value=100)) == pytest.approx(float(result["equity"][1]), rel=1e-5)
    with h5py.File(path) as file:
        assert json.loads(file.attrs["spec"])["parameters"]["coupon"] == 6.39
        assert file.attrs["format_version"] == 2


def test_a_model_reports_the_end_of_a_stop_region_by_adding_to_the_default_values():
    class PerpetualPut(pc.Model):
        def problem(self):
            put = pc.Claim(discount=0.05, at_stop=lambda s: 1 - s.x)
            return pc.Problem(pc.GeometricBrownian(0.05, 0.2), claims={"put": put}, stop=pc.ChosenBy("put"))

        def values(self, request):
            return super().values(request) | {"exercise_below": request.solution.stopping_intervals()[0, 1]}

    assert float(pc.run(PerpetualPut)["exercise_below"]) == pytest.approx(
        2.5 / 3.5, rel=3e-6
    )  # 2r / volatility^2 = 2.5
