import numpy as np
import pytest

import pdecredit as pc
from pdecredit import closed_form

CYCLE = pc.Regimes(["good", "bad"], generator=[[-0.5, 0.5], [1.0, -1.0]])


def firm(coupon=1.0, recovery=8.0):
    debt = pc.Claim(discount=0.1, flow=coupon, at_lower=lambda s: recovery * s.x)
    equity = pc.Claim(discount=0.1, flow=lambda s: s.x - coupon)
    state = pc.GeometricBrownian([0.0, -0.06], [0.15, 0.2], start=1.0)
    return pc.Problem(state, CYCLE, claims={"debt": debt, "equity": equity}, lower=pc.ChosenBy("equity"))


def assert_agrees(solution, *at, precision, **options):
    """The claims agree, and the check is sharp enough for that to mean something."""
    found = pc.compare_with_simulation(solution, *at, **{"paths": 4000, "step": 0.05} | options)
    assert (abs(found["score"]) < 4).all(), found.to_pandas()
    assert (found["standard_error"] < precision * abs(found["solved"])).all(), found.to_pandas()
    return found


def test_the_default_horizon_leaves_a_small_tail():
    found = assert_agrees(pc.solve(firm()), regime="bad", precision=0.06, step=0.2)
    assert (found["tail"] > 0).all()
    assert (found["tail"] < 0.3 * found["simulated"]).all()


@pytest.mark.parametrize("mistake", [{"coupon": 1.05}, {"recovery": 9.0}])
def test_the_solution_of_another_problem_is_caught(mistake):
    solution = pc.solve(firm(**mistake))
    solution._process.problem = firm()
    assert pc.compare_with_simulation(solution, claims="debt", paths=4000, step=0.2)["score"].item() < -5


def test_wrong_values_are_caught_although_the_tail_uses_them():
    solution = pc.solve(firm())
    for level in (solution._solved.refined.level, solution._solved.refined.other):
        level.values["debt"] = 1.03 * level.values["debt"]
    assert pc.compare_with_simulation(solution, claims="debt", paths=4000, step=0.2)["score"].item() < -5


def test_the_standard_error_is_the_spread_over_seeds():
    solution = pc.solve(firm())
    scores = [
        pc.compare_with_simulation(solution, claims="debt", horizon=5, step=1, paths=300, seed=seed)["score"].item()
        for seed in range(40)
    ]
    assert 0.7 < np.std(scores) < 1.4


def test_batches_pool_into_one_estimate():
    solution = pc.solve(firm())
    few, many = (assert_agrees(solution, horizon=0.5, step=0.5, paths=n, precision=0.02) for n in (5000, 45_000))
    np.testing.assert_allclose(few["standard_error"] / many["standard_error"], 3, rtol=0.1)


@pytest.mark.parametrize("state", [pc.GeometricBrownian(0.0, 0.2), pc.Diffusion(0.0, 0.2)], ids=["logs", "levels"])
def test_barriers_pay_what_they_push_back_also_at_a_switch(state):
    claims = {"paid_in": pc.Claim(discount=0.5), "paid_out": pc.Claim(discount=0.5)}
    lower, upper = (
        pc.Reflecting([0.8, 0.95], slopes={"paid_in": 1}),
        pc.Reflecting([1.3, 1.2], slopes={"paid_out": [1, 2]}),
    )
    solution = pc.solve(pc.Problem(state, CYCLE, claims=claims, lower=lower, upper=upper))
    assert_agrees(solution, 1.4, horizon=2, precision=0.02)


def test_discount_and_jump_rate_may_depend_on_the_state():
    jumps = pc.Jumps(lambda s: 1 / (1 + s.x**2), pc.Normal(-0.5, 0.3))
    claim = pc.Claim(discount=lambda s: 0.2 + 0.2 * s.x**2, flow=1, at_lower=lambda s: 2 + s.x)
    state = pc.Diffusion(lambda s: -0.5 * s.x, 0.5, jumps=jumps, start=0.0)
    assert_agrees(pc.solve(pc.Problem(state, claims={"bond": claim}, lower=-1), tol=1e-4), horizon=4, precision=0.01)


def test_paths_stop_on_either_side_of_a_waiting_region():
    option = pc.Claim(discount=0.1, at_stop=lambda s: np.maximum(1 - s.x, s.x - 1.2))
    problem = pc.Problem(
        pc.GeometricBrownian(0.0, 0.3, start=1.0), claims={"option": option}, stop=pc.ChosenBy("option")
    )
    assert_agrees(pc.solve(problem), step=0.2, precision=0.02)


