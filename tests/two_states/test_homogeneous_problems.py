"""Problems in two states that reduce to one agree with the solve in one state."""

import numpy as np
import pytest

import pdecredit as pc
from tests.two_states.twins import Economy


def seeds(quick=1, total=4):
    marked = [seed if seed < quick else pytest.param(seed, marks=pytest.mark.slow) for seed in range(total)]
    return pytest.mark.parametrize("seed", marked)


def rollover(economy, **changes):
    coupon, retired, recovery = economy.random.uniform([0.4, 0.0, 4.0], [0.6, 0.3, 7.0])

    def state_it(t):
        debt = pc.Claim(
            discount=t.rate + retired,
            flow=lambda s: (coupon + 7 * retired) * t.unit(s),
            at_lower=lambda s: recovery * s.x,
        )
        equity = pc.Claim(
            discount=t.rate, flow=lambda s: 0.75 * (s.x - coupon * t.unit(s)) + retired * (s.debt - 7 * t.unit(s))
        )
        return {"claims": {"debt": debt, "equity": equity}, "lower": pc.ChosenBy("equity"), **changes}

    return state_it


def check_firm(twins):
    twins.check_boundary("lower")
    twins.check("debt")
    twins.check("equity")


@seeds(2, 12)
def test_optimal_default_with_rollover(seed):
    economy = Economy(seed)
    twins = economy.solutions(rollover(economy), 1e-6)
    check_firm(twins)
    slope = twins.two["equity"].slope(x=twins.unit, along="unit")
    twins.agree(slope, twins.one["equity"](1.0) - twins.one["equity"].slope(1.0), 1e3)
    twins.agree(twins.two["debt"].curvature(along=("x", "unit")), -twins.one["debt"].curvature(1.0) / twins.unit, 1e4)


@seeds()
def test_a_boundary_for_each_regime(seed):
    economy = Economy(seed, regimes=True)
    check_firm(economy.solutions(rollover(economy), 1e-4))


@seeds()
def test_jumps_past_a_chosen_boundary(seed):
    size = [pc.DoubleExponential(0.3, 0.1, 0.2), pc.Normal(-0.3, 0.05)][seed % 2]
    economy = Economy(seed, jumps=pc.Jumps(0.2, size))
    check_firm(economy.solutions(rollover(economy), 1e-4))


@seeds()
def test_a_ladder_of_maturing_bonds_feeds_the_boundary(seed):
    def state_it(t):
        bond = pc.Claim(
            discount=t.rate,
            maturity=5,
            flow=lambda s: 0.5 * t.unit(s),
            at_maturity=lambda s: 7 * t.unit(s),
            at_lower=lambda s: 6 * s.x,
        )
        equity = pc.Claim(discount=t.rate, flow=lambda s: 0.75 * (s.x - 0.5 * t.unit(s)) + (s.bond - 7 * t.unit(s)) / 5)
        return {"claims": {"bond": bond, "equity": equity}, "lower": pc.ChosenBy("equity")}

    twins = Economy(seed).solutions(state_it, 1e-4)
    twins.check_boundary("lower")
    twins.check("equity")
    twins.check("bond", time_left=[1, 5])


@seeds()
def test_an_unknown_coupon_sells_debt_at_par(seed):
    def state_it(t):
        debt = pc.Claim(discount=t.rate, flow=lambda s: s.coupon * t.unit(s), at_lower=lambda s: 5 * s.x)
        equity = pc.Claim(discount=t.rate, flow=lambda s: 0.75 * (s.x - s.coupon * t.unit(s)))
        par = pc.Unknown(lambda s: s.value("debt", at=t.start) / t.start - 4, guess=0.3)
        return {"claims": {"debt": debt, "equity": equity}, "lower": pc.ChosenBy("equity"), "scalars": {"coupon": par}}

    twins = Economy(seed).solutions(state_it, 1e-5)
    twins.agree(twins.two.scalar("coupon"), twins.one.scalar("coupon"), 1)
    check_firm(twins)


@seeds()
def test_a_boundary_set_by_a_condition(seed):
    def state_it(t):
        debt = pc.Claim(discount=t.rate, flow=lambda s: 0.5 * t.unit(s), at_lower=lambda s: 5 * s.x)
        covered = pc.SetBy(lambda s: s.slope("equity") - 1, guess=t.level(0.6))
        equity = pc.Claim(discount=t.rate, flow=lambda s: s.x - 0.7 * t.unit(s))
        return {"claims": {"debt": debt, "equity": equity}, "lower": covered}

    twins = Economy(seed).solutions(state_it, 1e-5)
    twins.check_boundary("lower")
    twins.check("debt")


