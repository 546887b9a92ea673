"""The benchmarks' peers solve the problems that they are timed on. Nothing is timed here."""

import numpy as np
import pytest

import pdecredit as pc
from benchmarks import races, rollover_peers


@pytest.mark.parametrize("solver", [rollover_peers.yardstick, rollover_peers.boundary_value_solver])
def test_the_yardstick_finds_both_boundaries_to_1e_8(solver):
    np.testing.assert_allclose(solver()[0], races.exact_rollover()[0], rtol=1e-8)


def test_solve_bvp_converges_in_debt_and_equity():
    found = rollover_peers.boundary_value_solver(tol=1e-6, nodes=200, far_edge=10)
    np.testing.assert_allclose(found, races.exact_rollover(), rtol=1e-8)


def test_the_peers_firm_is_the_shipped_models():
    changes = {"tax": 0.27, "idiosyncratic_volatility": 0.19, "jump_risk_premium": 2.1}
    result = pc.run(races.spec("chen-xu-yang", 1e-8, {"principal": rollover_peers.PRINCIPAL, **changes}))
    found = [result[name].value.ravel() for name in races.ROLLOVER_VALUES]
    np.testing.assert_allclose(found, races.exact_rollover(**changes), rtol=1e-8)
