"""Results and studies as flat tables, in files and notebooks, and the descriptions of what they save."""

import csv
import io
import sys
from xml.etree import ElementTree

import openpyxl
import pytest
import xarray as xr

import pdecredit as pc
from pdecredit.io.descriptions import UNSTATED
from pdecredit.models import MODEL_NAMES

CURVES = {"model": "chen-xu-yang", "report": {"at": [0.8, 1.0], "horizons": [1, 5]}}


def written(thing, path):
    thing.save(path)
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def shown(thing):
    header, *rows = (
        [cell.text or "" for cell in row] for row in ElementTree.fromstring(thing._repr_html_()).iter("tr")
    )
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_a_result_has_a_row_for_each_entry(tmp_path):
    result = pc.run(CURVES)
    spread, rows = result["credit_spread"][1, 0, 1], written(result, tmp_path / "r.csv")
    assert len(rows) == len(shown(result)) == sum(found.value.size for found in result.values.values())
    place = {"quantity": "credit_spread", "regime": "B", "cash_flow": "0.8", "horizon": "5.0"}
    ((number, row),) = [(number, row) for number, row in enumerate(rows) if place.items() <= row.items()]
    assert float(row["value"]) == spread.value
    assert spread.error <= float(row["value_error"]) <= 1.1 * spread.error
    assert float(shown(result)[number]["value"].partition(" ± ")[0]) == pytest.approx(
        float(spread), abs=float(spread.error)
    )


def test_a_sweep_has_a_row_for_each_case(tmp_path):
    study = pc.sweep(CURVES, {"tax": [0.1, 7], "principal": [5, 6, 7]}, workers=1)
    rows = written(study, tmp_path / "s.csv")
    assert [(row["tax"], row["principal"]) for row in rows[2:4]] == [("0.1", "7.0"), ("7.0", "5.0")]
    wanted = study["credit_spread"].sel(tax=0.1, principal=7, regime="B", at=0.8, horizon=5).item()
    assert float(rows[2]["credit_spread_B_at_0.8_5y"]) == wanted
    assert (rows[3]["debt_G_at_1"], rows[3]["failure"][:11]) == ("", "tax must be")
    study.save(tmp_path / "s.xlsx")
    assert wanted in [cell.value for cell in openpyxl.load_workbook(tmp_path / "s.xlsx").active[4]]


def test_the_other_studies(tmp_path):
    study = pc.converge("leland", {"space": [1, 2, 4]}, order=4)
    rows = written(study, tmp_path / "c.csv")
    assert [row["level"] for row in rows] == ["1", "2", "3", "extrapolated", "observed order"]
    wanted = [
        *study["debt"].values.ravel(),
        study["debt_extrapolated"].item(),
        study.to_dict()["observed_order"]["debt"],
    ]
    assert [float(row["debt_at_100"]) for row in rows] == wanted
    assert float(shown(study)[-1]["debt_at_100"]) == pytest.approx(wanted[-1])

    study = pc.sensitivity("leland", ["tax", "coupon"])
    row = written(study, tmp_path / "d.csv")[1]
    assert (row["parameter"], float(row["default_boundary_derivative"])) == ("coupon", pytest.approx(0.65 / 0.08))
    assert shown(study)[1]["point"] == "6.5"

    study = pc.calibrate("leland", ["coupon"], {"default_boundary": 65})
    rows = written(study, tmp_path / "f.csv")
    assert [(row["name"], float(row["fitted"])) for row in rows] == [
        ("coupon", pytest.approx(8)),
        ("default_boundary", pytest.approx(65)),
    ]
    assert [row["wanted"] for row in shown(study)] == ["", "65"]


def test_a_notebook_gets_the_first_rows_with_their_text_escaped():
    study = pc.batch("leland", {"<b>firm": ["A & <B>"] * 100, "asset_value": range(60, 160)}, workers=1)
    assert [row["<b>firm"] for row in shown(study)] == ["A & <B>"] * 60
    assert "40 more rows" in study._repr_html_()


def test_printing_suits_the_consoles_code_page(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp874", write_through=True))
    print(pc.run("leland"), pc.sensitivity("leland", "tax"))
    assert sys.stdout.buffer.getvalue().count(b" +- ") == 8


def described(dataset):
    return {str(name): (a.attrs["long_name"], a.attrs.get("units")) for name, a in dataset.variables.items()}


def test_saved_variables_have_long_names_and_units(tmp_path):
    result = pc.run({"model": "he-xiong", "report": {"horizons": [1]}})
    result.save(tmp_path / "r.h5")
    with xr.open_dataset(tmp_path / "r.h5") as root, xr.open_dataset(tmp_path / "r.h5", group="errors") as errors:
        assert described(root)["lower_error"] == ("estimated error: lower boundary", "currency")
        assert described(root)["time_to_maturity"] == ("time to maturity", "year")
        assert described(errors)["yield_spread"] == ("estimated error: yield spread of a new bond", "1/year")
        assert described(errors)["at"] == ("value of the assets", "currency")
    xr.testing.assert_identical(pc.load(tmp_path / "r.h5").to_xarray(), result.to_xarray())
    result.solution.save(tmp_path / "s.h5")
    assert described(pc.load(tmp_path / "s.h5").surfaces())["equity"] == ("equity", UNSTATED)
    swept = described(pc.sweep("chen-xu-yang", {"growth.B": [0.01]}, workers=1).to_xarray())
    assert (swept["growth.B"], swept["failure"]) == (("growth rate (B)", "1/year"), ("why the case failed", None))


def test_units_are_the_models_own_and_never_guessed_from_a_name(formula):
    model = formula(debt=lambda self, request: self.a, spread=lambda self, request: self.b)
    model.descriptions = {"spread": ("spread over swaps", "bp")}
    found = described(pc.sensitivity(model, "a").to_xarray())
    assert (found["debt"], found["spread_error"]) == (("debt", UNSTATED), ("estimated error: spread over swaps", "bp"))
    assert found["spread_derivative"][1] == "(bp)/(unit of the parameter)"


@pytest.mark.slow
@pytest.mark.parametrize("name", MODEL_NAMES)
def test_every_shipped_value_and_surface_has_units(name):
    extras = {"he-xiong": {"betas": True}, "chen-2010": {"moments": True}}.get(name, {})
    spec = (
        pc.run(pc.models.model_class(name)).spec if name.startswith("regime") else {"model": name, "parameters": extras}
    )
    result = pc.run(spec | {"report": {"horizons": [1]}, "numerics": {"tol": 1e-3}})
    found = described(result.to_xarray()) | described(result.surfaces())
    assert [name for name, (_, units) in found.items() if units == UNSTATED] == []
