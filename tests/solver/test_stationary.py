"""Perpetual claims: boundaries of every kind, coupling, and what a solution offers."""

import numpy as np
import pytest

import pdecredit as pc
from pdecredit.closed_form import jump_diffusion_values, leland_values, regime_rollover_values
from tests.honesty import assert_honest

RATE, GROWTH, VOLATILITY = 0.06, 0.02, 0.2
DOWN, UP = np.sort(np.roots([VOLATILITY**2 / 2, GROWTH - VOLATILITY**2 / 2, -RATE]))
CASH = pc.GeometricBrownian(GROWTH, VOLATILITY)
MULTIPLE = 1 / (RATE - GROWTH)


def consol(unit=1.0, **options):
    debt = pc.Claim(discount=RATE, flow=unit, at_lower=lambda s: 10 * s.x)
    equity = pc.Claim(discount=RATE, flow=lambda s: s.x - unit)
    return pc.Problem(CASH, claims={"debt": debt, "equity": equity}, **{"lower": pc.ChosenBy("equity"), **options})


BOUNDARY = DOWN / (DOWN - 1) / RATE / MULTIPLE


def equity_given(boundary, x):
    return np.where(
        x > boundary, MULTIPLE * x - 1 / RATE + (1 / RATE - MULTIPLE * boundary) * (x / boundary) ** DOWN, 0
    )


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e11])
def test_no_guess_is_needed_in_any_currency_unit(unit):
    solution, x = pc.solve(consol(unit), tol=1e-9), np.array([0.1, 0.5, 1.0, 3.0])
    assert_honest(solution.lower / unit, BOUNDARY, 1e-9)
    assert_honest(solution["equity"](unit * x) / unit, equity_given(BOUNDARY, x), 1e-7)


def test_values_and_slopes_hold_far_outside_the_first_grid():
    solution, x = pc.solve(consol(), tol=1e-8), np.array([1e-9, 0.2, 0.6, 1e3, 1e9])
    loss = (1 / RATE - 10 * BOUNDARY) * (x / BOUNDARY) ** DOWN
    assert_honest(solution["debt"](x), np.where(x > BOUNDARY, 1 / RATE - loss, 10 * x), 1e-6)
    assert_honest(solution["debt"].slope(x), np.where(x > BOUNDARY, -DOWN * loss / x, 10), 1e-3)


def test_a_stated_far_slope_serves_when_the_flow_implies_none():
    firm = {"rate": 0.06, "volatility": 0.2, "tax": 0.35, "recovery": 0.5, "coupon": 6.5}
    solution = pc.solve(pc.models.Leland(**firm).problem(), tol=1e-9)
    assert_honest(solution["debt"]([100.0]), leland_values(**firm).debt, 1e-6)
    without = pc.Claim(discount=0.06, flow=-4.0)
    with pytest.raises(pc.SolveError, match="far_slope"):
        pc.solve(pc.Problem(pc.GeometricBrownian(0.06, 0.2), claims={"equity": without}, lower=pc.ChosenBy("equity")))


@pytest.mark.parametrize("gap", [0.0, 1e-10, 1e-8, 1e-6, 1e-4])
def test_equal_and_nearly_equal_boundaries_do_no_harm(gap):
    firm = {
        "generator": [[-1.0, 1.0], [2.0, -2.0]],
        "rate": 0.05,
        "growth": 0.01,
        "volatility": 0.25,
        "recovery": [0.5, 0.5 + gap],
        "rollover": 0.5,
        "liquidity_spread": 0.0,
        "tax": 0.2,
        "coupon": 1.0,
        "principal": 20.0,
    }
    solution, exact = (
        pc.solve(pc.models.RegimeRollover(**firm).problem(), tol=1e-8),
        regime_rollover_values(**firm, at=[2]),
    )
    assert_honest(solution.lower, exact.default_boundary, 1e-8)
    assert_honest(solution["debt"]([2]), exact.debt, 1e-6)


def test_a_regime_may_never_default():
    regimes = pc.Regimes(["levered", "free"], generator=[[-0.1, 0.1], [0.0, 0.0]])
    equity = pc.Claim(discount=RATE, flow=lambda s: s.x - np.array([1.0, 0.0]))
    solution = pc.solve(pc.Problem(CASH, regimes, claims={"equity": equity}, lower=pc.ChosenBy("equity")), tol=1e-8)
    down = min(np.roots([VOLATILITY**2 / 2, GROWTH - VOLATILITY**2 / 2, -RATE - 0.1]))
    assert_honest(solution.lower, [down / (down - 1) / (RATE + 0.1) / MULTIPLE, 0.0], 1e-8)
    assert_honest(solution["equity"](0.01)[1], 0.01 * MULTIPLE, 1e-6)


