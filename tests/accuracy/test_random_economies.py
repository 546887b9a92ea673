"""Over random economies an answer is within three times its estimate, or the solver says there is none."""

import numpy as np
import pytest

import pdecredit as pc
from pdecredit.closed_form import regime_rollover_values
from tests.economies import rollover_economy
from tests.honesty import assert_honest


def check(seed):
    parameters, tol = rollover_economy(seed), (1e-4, 1e-6, 1e-8)[seed % 3]
    at = parameters["coupon"] * np.geomspace(0.1, 100, 23)
    spec = {"model": "regime-rollover", "parameters": parameters, "numerics": {"tol": tol}, "report": {"at": at}}
    try:
        result = pc.run(spec)
    except pc.SolveError:
        with pytest.raises(RuntimeError):  # the closed form must find no equilibrium either
            regime_rollover_values(**parameters)
        return
    exact = regime_rollover_values(**parameters, at=at, boundary_guess=result["default_boundary"].value)
    for name in ("default_boundary", "debt", "equity"):
        found, size = result[name], 0 if name == "default_boundary" else parameters["principal"]
        assert (np.abs(found.value - getattr(exact, name)) <= 3 * found.error).all()
        assert (found.error <= tol * np.maximum(found.value, size)).all()
    assert result["equity"].value.min() >= 0


@pytest.mark.parametrize("seed", range(36))
def test_errors_are_honest_and_equity_is_never_negative(seed):
    check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(36, 400))
def test_the_same_over_many_more(seed):
    check(seed)


@pytest.mark.parametrize(("name", "step"), [("tax", 1e-3), ("volatility", 4e-3), ("coupon", 0.3)])
def test_a_chain_of_warm_starts_stays_honest(name, step):
    firm, result = {**pc.run("regime-rollover").parameters, "volatility": 0.27}, None
    del firm["regimes"]
    for count in range(12):
        changed = {**firm, name: firm[name] + count * step}
        result = pc.run({"model": "regime-rollover", "parameters": changed, "numerics": {"tol": 1e-8}}, guess=result)
        exact = regime_rollover_values(**changed)
        assert_honest(result["default_boundary"], exact.default_boundary, 1e-7)
        assert_honest(result["debt"], exact.debt, 1e-6)
