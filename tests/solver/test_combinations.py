"""Features together, each checked against a simulation or a formula that does not use the solver."""

import numpy as np
import pytest

import pdecredit as pc
from tests.honesty import assert_honest

CYCLE = pc.Regimes(["boom", "bust"], generator=[[-0.3, 0.3], [0.6, -0.6]])


def agrees_with_simulation(solution, at, **options):
    compared = pc.compare_with_simulation(solution, at, paths=4000, **options)
    return float(np.abs(compared["score"]).max()) < 4


def test_rolled_over_bonds_with_jumps_regimes_and_a_par_coupon():
    assets = pc.GeometricBrownian([0.03, 0.0], 0.2, jumps=pc.Jumps([0.1, 0.5], pc.Normal(-0.2, 0.15)))
    bonds = pc.Claim(
        discount=0.06, flow=lambda s: s.coupon, maturity=2.0, at_maturity=50.0, at_lower=lambda s: 0.5 * s.x
    )
    equity = pc.Claim(discount=0.06, flow=lambda s: 0.06 * s.x - 0.7 * s.coupon + (s.bonds - 50) / 2)
    par = pc.Unknown(lambda s: s.value("bonds", at=100.0, regime="boom") - 50, guess=3.0)
    claims = {"bonds": bonds, "equity": equity}
    solution = pc.solve(
        pc.Problem(assets, CYCLE, claims=claims, lower=pc.ChosenBy("equity"), scalars={"coupon": par}), tol=1e-5
    )
    assert_honest(solution["bonds"](100.0, regime="boom"), 50.0, 1e-3)
    assert agrees_with_simulation(solution, 100.0)


def test_callable_bonds_rolled_over_by_equity():
    def solved(**terms):
        bonds = pc.Claim(discount=0.06, flow=4.5, maturity=2.0, at_maturity=50.0, at_lower=lambda s: 0.5 * s.x, **terms)
        equity = pc.Claim(discount=0.06, flow=lambda s: 0.04 * s.x - 0.7 * 4.5 + (s.bonds - 50) / 2)
        claims = {"bonds": bonds, "equity": equity}
        return pc.solve(
            pc.Problem(pc.GeometricBrownian(0.02, 0.2), claims=claims, lower=pc.ChosenBy("equity")), tol=1e-3
        )

    plain = solved()
    assert_honest(solved(call_price=1e3).lower - plain.lower, 0.0, 0.1)
    assert float(solved(call_price=50.5).lower) > float(plain.lower) + 0.1  # cheaper bonds raise less at each rollover


def test_barriers_by_regime_under_a_control_with_a_default_curve():
    cash = pc.Diffusion(lambda s: np.array([0.2, 0.05]) * s.scale, lambda s: 0.3 * s.scale, start=0.3)
    barrier = pc.Reflecting(chosen_by="equity", slopes={"equity": 1.0})
    controls = {"scale": pc.Control("equity", between=(0.5, 1.0))}
    problem = pc.Problem(
        cash, CYCLE, claims={"equity": pc.Claim(discount=0.08)}, lower=0.0, upper=barrier, controls=controls
    )
    solution = pc.solve(problem, tol=1e-4)
    assert agrees_with_simulation(solution, 0.3)
    paths = pc.simulate(solution, 0.3, horizon=5, paths=4000)
    assert float(solution.default_probability(5.0)[0]) == pytest.approx(
        float((paths["stop_time"] <= 5).mean()), abs=0.03
    )


def test_curves_for_a_stopping_region_and_for_a_second_boundary():
    def bump(s):
        return np.exp(-((s.x - 2) ** 2))

    prize = pc.Claim(discount=0.5, at_stop=bump)
    solution = pc.solve(pc.Problem(pc.Diffusion(0.0, 1.0), claims={"prize": prize}, stop=pc.ChosenBy("prize")))
    assert_honest(solution.default_probability(4.0, 0.0), 0.4532547048, 1e-5)  # twice the normal tail beyond 1.5 / 2
    corridor = pc.solve(pc.Problem(pc.Diffusion(0.0, 1.0), lower=0.0, upper=1.0))
    assert_honest(corridor.default_probability(50.0, 0.3), 0.7, 1e-6)
    assert_honest(corridor.bond_price(50.0, 0.3, rate=0.0, recovery=0.4), 0.3 + 0.7 * 0.4, 1e-5)