@pytest.mark.parametrize("covenant", [0.2, 0.7])
def test_a_covenant_binds_only_above_the_chosen_boundary(covenant):
    solution = pc.solve(consol(lower=pc.ChosenBy("equity", covenant=covenant)), tol=1e-8)
    assert_honest(solution.lower, max(covenant, BOUNDARY), 1e-8)
    assert_honest(solution["equity"](1.0), equity_given(max(covenant, BOUNDARY), 1.0), 1e-6)


def test_a_guess_a_grid_and_far_edges_may_be_given():
    guessed = consol(lower=pc.ChosenBy("equity", guess=3.0))
    assert_honest(pc.solve(guessed).lower, BOUNDARY, 1e-6)
    solution = pc.solve(guessed, pc.Numerics(order=4, space=3, domain=(0.01, 50.0)))
    assert solution.nodes[-1] == pytest.approx(50.0)
    assert_honest(solution.lower, BOUNDARY, 1e-4)


def test_a_boundary_may_be_set_by_a_condition():
    solution = pc.solve(consol(lower=pc.SetBy(lambda s: s.debt - 8, guess=0.5)), tol=1e-8)
    assert_honest(solution.lower, 0.8, 1e-8)


def test_an_upper_boundary_and_a_minimiser():
    option = pc.Claim(discount=RATE, at_upper=lambda s: s.x - 1)
    written = pc.Claim(discount=RATE, at_upper=lambda s: 1 - s.x)
    for claim, minimise in ((option, False), (written, True)):
        solution = pc.solve(pc.Problem(CASH, claims={"option": claim}, upper=pc.ChosenBy("option", minimise=minimise)))
        assert_honest(solution.upper, UP / (UP - 1), 1e-5)


def test_a_call_by_equity_pays_the_debt():
    debt = pc.Claim(discount=RATE, flow=1.0, at_lower=lambda s: MULTIPLE * s.x, at_upper=14.0)
    equity = pc.Claim(discount=RATE, flow=lambda s: s.x - 1, at_upper=lambda s: MULTIPLE * s.x - 14)
    chosen = pc.ChosenBy("equity")
    solution = pc.solve(pc.Problem(CASH, claims={"debt": debt, "equity": equity}, lower=chosen, upper=chosen), tol=1e-8)
    x = np.linspace(0.3, 1.5, 13)
    assert_honest(
        solution["debt"](x) + solution["equity"](x), MULTIPLE * x, 1e-6
    )  # nothing is lost, so value is conserved
    assert_honest(solution["debt"].slope(float(solution.upper) * (1 - 1e-9)), 0.0, 1e-4)
    assert float(solution.lower) < BOUNDARY < float(solution.upper)


def test_a_stopping_region_may_be_several_intervals():
    def bumps(s):
        return np.exp(-((s.x - 2) ** 2)) + np.exp(-((s.x + 2) ** 2))

    problem = pc.Problem(
        pc.Diffusion(0.0, 1.0), claims={"prize": pc.Claim(discount=0.5, at_stop=bumps)}, stop=pc.ChosenBy("prize")
    )
    intervals = pc.solve(problem).stopping_intervals()
    assert intervals.shape == (2, 2)
    assert_honest(intervals[1, 1], 2.5, 1e-5)  # where the payoff's log-slope meets the decay rate of 1
    assert_honest(intervals[0, 1] + intervals[1, 0], 0.0, 1e-5)


def test_the_optimal_dividend_barrier():
    drift, volatility, rate = 0.2, 0.3, 0.05
    down, up = np.sort(np.roots([volatility**2 / 2, drift, -rate]))
    barrier = pc.Reflecting(chosen_by="equity", slopes={"equity": 1})
    problem = pc.Problem(
        pc.Diffusion(drift, volatility), claims={"equity": pc.Claim(discount=rate)}, lower=0, upper=barrier
    )
    solution, exact = pc.solve(problem, tol=1e-8), 2 * np.log(-down / up) / (up - down)
    assert_honest(solution.upper, exact, 1e-7)
    assert_honest(solution["equity"](exact + 5), drift / rate + 5, 1e-6)


