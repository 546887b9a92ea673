"""Derivatives on a solve's own grids, and where they must give way to whole solves."""

import numpy as np
import pytest
from scipy.stats import norm

import pdecredit as pc
from pdecredit.linear.matrix import LU
from pdecredit.solver import equilibrium
from tests.honesty import assert_close

RATE, GROWTH = 0.06, 0.01


def firm(*, volatility=0.25, coupon=0.8, cap=9.0, other_cap=9.0):
    equity = pc.Claim(discount=RATE, flow=lambda s: s.x - coupon * min(1.0, cap / other_cap))
    state = pc.GeometricBrownian(GROWTH, volatility, start=1.0)
    return pc.Problem(state, claims={"equity": equity}, lower=pc.ChosenBy("equity"))


def boundary(volatility=0.25, coupon=0.8):
    drift = GROWTH - volatility**2 / 2
    power = -(drift + np.sqrt(drift**2 + 2 * RATE * volatility**2)) / volatility**2
    return power / (power - 1) * coupon / RATE * (RATE - GROWTH)


def slope(study, name, parameter):
    found = study.to_xarray().sel(parameter=parameter).squeeze()
    return pc.Estimate(found[f"{name}_derivative"].item(), found[f"{name}_derivative_error"].item())


@pytest.fixture
def whole_solves(monkeypatch):
    made, solve = [], equilibrium._found
    monkeypatch.setattr(equilibrium, "_found", lambda *given: made.append(1) or solve(*given))
    return made


def test_a_boundary_is_differentiated_with_no_more_solves(whole_solves):
    study = pc.sensitivity(firm, ["volatility", "coupon"])
    assert len(whole_solves) == 2  # at tol, and tighter
    assert_close(slope(study, "lower_boundary", "volatility"), boundary(0.25 + 1e-20j).imag / 1e-20, 1e-5)
    assert_close(slope(study, "lower_boundary", "coupon"), boundary() / 0.8, 1e-5)


def test_a_kink_that_cancels_along_an_even_line_is_found():
    study = pc.sensitivity(firm, ["coupon", "cap", "other_cap"])
    assert_close(slope(study, "lower_boundary", "coupon"), boundary() / 0.8, 1e-5)
    at_kink = slope(study, "lower_boundary", "cap")
    assert all(abs(at_kink.value - one_sided) <= 1.5 * at_kink.error for one_sided in (0.0, boundary() / 9))


def test_a_parameter_that_moves_the_maturity_and_a_kink(whole_solves):
    def call(*, strike=0.9, maturity=2.0):
        claim = pc.Claim(discount=RATE, maturity=maturity, at_maturity=lambda s: np.maximum(s.x - strike, 0))
        return pc.Problem(pc.GeometricBrownian(RATE, 0.3, start=1.0), claims={"call": claim}, kinks=[strike])

    study, spread = pc.sensitivity(call), 0.3 * np.sqrt(2)
    distance = (np.log(1 / 0.9) + 2 * RATE) / spread - spread / 2
    paid = np.exp(-2 * RATE) * norm.cdf(distance)
    assert len(whole_solves) == 2
    assert_close(slope(study, "call", "strike"), -paid, 1e-4)
    assert_close(slope(study, "call", "maturity"), norm.pdf(distance + spread) * spread / 4 + RATE * 0.9 * paid, 1e-4)


def test_more_parameters_take_no_more_factorisations(monkeypatch):
    made, factorise = [], LU.__init__
    monkeypatch.setattr(LU, "__init__", lambda *given: made.append(1) or factorise(*given))
    pc.sensitivity(firm, ["volatility"])
    for_one = len(made)
    pc.sensitivity(firm, ["volatility", "coupon", "x"])
    assert len(made) == 2 * for_one


def test_a_parameter_that_moves_a_limit_of_the_state():
    def bounded(*, top=3.0):
        def drift(s):
            return 0.3 * (1.0 - s.x)

        state = pc.Diffusion(drift, lambda s: 0.2 * (top - s.x), limits=(-np.inf, top), start=1.0)
        equity = pc.Claim(discount=RATE, flow=lambda s: s.x - 0.9)
        return pc.Problem(state, claims={"equity": equity}, lower=pc.ChosenBy("equity"))

    below, above = (float(pc.solve(bounded(top=top), tol=1e-9).lower) for top in (2.999, 3.001))
    assert_close(slope(pc.sensitivity(bounded, "top"), "lower_boundary", "top"), (above - below) / 2e-3, doubt=2e-6)
