import csv
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from pdecredit.models import MODEL_NAMES
from pdecredit.runs.spec import read_spec

GRIDS = Path(__file__).parents[2] / "grids"
BOUNDARY = 0.65 * 6.5 / (0.06 + 0.2**2 / 2)  # Leland (1994), eq. 14
SPEC = """model = "leland"
[sweep]
coupon = [6.5, 13, -1]
[calibrate]
fit = ["coupon"]
targets = {default_boundary = 65}
"""


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    (tmp_path / "firms.csv").write_text("firm,coupon\na,6.5\nb,13\n")


def test_help_lists_every_command_without_loading_numpy():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "pdecredit", "-h"], capture_output=True, text=True)
    listed = {line.split()[0] for line in done.stdout.partition("Commands:\n")[2].splitlines()}
    assert listed == {"solve", "models", "converge", "sweep", "batch", "sensitivity", "calibrate", "show"}
    assert "click" in done.stderr
    assert "numpy" not in done.stderr


def test_solve_prints_a_table_or_json(pdecredit):
    assert "default_boundary" in pdecredit("solve leland").stdout
    found = json.loads(pdecredit("solve spec.toml --json --set coupon=13 --set horizons=[1,5] --tol 1e-8").stdout)
    assert found["values"]["default_boundary"] == pytest.approx(2 * BOUNDARY, rel=3e-8)
    assert len(found["values"]["default_probability_q"][0]) == 2


@pytest.mark.parametrize("grid", ["coarse", "fine", "monotone"])
def test_the_ready_resolutions_solve_within_their_errors(pdecredit, grid):
    found = json.loads(pdecredit(f"solve leland --json --grid {shlex.quote(str(GRIDS / grid))}.toml").stdout)
    assert abs(found["values"]["default_boundary"] - BOUNDARY) <= 3 * found["errors"]["default_boundary"] < 1


def test_models_lists_every_model(pdecredit):
    assert [line.split()[0] for line in pdecredit("models").stdout.splitlines()] == list(MODEL_NAMES)


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_printed_spec_is_the_models_baseline(pdecredit, name):
    Path("printed.toml").write_text(pdecredit(f"models {name}").stdout, encoding="utf-8")
    assert read_spec("printed.toml").to_dict() == read_spec(name).to_dict()


def test_converge_reports_the_order(pdecredit):
    found = json.loads(pdecredit("converge leland --order 2 --json").stdout)
    assert found["observed_order"] == pytest.approx(dict.fromkeys(found["values"], 2), abs=0.2)
    assert found["levels"][-1]["true_errors"]["default_boundary"] > 0


def test_a_plot_of_convergence_compares_the_schemes(pdecredit):
    pytest.importorskip("matplotlib")
    assert "monotone" in pdecredit("converge merton --plot c.png").stdout
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")


def test_sweep_goes_on_past_a_failed_case_and_says_so(pdecredit):
    done = pdecredit("sweep spec.toml --out s.h5 --workers 1 --json")
    assert json.loads(done.stdout)["values"]["default_boundary"] == pytest.approx([BOUNDARY, 2 * BOUNDARY, None])
    assert "1 of 3 cases failed" in done.stderr
    assert "another spec" in pdecredit("sweep spec.toml --out s.h5 --resume --set tax=0.2", 2).stderr


def test_batch_writes_every_row_and_fails_if_one_is_bad(pdecredit):
    pdecredit("batch leland firms.csv --out good.csv --workers 1")
    Path("firms.csv").write_text("firm,coupon\na,lots\nb,13\n")
    assert "1 of 2 rows failed" in pdecredit("batch leland firms.csv --out out.csv --workers 1", 2).stderr
    bad, good = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert "'lots' is not a number" in bad["error"]
    assert float(good["default_boundary"]) == pytest.approx(2 * BOUNDARY)


def test_sensitivity_and_calibrate_print_their_numbers(pdecredit):
    slopes = json.loads(pdecredit("sensitivity leland coupon --json").stdout)["derivatives"]
    assert slopes["coupon"]["default_boundary"] == pytest.approx(BOUNDARY / 6.5)
    assert json.loads(pdecredit("calibrate spec.toml --json").stdout)["values"] == pytest.approx({"coupon": 8})


