"""Each one-state script's `problem`, as it stands, in every study."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import pdecredit as pc

IN_TWO_STATES = {"investment_outlook", "stochastic_rate"}  # too slow to solve the dozens of times that this takes
FIXED_POINTS = {"maturity_over_the_cycle": "refinanced", "restructuring_with_risk_shifting": "restructured"}
SCRIPTS = {path.stem for path in (Path(__file__).parents[2] / "examples").glob("*.py")}
NAMES = sorted(SCRIPTS - IN_TWO_STATES - FIXED_POINTS.keys())


def solved_directly(problem, name, value):
    """The first claim at the start, with no study in between."""
    firm = problem(**{name: value})
    claim = next(iter(firm.claims))
    return claim, pc.solve(firm, tol=1e-4)[claim](firm.state.start)


@pytest.mark.parametrize(
    "script", [name if name == "lost_tax_shield" else pytest.param(name, marks=pytest.mark.slow) for name in NAMES]
)
def test_every_study_agrees_with_solving_directly(script):
    problem = import_module(f"examples.{script}").problem
    name = next(
        name for name in ("coupon", "liquidation", "impatience", "volatility") if name in problem.__kwdefaults__
    )
    base, spec = problem.__kwdefaults__[name], {"model": problem, "numerics": {"tol": 1e-4}}
    (claim, below), (_, above) = (solved_directly(problem, name, base * factor) for factor in (0.98, 1.02))

    def assert_is(wanted, values, errors):
        assert (np.abs(np.ravel(values) - wanted.value) <= 3 * (np.ravel(errors) + wanted.error)).all()

    swept = pc.sweep(spec, {name: [0.98 * base, 1.02 * base]}, workers=1)
    assert_is(above, swept[claim][1], swept[f"{claim}_error"][1])
    priced = pc.batch(spec, {"firm": ["A"], name: [0.98 * base]}, workers=1)
    assert_is(below, priced[claim], priced[f"{claim}_error"])
    refined = pc.converge(problem(**{name: 0.98 * base}), {"space": [1, 2, 4]}, order=4)
    assert_is(below, refined[f"{claim}_extrapolated"], refined[f"{claim}_band"])
    slope = pc.sensitivity(spec, name)[f"{claim}_derivative"].values.ravel()
    assert slope == pytest.approx(np.ravel((above - below).value) / (0.04 * base), rel=0.02)
    fit = pc.calibrate(spec, [name], {claim: np.ravel(above.value).tolist()})
    assert fit["estimate"].item() == pytest.approx(1.02 * base, rel=2e-3)