def test_with_no_randomness_the_error_is_that_of_the_step():
    claim = pc.Claim(discount=0.3, flow=lambda s: s.x**2)
    solution = pc.solve(pc.Problem(pc.Diffusion(lambda s: 1 - s.x, 0.0, limits=(0, 2)), claims={"worth": claim}))
    found = assert_agrees(solution, 0.0, paths=2, precision=1e-3)
    assert abs(found["score"]) > 0.3


def test_a_maturing_claim_is_followed_to_its_end():
    debt = pc.Claim(discount=0.05, maturity=3, at_maturity=lambda s: np.minimum(s.x, 80))
    solution = pc.solve(pc.Problem(pc.GeometricBrownian(0.05, 0.3, start=100), claims={"debt": debt}, kinks=[80]))
    found = assert_agrees(solution, horizon=1, precision=0.005).sel(claim="debt")
    exact = closed_form.merton_values(rate=0.05, volatility=0.3, principal=80, maturity=3).debt
    assert abs(found["simulated"] - exact.item()) < 4 * found["standard_error"]
    assert (found["horizon"], found["tail"]) == (3, 0)


def test_early_exercise_earns_its_premium():
    def intrinsic(s):
        return np.maximum(1 - s.x, 0)

    terms = {"discount": 0.15, "maturity": 2, "at_maturity": intrinsic}
    claims = {"american": pc.Claim(**terms, put_price=intrinsic), "european": pc.Claim(**terms)}
    solution = pc.solve(pc.Problem(pc.GeometricBrownian(0.15, 0.3, start=0.9), claims=claims, kinks=[1]), tol=1e-3)
    found = assert_agrees(solution, precision=0.03)
    assert found["simulated"][0] > 1.5 * found["simulated"][1]


def test_a_right_is_used_just_before_it_lapses():
    option = pc.Claim(
        discount=0.1, maturity=2, dates=[1], put_price=lambda s: np.maximum(s.x - 1, 0) if s.time_left > 1 else -np.inf
    )
    problem = pc.Problem(pc.GeometricBrownian(0.1, 0.3, start=1.0), claims={"call": option}, kinks=[1])
    found = assert_agrees(pc.solve(problem, tol=1e-3), precision=0.03)
    black_scholes = closed_form.merton_values(rate=0.1, volatility=0.3, principal=1, maturity=1, asset_value=1).equity
    assert abs(found["simulated"].item() - black_scholes.item()) < 4 * found["standard_error"].item()


def test_a_put_forestalls_a_default_that_is_seen_coming():
    terms = {"discount": 0.05, "flow": 0.1, "maturity": 2, "at_maturity": 1}
    claims = {"puttable": pc.Claim(**terms, at_lower=0.3, put_price=0.9), "secured": pc.Claim(**terms, at_lower=0.9)}
    problem = pc.Problem(pc.GeometricBrownian(0.0, 0.3, start=1.0), claims=claims, lower=0.8)
    solution = pc.solve(problem, tol=1e-3)
    found = assert_agrees(solution, claims="puttable", precision=0.003)
    assert abs(found["simulated"].item() - float(solution["secured"](1.0))) < 4 * found["standard_error"].item() < 0.01


def test_a_flow_reads_the_claims_that_mature_with_it():
    bond = pc.Claim(discount=0.1, maturity=4, flow=lambda s: 0.05 * s.time_left, at_maturity=1)
    fee = pc.Claim(discount=0.1, maturity=4, flow=lambda s: s.bond)
    problem = pc.Problem(pc.GeometricBrownian(0.0, 0.2, start=1.0), claims={"bond": bond, "fee": fee}, lower=0.5)
    assert_agrees(pc.solve(problem, tol=1e-3), precision=0.01)


def test_a_policy_changes_with_the_time_left():
    state = pc.Diffusion(lambda s: s.effort, 0.1, start=0.0)
    claim = pc.Claim(discount=0.0, maturity=2, flow=lambda s: s.x - s.effort**2 / 2)
    controls = {"effort": pc.Control("worth", rule=lambda s: s.slope("worth"))}
    solution = pc.solve(pc.Problem(state, claims={"worth": claim}, controls=controls), tol=1e-3)
    assert_agrees(solution, precision=0.003)
    means = pc.simulate(solution, horizon=2, times=[1, 2])["state"].mean("path")
    np.testing.assert_allclose(means, [1.5, 2.0], atol=0.02)  # the best effort equals the time left
    with pytest.raises(pc.InputError, match="horizon cannot exceed 2"):
        pc.simulate(solution, horizon=3)


def test_unknown_and_missing_claims_are_refused():
    with pytest.raises(pc.InputError, match="did you mean 'debt'"):
        pc.compare_with_simulation(pc.solve(firm()), claims=["dept"])
    with pytest.raises(pc.InputError, match="no claims"):
        pc.compare_with_simulation(pc.solve(pc.Problem(pc.Diffusion(0, 1))), 0.0)