def test_a_payoff_may_read_a_claim_at_another_state():
    machine = pc.Claim(discount=RATE, flow=lambda s: s.x, at_lower=lambda s: s.value("machine", at=1.0) - 20)
    solution = pc.solve(pc.Problem(CASH, claims={"machine": machine}, lower=0.25), tol=1e-8)
    reset = 0.25**-DOWN
    assert_honest(solution["machine"](1.0), (MULTIPLE - reset * (20 + 0.25 * MULTIPLE)) / (1 - reset), 1e-6)


def test_a_flow_may_read_slopes_other_states_and_its_own_value():
    def flow(s):
        return s.x + 0.01 * s.x * s.slope("firm") + 0.02 * s.value("firm", at=s.x / 2) - 0.001 * s.firm**2 / s.x

    solution = pc.solve(pc.Problem(CASH, claims={"firm": pc.Claim(discount=RATE, flow=flow)}), at=1)
    assert_honest(solution["firm"](1.0), max(np.roots([-0.001, 0.02 + GROWTH - RATE, 1])), 1e-4)


def test_a_flow_that_jumps_keeps_the_order_with_a_kink():
    digital = pc.Claim(discount=RATE, flow=lambda s: s.x > 1.3)
    solution = pc.solve(pc.Problem(CASH, claims={"digital": digital}, kinks=[1.3]), tol=1e-10)
    assert_honest(solution["digital"](1.0), -DOWN / (UP - DOWN) / RATE / 1.3**UP, 1e-8)


def test_jumps_pay_at_the_state_reached():
    size = pc.DoubleExponential(0.3, up_mean=0.1, down_mean=0.2)
    assets = pc.GeometricBrownian(0.02 - 0.5 * size.mean_growth, 0.2, jumps=pc.Jumps(0.5, size))
    debt = pc.Claim(discount=0.26, flow=14.0, at_lower=lambda s: 0.5 * s.x)
    equity = pc.Claim(discount=0.06, flow=lambda s: 0.04 * s.x - 2.6 + 0.2 * (s.debt - 50))
    solution = pc.solve(
        pc.Problem(assets, claims={"debt": debt, "equity": equity}, lower=pc.ChosenBy("equity")), at=100
    )
    jumps = {"jump_rate": 0.5, "up_probability": 0.3, "up_decay": 10, "down_decay": 5}
    exact = jump_diffusion_values(
        rate=0.06, volatility=0.2, tax=0.35, recovery=0.5, coupon=4, principal=50, rollover=0.2, payout=0.04, **jumps
    )
    assert_honest(solution.lower, exact.default_boundary, 1e-4)
    assert_honest(solution["debt"]([100]), exact.debt, 1e-4)


@pytest.mark.parametrize("size", [pc.Normal(-0.3, 0.2), pc.Normal(-0.5, 0.0)])
def test_normal_jumps_change_the_value_of_a_power(size):
    state = pc.GeometricBrownian(GROWTH, VOLATILITY, jumps=pc.Jumps(0.4, size))
    solution = pc.solve(
        pc.Problem(state, claims={"root": pc.Claim(discount=RATE, flow=lambda s: np.sqrt(s.x))}), at=1, tol=1e-5
    )
    growth = GROWTH / 2 - VOLATILITY**2 / 8 + 0.4 * np.expm1(size.mean / 2 + size.volatility**2 / 8)
    assert_honest(solution["root"](1.0), 1 / (RATE - growth), 1e-3)


def test_a_state_that_is_not_positive_or_has_no_volatility():
    for volatility in (0.8, 0.0):
        state = pc.Diffusion(lambda s: -0.3 * s.x, volatility, start=-1.0)
        solution = pc.solve(
            pc.Problem(state, claims={"square": pc.Claim(discount=0.05, flow=lambda s: s.x**2)}), at=[-1, 2]
        )
        assert_honest(solution["square"]([-1, 2]), (np.array([1, 4]) + volatility**2 / 0.05) / 0.65, 1e-4)


def test_an_unknown_scalar_and_sensitivities():
    debt = pc.Claim(discount=RATE, flow=lambda s: s.coupon, at_lower=lambda s: 10 * s.x)
    equity = pc.Claim(discount=RATE, flow=lambda s: s.x - s.coupon)

    def solved(coupon):
        claims, lower = {"debt": debt, "equity": equity}, pc.ChosenBy("equity")
        return pc.solve(pc.Problem(CASH, claims=claims, lower=lower, scalars={"coupon": coupon}), tol=1e-9, at=1)

    exact = 1 / RATE - (1 / RATE - 10 * BOUNDARY) * BOUNDARY**-DOWN
    assert_honest(solved(pc.Unknown(lambda s: s.value("debt", at=1.0) - exact, guess=0.5)).scalar("coupon"), 1.0, 1e-8)
    differenced = pc.derivative(lambda coupon: solved(coupon)["debt"](1.0), 1.0, step=0.01)
    assert_honest(solved(1.0)["debt"].sensitivity(1.0, to="coupon") - differenced, 0.0, 1e-4)
    moved = (equity_given(0.6 + 1e-5, 1.0) - equity_given(0.6 - 1e-5, 1.0)) / 2e-5
    assert_honest(pc.solve(consol(lower=0.6), tol=1e-8)["equity"].sensitivity(1.0, to="lower"), moved, 1e-4)