@pytest.mark.parametrize(
    "command",
    [
        "solve leland",
        "converge leland",
        "sweep spec.toml --workers 1",
        "batch leland firms.csv --workers 1",
        "sensitivity leland tax",
        "calibrate spec.toml",
    ],
)
def test_show_opens_what_each_command_saves(pdecredit, command):
    printed = pdecredit(f"{command} --out saved.h5").stdout
    assert pdecredit("show saved.h5").stdout == printed
    assert json.loads(pdecredit("show saved.h5 --json").stdout)["model"] == "leland"


def test_a_warning_is_one_plain_line(pdecredit):
    (line,) = pdecredit("sensitivity black-cox default_ratio").stderr.splitlines()
    assert line.startswith("note: no horizons")


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("solve lelnad", 2, "did you mean 'leland'"),
        ("solve missing.toml", 2, "no such file"),
        ("solve leland --set tax=35", 2, "tax must be"),
        ("solve leland --tol 5", 2, "tol must be"),
        ("solve leland --out nowhere/r.h5", 2, "no directory"),
        ("solve leland --plot r.txt", 2, "must end in"),
        ("solve leland --out r.png --plot r.png", 2, "share one file"),
        ("solve spec.toml --out spec.toml", 2, "input file"),
        ("solve leland --set numerics.max_nodes=10", 3, "max_nodes"),
        ("models nothing", 2, "unknown model"),
        ("show firms.csv", 2, "not an HDF5 file"),
        ("converge leland --order 3", 2, "order must be"),
        ("converge leland --set rate=-1", 2, "rate must be"),
        ("sweep leland --out s.h5", 2, "[sweep] needs"),
        ("sweep spec.toml --out ./spec.toml", 2, "input file"),
        ("sweep spec.toml --out s.h5 --workers 0", 2, "workers must be"),
        ("batch leland firms.csv --out firms.csv", 2, "input file"),
        ("batch leland firms.csv --out firms.json", 2, "a table is written as"),
        ("batch leland missing.csv --out out.csv", 2, "no such file"),
        ("sensitivity leland taxes", 2, "did you mean 'tax'"),
        ("calibrate leland", 2, "[calibrate] needs"),
        ("calibrate spec.toml --set numerics.max_nodes=10", 3, "cannot start"),
    ],
)
def test_a_failure_is_one_line_and_touches_no_file(pdecredit, tmp_path, command, status, cause):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = pdecredit(command, status)
    (line,) = done.stderr.splitlines()
    assert line.startswith("error: ")
    assert cause in line
    assert done.stdout == ""
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("command", ["sweep spec.toml --out out.h5", "batch leland firms.csv --out out.h5"])
def test_with_no_solution_the_reasons_are_still_written(pdecredit, command):
    pdecredit(f"{command} --workers 1 --set numerics.max_nodes=10", 3)
    assert "max_nodes" in pdecredit("show out.h5").stdout


def test_set_takes_one_entry_of_a_parameter(pdecredit):
    found = json.loads(pdecredit("solve chen-xu-yang --json --set growth.B=1%").stdout)
    assert found["parameters"]["growth"] == [0.062, 0.01]
    assert "entry of growth" in pdecredit("solve chen-xu-yang --set growth.X=0", 2).stderr


@pytest.mark.parametrize(("command", "cause"), [("solve", "SPEC"), ("solv", "solv"), ("solve leland --tol x", "--tol")])
def test_a_mistyped_command_gets_one_line(pdecredit, command, cause):
    (line,) = pdecredit(command, 2).stderr.splitlines()
    assert line.startswith("error: ")
    assert cause in line


@pytest.mark.parametrize("option", ["--spec", "--grid"])
def test_an_empty_file_of_overrides_is_pointed_out(pdecredit, option):
    Path("empty.toml").touch()
    assert "empty.toml is empty" in pdecredit(f"solve leland {option} empty.toml").stderr
