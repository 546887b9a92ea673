"""Every command on a user's own function or Model."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import pdecredit as pc

PER_COUPON = 0.65 / 0.08  # Leland (1994), eq. 14
SOURCE = '''
import math
import pdecredit as pc
from taxes_beside_it import AFTER_TAX

print("loading")

def problem(*, coupon=6.5, cap=math.inf, kinks=(), payoff=lambda s: 0 * s.x):
    """A consol, à la Leland."""
    print("building")
    equity = pc.Claim(discount=0.06, flow=-AFTER_TAX * min(coupon, cap), far_slope=1, at_lower=payoff)
    assets = pc.GeometricBrownian(0.06, 0.2, start=100, name="assets")
    return pc.Problem(assets, claims={"equity": equity}, lower=pc.ChosenBy("equity"), kinks=kinks)

class Firm(pc.Model):
    coupon: float = pc.parameter(6.5, above=0)

    def problem(self):
        return problem(coupon=self.coupon)

class Broken(Firm):
    def values(self, request):
        return {}["debt"]

bare, cheap, number = problem(), Firm(coupon=2), 3

if __name__ == "__main__":
    raise SystemExit("a script's own work must not be run")
'''


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    (tmp_path / "my_firm.py").write_text(SOURCE, encoding="utf-8")
    (tmp_path / "taxes_beside_it.py").write_text("AFTER_TAX = 0.65\n")
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in ("my_firm", "taxes_beside_it"):
        sys.modules.pop(name, None)


def values(done):
    return json.loads(done.stdout, parse_constant=pytest.fail)["values"]


@pytest.mark.parametrize(
    ("words", "coupon"),
    [
        ("my_firm.py:problem --set coupon=4", 4),
        ("my_firm.py:Firm --set coupon=4", 4),
        ("my_firm:problem", 6.5),
        ("my_firm.py:bare", 6.5),
        ("my_firm.py:cheap", 2),
    ],
)
def test_solve_keeps_standard_output_for_its_json(pdecredit, words, coupon):
    done = pdecredit(f"solve {words} --json --out firm.h5")
    assert values(done)["lower_boundary"] == pytest.approx(coupon * PER_COUPON, rel=1e-5)
    assert "loading" in done.stderr
    assert "equity" in pc.load("firm.h5").surfaces()


def test_each_study_takes_its_table_from_set(pdecredit):
    found = json.loads(pdecredit("converge my_firm.py:problem --order 4 --set ladder.space=[1,2,4,8] --json").stdout)
    assert found["observed_order"]["lower_boundary"] == pytest.approx(4, abs=0.5)
    swept = pdecredit("sweep my_firm.py:problem --set sweep.coupon=[3,4] --out s.h5 --workers 1 --json")
    assert values(swept)["lower_boundary"] == pytest.approx([3 * PER_COUPON, 4 * PER_COUPON])
    fit = "--set calibrate.fit=coupon --set calibrate.targets.lower_boundary=65"
    assert values(pdecredit(f"calibrate my_firm.py:problem {fit} --json")) == pytest.approx({"coupon": 8})
    slopes = json.loads(pdecredit("sensitivity my_firm.py:problem coupon --json").stdout)["derivatives"]
    assert slopes["coupon"]["lower_boundary"] == pytest.approx(PER_COUPON)
    Path("firms.csv").write_text("firm,coupon,assets\na,4,90\n")
    pdecredit("batch my_firm.py:problem firms.csv --out out.csv --workers 1")
    (row,) = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert float(row["lower_boundary"]) == pytest.approx(4 * PER_COUPON)


@pytest.mark.parametrize("name", ["problem", "Firm", "cheap"])
def test_a_printed_spec_is_the_baseline_and_takes_a_study(pdecredit, name):
    Path("firm.toml").write_text(pdecredit(f"models my_firm.py:{name}").stdout, encoding="utf-8")
    baseline = pdecredit(f"solve my_firm.py:{name} --json").stdout
    assert pdecredit(f"solve my_firm.py:{name} --spec firm.toml --json").stdout == baseline
    with Path("firm.toml").open("a", encoding="utf-8") as stream:
        stream.write("[sweep]\ncoupon = [3]\n")
    swept = pdecredit(f"sweep my_firm.py:{name} --spec firm.toml --out s.h5 --json")
    assert values(swept)["lower_boundary"] == pytest.approx([3 * PER_COUPON])


def test_other_processes_get_the_code_and_keep_quiet(tmp_path):
    words = ["sweep", "my_firm.py:problem", "--set", "sweep.coupon=[3,4]", "--out", "s.h5", "--workers", "2", "--json"]
    environment = os.environ | {"PYTHONPATH": str(Path(pc.__file__).parents[1])}
    done = subprocess.run(
        [sys.executable, "-m", "pdecredit", *words], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert values(done)["lower_boundary"] == pytest.approx([3 * PER_COUPON, 4 * PER_COUPON])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("my_firm.py", "as in my_firm.py:problem"),
        ("my_firm.py:problme", "did you mean 'problem'"),
        ("missing.py:problem", "no such file"),
        ("no_such_package:problem", "No module named"),
        ("my_firm.py:number", "not a int"),
        ("my_firm.py:Broken", "KeyError: 'debt' (my_firm.py, line 23)"),
        ("unfinished.py:problem", "(unfinished.py, line 2)"),
        ("exits.py:problem", "SystemExit"),
        ("my_firm.py:problem --spec leland.toml", "remove the line"),
        ("my_firm.py:problem --spec leland.toml --out leland.toml", "remove the line"),
        ("my_firm.py:problem --out my_firm.py", "input file"),
        ("my_firm.py:problem --set swep.coupon=[1]", "did you mean 'sweep'"),
    ],
)
def test_a_fault_is_one_line(pdecredit, words, cause):
    Path("unfinished.py").write_text("x = 1\ndef problem(:\n")
    Path("exits.py").write_text("raise SystemExit(0)\n")
    Path("leland.toml").write_text('model = "leland"\n')
    last = pdecredit(f"solve {words}", 2).stderr.splitlines()[-1]
    assert last.startswith("error: ")
    assert cause in last


def test_a_spec_never_leads_to_code(pdecredit):
    Path("spec.toml").write_text('model = "my_firm.py:problem"\n')
    done = pdecredit("solve spec.toml", 2)
    assert "never names code" in done.stderr
    assert "loading" not in done.output
