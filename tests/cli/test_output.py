"""What the commands write, and what becomes of it when they cannot."""

import csv
import os
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import pdecredit as pc
from pdecredit import closed_form, studies
from pdecredit.cli import main
from pdecredit.models import MODEL_NAMES

SWEEP = "sweep leland --set sweep.coupon=[4,8] --workers 1"
BATCH = "batch leland firms.csv --workers 1"


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    (tmp_path / "firms.csv").write_text("firm;coupon\na;4,0\nb;8,0\n")
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))


def boundaries(path, delimiter=","):
    rows = csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines(), delimiter=delimiter)
    return [float(row["default_boundary"].replace(",", ".")) for row in rows]


def test_solve_saves_the_states_and_times_that_it_is_given(pdecredit):
    pdecredit("solve merton --states 50:150:5 --times [1,5] --out firm.h5")
    saved = pc.load("firm.h5").surfaces()
    assert saved["asset_value"].values.tolist() == [50, 75, 100, 125, 150]
    assert saved["time_to_maturity"].values.tolist() == [1, 5]
    terms = {name: value for name, value in pc.models.Merton().parameters().items() if name != "maturity"}
    for time in (1, 5):
        exact, found = (
            closed_form.merton_values(**terms, maturity=time, at=saved["asset_value"].values),
            saved.sel(time_to_maturity=time),
        )
        assert (np.abs(found["debt"] - exact.debt) <= 3 * found["debt_error"] + 1e-9).all()
    pdecredit("solve black-cox --states 0.5 --times 0:2:3 --out firm.h5")
    assert pc.load("firm.h5").surfaces()["default_probability_q"].shape == (1, 3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("leland --states 1:2:3", "what --out saves"),
        ("leland --states 1:2 --out f.h5", "such as 50:150:101"),
        ("leland --states 1:2:0 --out f.h5", "--states: count must be"),
        ("leland --states [1,1] --out f.h5", "different numbers"),
        ("leland --states 90 --out f.csv", "not the surfaces"),
        ("leland --times 1 --out f.h5", "no claim of leland matures"),
        ("regime-restructuring --set coupon=0.5 --set restructuring=false --states 1 --out f.h5", "chooses the states"),
    ],
)
def test_a_grid_that_cannot_be_saved_is_refused(pdecredit, words, cause):
    assert cause in pdecredit(f"solve {words}", 2).stderr
    assert not list(Path().glob("f.*"))


def test_a_sweep_writes_the_table_that_its_name_promises(pdecredit):
    pdecredit(f"{SWEEP} --out res.csv")
    assert boundaries("res.csv") == pytest.approx([32.5, 65])
    assert "no unfinished sweep" in pdecredit(f"{SWEEP} --out res.csv --resume", 2).stderr
    assert "not .json" in pdecredit(f"{SWEEP} --out res.json", 2).stderr


def test_a_batch_offers_its_inputs_style(pdecredit):
    assert "semicolons and decimal commas; with --same-style" in pdecredit(f"{BATCH} --out out.csv").stderr
    assert "note" not in pdecredit(f"{BATCH} --out out.csv --same-style").stderr
    assert boundaries("out.csv", ";") == pytest.approx([32.5, 65])
    assert "." not in Path("out.csv").read_text()


@pytest.mark.parametrize("command", [BATCH, SWEEP])
def test_a_target_that_cannot_be_replaced_loses_nothing(pdecredit, monkeypatch, command):
    def in_use(source, target):
        raise PermissionError(13, "Access is denied")

    Path("out.csv").write_text("old")
    monkeypatch.setattr(os, "replace", in_use)
    kept = re.search("the new file is (.*)", pdecredit(f"{command} --out out.csv", 2).stderr)[1]
    assert boundaries(kept) == pytest.approx([32.5, 65])
    assert Path("out.csv").read_text() == "old"


def test_nor_does_a_folder_that_vanishes_during_the_solve(pdecredit, monkeypatch):
    def batch(*arguments, real=studies.batch, **options):
        shutil.rmtree("drive")
        return real(*arguments, **options)

    Path("drive").mkdir()
    monkeypatch.setattr(studies, "batch", batch)
    kept = re.search("kept in (.*), which", pdecredit(f"{BATCH} --out drive/out.csv", 2).stderr)[1]
    pdecredit(["show", kept, "--out", "out.csv", "--same-style"])
    assert boundaries("out.csv", ";") == pytest.approx([32.5, 65])


@pytest.mark.parametrize("code_page", ["cp437", "cp866", "cp874", "cp932", "cp1251", "cp1252"])
def test_no_code_page_stops_the_output(tmp_path, monkeypatch, code_page):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        done = CliRunner(charset=code_page).invoke(main, command, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    Path("own.py").write_text('import pdecredit as pc\nclass Firm(pc.models.Leland):\n    "Sánchez: σ ≥ 0"\n', "utf-8")  # noqa: RUF001
    assert len(run("models").stdout.splitlines()) == len(MODEL_NAMES)
    assert run("models own.py:Firm").stdout.startswith("# Sanchez: \\u03c3 \\u2265 0")
    assert " +- " in run("solve regime-rollover --set regimes=[\u0627,한] --out 한.h5").stdout
    assert "\\ud55c" in run("show 한.h5").stdout
    assert "\\ud55c.toml: no such file" in run("solve 한.toml", 2).stderr