@seeds()
def test_an_option_to_invest_and_one_to_abandon(seed):
    def state_it(t):
        firm = pc.Claim(
            discount=t.rate, flow=lambda s: s.x - 0.8 * t.unit(s), at_upper=lambda s: 45 * s.x - 50 * t.unit(s)
        )
        return {"claims": {"firm": firm}, "lower": pc.ChosenBy("firm"), "upper": pc.ChosenBy("firm")}

    twins = Economy(seed).solutions(state_it, 1e-5)
    twins.check_boundary("lower")
    twins.check_boundary("upper")
    twins.check("firm")


@seeds()
def test_a_chosen_barrier_pays_dividends(seed):
    def state_it(t):
        owner = pc.Claim(discount=t.rate, flow=lambda s: 0.12 * np.sqrt(s.x * t.unit(s)))
        return {"claims": {"owner": owner}, "upper": pc.Reflecting(chosen_by="owner", slopes={"owner": 1.0})}

    twins = Economy(seed).solutions(state_it, 1e-5)
    twins.check_boundary("upper")
    twins.check("owner")


@seeds()
def test_claims_that_read_each_other_nonlinearly(seed):
    def state_it(t):
        first = pc.Claim(discount=t.rate + 0.1, flow=lambda s: s.x + 0.1 * s.second * s.x / (s.x + t.unit(s)))
        second = pc.Claim(discount=t.rate, flow=lambda s: t.unit(s) - 0.02 * s.second**2 / (s.first + t.unit(s)))
        return {"claims": {"first": first, "second": second}, "lower": t.level(0.4)}

    twins = Economy(seed).solutions(state_it, 1e-5)
    twins.check("first")
    twins.check("second")


@seeds()
@pytest.mark.parametrize("with_rule", [True, False])
def test_a_control_with_optimal_default(seed, with_rule):
    def state_it(t):
        equity = pc.Claim(discount=t.rate + 0.03, flow=lambda s: s.x * (1 - 300 * s.effort**2) - 0.7 * t.unit(s))
        debt = pc.Claim(discount=t.rate, flow=lambda s: 0.7 * t.unit(s), at_lower=lambda s: 5 * s.x)
        rule = {"rule": lambda s: s.slope("equity") / 600} if with_rule else {"between": (-0.05, 0.08)}
        controls = {"effort": pc.Control("equity", **rule)}
        return {"claims": {"equity": equity, "debt": debt}, "controls": controls, "lower": pc.ChosenBy("equity")}

    twins = Economy(seed).solutions(state_it, 1e-4, extra_growth=lambda s: s.effort)
    check_firm(twins)
    twins.check("effort", degree=0, slack=100)


@seeds()
def test_coupons_on_dates_and_a_rate_that_changes_with_time(seed):
    def state_it(t):
        bond = pc.Claim(
            discount=lambda s: t.rate + 0.01 * s.time,
            maturity=2,
            payments=dict.fromkeys((1, 2), lambda s: 0.06 * t.unit(s)),
            at_maturity=lambda s: t.unit(s) + 0 * s.x,
            at_lower=lambda s: s.x,
        )
        return {"claims": {"bond": bond}, "lower": t.level(0.55)}

    Economy(seed).solutions(state_it, 1e-4).check("bond")


@seeds()
def test_an_american_exchange_option(seed):
    def state_it(t):
        def payoff(s):
            return np.maximum(t.unit(s) - s.x, 0)

        return {"claims": {"option": pc.Claim(discount=t.rate, maturity=1, at_maturity=payoff, put_price=payoff)}}

    Economy(seed).solutions(state_it, 3e-3).check("option")


@seeds()
def test_a_stop_region_takes_the_monotone_scheme(seed):
    def state_it(t):
        option = pc.Claim(discount=t.rate + 0.1, at_stop=lambda s: np.abs(s.x - t.unit(s)))
        return {"claims": {"option": option}, "stop": pc.ChosenBy("option")}

    twins = Economy(seed).solutions(state_it, 2e-2)
    assert twins.two.order == 1
    twins.check("option")
    found, exact = twins.two.stopping_intervals(), twins.one.stopping_intervals() * twins.unit
    assert found.shape == (2, 2)
    twins.agree(found[0, 1], exact[0, 1], 20)
    twins.agree(found[1, 0], exact[1, 0], 20)
