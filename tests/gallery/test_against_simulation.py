"""Each example as it stands, against paths."""

import runpy
from importlib import import_module
from pathlib import Path

import pytest

import pdecredit as pc

ROOT = Path(__file__).parents[2]
NAMES = sorted(page.stem for page in (ROOT / "docs" / "gallery").glob("*.md") if page.stem != "README")
CASH = ("cash_management", "market_timing")  # their barriers are close together
MOVING = ("callable_bond", "default_before_maturity")  # their boundaries are followed through time
QUICK = {name: {"horizon": 1, "step": 0.004} for name in CASH} | {"debt_runs": {"horizon": 2, "step": 0.01}}
QUICK |= {"investment_outlook": {"horizon": 1}}  # its policy is tabulated again whenever the paths spread
THOROUGH = {name: {"horizon": 10, "step": 0.005} for name in CASH} | {"debt_runs": {"horizon": 10, "step": 0.01}}
THOROUGH |= {"investment_outlook": {"horizon": 2}, "stochastic_rate": {"horizon": 10}}


def compare(name, **options):
    problem = import_module(f"examples.{name}").problem()
    if problem.menu is not None:
        return pc.compare_with_simulation(pc.refinance(problem, 1.68, tol=1e-3, at=0.5), 0.5, regime="bust", **options)
    if name == "restructuring_with_risk_shifting":
        return pc.compare_with_simulation(pc.restructure(problem, issuance_cost=0.01, tol=1e-3), **options)
    solution = pc.solve(problem, tol=1e-3 if name in MOVING else 1e-5)
    return pc.compare_with_simulation(solution, regime=len(solution.problem.regimes) - 1, **options)


@pytest.mark.parametrize("name", NAMES)
def test_a_few_paths_agree(name):
    found = compare(name, **{"horizon": 8, "step": 0.1, "paths": 3000} | QUICK.get(name, {}))
    assert (abs(found["score"]) < 4).all(), found.to_pandas()
    assert (found["standard_error"] < 0.05 * abs(found["solved"])).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_many_paths_agree(name):
    found = compare(name, **{"paths": 40_000, "step": 0.05} | THOROUGH.get(name, {}))
    assert (abs(found["score"]) < 4).all(), found.to_pandas()


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_script_prints_and_plots(name, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.setattr("sys.argv", [name, str(tmp_path / "figure.png")])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert "±" in capsys.readouterr().out
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
