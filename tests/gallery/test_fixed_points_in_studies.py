"""The two scripts that `solve` cannot take, in every study and on the command line."""

import json
from importlib import import_module

import numpy as np
import pytest
from click.testing import CliRunner

import pdecredit as pc
from pdecredit.cli import main
from tests.gallery.test_in_studies import FIXED_POINTS

STUDIES = {
    "run": lambda problem, _: pc.run(problem),
    "converge": lambda problem, _: pc.converge(problem()),
    "sweep": lambda problem, state: pc.sweep(problem, {"rate": [0.05], state: [1.0]}, workers=1),
    "batch": lambda problem, _: pc.batch(problem, {"rate": [0.05, 0.06]}, workers=1),
    "sensitivity": lambda problem, _: pc.sensitivity(problem, "rate"),
    "calibrate": lambda problem, _: pc.calibrate(problem, ["rate"], {"equity": 10}),
}
TOL = {"refinanced": 1e-3, "restructured": 1e-5}
each_script = pytest.mark.parametrize("script", FIXED_POINTS)


def functions_of(script):
    module = import_module(f"examples.{script}")
    return module.problem, getattr(module, FIXED_POINTS[script])


def equity_directly(script, **parameters):
    """With neither a study nor the script's second function in between."""
    problem, function = functions_of(script)
    firm, tol = problem(**parameters), TOL[function.__name__]
    if firm.menu is None:
        return pc.restructure(firm, issuance_cost=0.01, tol=tol).equity
    return pc.refinance(firm, 1.68, tol=tol, at=0.5).choice(0.5)["equity"]


@each_script
@pytest.mark.parametrize("study", STUDIES)
def test_the_bare_problem_is_refused_with_what_to_write(script, study):
    problem, function = functions_of(script)
    with pytest.raises(pc.InputError, match=rf"def firm\(numerics\): return pc\.{function.__name__[:-1]}\(problem"):
        STUDIES[study](problem, problem().state.name)


def test_solve_refuses_a_menu_with_what_to_write():
    with pytest.raises(pc.InputError, match=r"def firm\(numerics\): return pc\.refinance\(problem"):
        pc.solve(functions_of("maturity_over_the_cycle")[0]())


@each_script
def test_the_solving_function_hands_on_every_parameter_of_the_problem(script, monkeypatch):
    problem, function = functions_of(script)
    assert problem.__kwdefaults__.items() <= function.__kwdefaults__.items()
    monkeypatch.setitem(function.__globals__, "problem", dict)
    monkeypatch.setattr(pc, function.__name__[:-1], lambda firm, *_, **__: firm)
    given = {name: object() for name in problem.__kwdefaults__}
    assert function(None, **given) == given


@pytest.mark.slow
@each_script
def test_every_study_agrees_with_solving_directly(script):
    function = functions_of(script)[1]
    spec = {"model": function, "numerics": {"tol": TOL[function.__name__]}}
    below, above = (equity_directly(script, rate=rate) for rate in (0.049, 0.051))

    def assert_is(wanted, values, errors):
        assert (np.abs(np.ravel(values) - wanted.value) <= 3 * (np.ravel(errors) + wanted.error)).all()

    swept = pc.sweep(spec, {"rate": [0.049, 0.051]}, workers=1)
    assert_is(above, swept["equity"][1], swept["equity_error"][1])
    priced = pc.batch(spec, {"firm": ["A"], "rate": [0.049]}, workers=1)
    assert_is(below, priced["equity"], priced["equity_error"])
    refined = pc.converge(spec | {"parameters": {"rate": 0.049}}, {"space": [0.5, 0.75, 1]})
    assert_is(below, refined["equity_extrapolated"], refined["equity_band"])
    slope = pc.sensitivity(spec, "rate")["equity_derivative"].values.ravel()
    assert slope == pytest.approx(np.ravel((above - below).value) / 0.002, rel=0.02)
    fit = pc.calibrate(spec, ["rate"], {"equity": np.ravel(above.value).tolist()})
    assert fit["estimate"].item() == pytest.approx(0.051, rel=2e-3)


@pytest.mark.slow
@each_script
def test_the_command_line_takes_the_solving_function_and_refuses_the_problem(script):
    def solve(name):
        return CliRunner().invoke(main, f"solve examples.{script}:{name} --set rate=0.06 --tol 1e-3 --json")

    equity = json.loads(solve(FIXED_POINTS[script]).stdout)["values"]["equity"]
    assert np.ravel(equity) == pytest.approx(np.ravel(equity_directly(script, rate=0.06).value), rel=1e-3)
    refused = solve("problem")
    assert refused.exit_code == 2 and "def firm(numerics)" in refused.output