def test_the_generator_matrix_is_that_of_the_state():
    for numerics in (pc.Numerics(), pc.Numerics(scheme="monotone", space=2)):
        solution = pc.solve(consol(), numerics)
        generator, x = solution.generator_matrix(), solution.nodes
        live = x > float(solution.lower)
        assert (generator @ x)[live] == pytest.approx(GROWTH * x[live])
        assert not generator[np.nonzero(~live)[0]].nnz
    off_diagonal = generator.toarray()[:-1] * (1 - np.eye(len(x)))[:-1]
    assert off_diagonal.min() >= 0


def test_a_solution_describes_itself():
    solution = pc.solve(consol(), at=1)
    assert "lower boundary" in repr(solution) and "equity" in repr(solution) and "±" in repr(solution)
    surfaces = solution.to_xarray()
    assert surfaces["equity"].dims == ("x",)
    assert (
        abs(surfaces["equity"] - equity_given(BOUNDARY, surfaces["x"].values)) <= 3 * surfaces["equity_error"] + 1e-12
    ).all()
    assert 0 < solution.error <= 1e-6


def test_memory_grows_in_proportion_to_the_nodes():
    import tracemalloc

    peaks = []
    for space in (20, 200):
        tracemalloc.start()
        pc.solve(consol(), pc.Numerics(order=4, space=space))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 12 * peaks[0]


def test_entry_and_exit_share_one_payoff_but_not_one_boundary():
    def switch(s):
        return np.where(s.regime == 0, s.value("firm", regime="active") - 4, s.value("firm", regime="idle") - 0.5)

    status = pc.Regimes(["idle", "active"], generator=np.zeros((2, 2)))
    firm = pc.Claim(
        discount=RATE, flow=lambda s: s.regime * (s.x - 1), at_lower=switch, at_upper=switch, at_stop=switch
    )
    chosen = pc.ChosenBy("firm")
    both = pc.solve(pc.Problem(CASH, status, claims={"firm": firm}, lower=chosen, upper=chosen))
    anywhere = pc.solve(pc.Problem(CASH, status, claims={"firm": firm}, stop=chosen))
    assert_honest(both.upper[0] - anywhere.stopping_intervals("idle")[0, 0], 0.0, 1e-5)
    assert_honest(both.lower[1] - anywhere.stopping_intervals("active")[0, 1], 0.0, 1e-5)
    assert float(both.lower[1]) < 1 < float(both.upper[0])


def test_a_flow_may_jump_at_an_unknown():
    digital = pc.Claim(discount=RATE, flow=lambda s: s.x > s.strike)
    target = -DOWN / (UP - DOWN) / RATE / 1.3**UP
    strike = pc.Unknown(lambda s: s.value("digital", at=1.0) - target, guess=2.0)
    problem = pc.Problem(CASH, claims={"digital": digital}, scalars={"strike": strike}, kinks=lambda s: [s.strike])
    assert_honest(pc.solve(problem, tol=1e-8).scalar("strike"), 1.3, 1e-7)


@pytest.mark.parametrize("power", [-1.0, 0.5, 1.6])
def test_a_flow_that_is_a_power_of_the_state(power):
    solution = pc.solve(
        pc.Problem(CASH, claims={"moment": pc.Claim(discount=RATE, flow=lambda s: s.x**power - 0.5)}), at=1
    )
    exact = 1 / (RATE - GROWTH * power - VOLATILITY**2 / 2 * power * (power - 1)) - 0.5 / RATE
    assert_honest(solution["moment"](1.0), exact, 1e-3)


def test_one_solution_may_be_the_payoff_of_another():
    after = pc.solve(consol(), tol=1e-9)
    option = pc.Claim(discount=RATE, at_upper=lambda s: after["equity"](s.x) - 5)
    solution = pc.solve(pc.Problem(CASH, claims={"option": option}, upper=2.0))
    assert_honest(solution["option"](1.0), (equity_given(BOUNDARY, 2.0) - 5) / 2**UP, 1e-4)
