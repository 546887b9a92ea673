"""Variants of the two fixed points that have no closed form, against paths."""

import numpy as np
import pytest

import pdecredit as pc
from tests.refinancing.firms import RATE, own_firm

pytestmark = pytest.mark.slow

HORIZONS, PATHS = np.array([1, 5, 10]), 40_000


def assert_paths_default_as_solved(solution, curve, *at, **how):
    lives = pc.simulate(solution, *at, horizon=10, paths=PATHS, step=0.25, times=[10], **how)
    ends = np.where(lives["boundary"] == "lower", lives["stop_time"], np.inf)
    noise = np.sqrt(curve.value * (1 - curve.value) / PATHS)
    assert np.all(np.abs((ends[:, None] <= HORIZONS).mean(axis=0) - curve.value) < 4 * noise + 3 * curve.error)
    assert curve.error.max() < 0.01 < curve.value[-1]


def assert_paths_pay_as_solved(solution, *at, **how):
    found = pc.compare_with_simulation(solution, *at, paths=PATHS, step=0.1, **how)
    assert (abs(found["score"]) < 4).all() and (found["standard_error"] < 0.01 * found["solved"]).all()


def test_chen_2010_with_jumps_and_a_liquidity_spread():
    cycle = pc.Regimes(["boom", "bust"], generator=[[-0.1, 0.1], [0.5, -0.5]])
    economy = pc.EpsteinZinEconomy(cycle, growth=[0.025, -0.01], volatility=[0.02, 0.03])
    jumps = pc.Jumps([0.05, 0.2], pc.DoubleExponential(0, 0, 0.25))
    flow = economy.cash_flow(
        growth=[0.03, -0.06], systematic_volatility=0.14, idiosyncratic_volatility=0.22, jumps=jumps
    )
    recovered = np.array([0.5, 0.35]) * pc.perpetuity(flow.state, economy.risk_neutral, discount=economy.rate)
    claims = {
        "debt": pc.Claim(
            discount=economy.rate + np.array([0.001, 0.006]),
            flow=0.704,
            at_lower=lambda s: recovered * s.x,
            at_upper=lambda s: s.par,
        ),
        "equity": pc.Claim(
            discount=economy.rate, flow=lambda s: 0.572 * (s.x - 1), at_upper=lambda s: s.firm_value * s.x - s.par
        ),
    }
    problem = pc.Problem(
        flow.state, economy.risk_neutral, claims=claims, lower=pc.ChosenBy("equity"), physical=flow.physical
    )
    firm = pc.restructure(problem, tol=1e-4, issuance_cost=0.01)
    for regime, measure in enumerate("pq"):
        assert_paths_pay_as_solved(firm, regime=regime)
        curve = firm.default_probability(HORIZONS, measure=measure)[regime]
        assert_paths_default_as_solved(firm, curve, regime=regime, measure=measure)


def test_manuelli_sanchez_2018_with_a_tax_and_a_spread_that_grows_with_maturity():
    menu = {"maturity_range": (1 / 12, 10), "need": lambda s: s.face + 0.05}
    spread = {"discount": lambda s: RATE + 0.002 * s.maturity}
    at, safe = 0.3, 3.0
    solution = pc.refinance(
        own_firm(pc.GeometricBrownian(0.0, 0.2), tax=0.25, debt=spread, menu=menu), 1.68, tol=1e-3, at=at
    )
    assert_paths_pay_as_solved(solution, at)
    assert_paths_default_as_solved(solution, solution.default_probability(HORIZONS, at), at)
    riskless = solution.choice(safe, maturity=1.0)
    for name in ("yield_spread", "strategic_spread"):  # with no default, all that is left is the liquidity spread
        assert float(riskless[name]) == pytest.approx(0.002, abs=1e-5)
