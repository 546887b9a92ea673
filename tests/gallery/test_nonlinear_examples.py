"""The examples with runs, impulses, portfolios and two choosers, against power functions and shooting."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import brentq

import pdecredit as pc
from examples import callable_convertible, debt_runs, market_timing, merton_portfolio
from tests.by_hand import Between, integrate, powers, zero_of
from tests.honesty import assert_honest


def creditor(threshold, at, *, discount, coupon, ending, recovery, growth, volatility, rollover, fragility):
    """The value of running below the same threshold as the others: a line and two powers on each interval."""
    income, payoff = recovery * coupon / (discount + ending), recovery * ending / (discount + ending - growth)
    cuts = np.sort([threshold, 1.0, (1 - income) / payoff])

    def piece(x):
        running = x < threshold
        failure = running * fragility * rollover
        rate = discount + ending + failure + running * rollover
        flow = np.array([coupon + running * rollover, 0.0]) + ending * np.array([x > 1, x < 1])
        flow += failure * np.array([income, payoff] if income + payoff * x < 1 else [1, 0])
        return flow / [rate, rate - growth], powers(growth, volatility, rate)

    pieces = [piece(x) for x in (cuts[0] / 2, *(cuts[1:] + cuts[:-1]) / 2, 2 * cuts[-1])]
    anchors = list(pairwise([cuts[0], *cuts, cuts[-1]]))

    def rows(index, x):
        """The value and x times the slope, from the eight weights and a 1."""
        (level, slope), both = pieces[index]
        found = np.zeros((2, 9))
        found[:, 2 * index : 2 * index + 2] = (x / np.array(anchors[index])) ** both * np.array([[1, 1], both])
        found[:, -1] = level + slope * x, slope * x
        return found

    joins = np.vstack([rows(index, cut) - rows(index + 1, cut) for index, cut in enumerate(cuts)])
    weights = np.r_[0, np.linalg.solve(joins[:, 1:7], -joins[:, -1]), 0, 1]  # no power explodes at either end
    return rows(cuts.searchsorted(at), at)[0] @ weights


@pytest.mark.parametrize(
    "changes",
    [{}, {"recovery": 0.7}, {"recovery": 0.4, "volatility": 0.3}, {"rollover": 1.0, "fragility": 2.0}],
    ids=str,
)
def test_debt_runs_match_power_functions(changes):
    given = debt_runs.problem.__kwdefaults__ | changes
    threshold = brentq(lambda level: creditor(level, level, **given) - 1, 0.3, 3, xtol=1e-14)
    solution, at = pc.solve(debt_runs.problem(**changes)), [0.5, 1.1, 2.5]
    assert_honest(solution.scalar("threshold"), threshold, 1e-5)
    assert_honest(solution["debt"](at), [creditor(threshold, x, **given) for x in at], 1e-5)


def test_market_timing_matches_shooting_from_the_payout_barriers():
    def curvature(cash, value, slope, other):
        investment = (value / slope - cash - 1) / 1.5
        saving = (0.1507 - investment) * cash + 0.18 - investment - 0.75 * investment**2
        return 2 * ((0.1607 - investment) * value - saving * slope - 0.5 * (other - value)) / 0.09**2

    def shut_alone(line):
        return lambda x, y: [y[1], curvature(x, *y, line(x))]

    def together(x, y):
        return [y[1], curvature(x, *y[:2], y[2]), y[3], curvature(x, *y[2:], y[0])]

    def between_barriers(open_top, shut_top):
        """Both values and slopes at the lower barrier, where each regime has no curvature at its own."""

        def state(most):
            line = shut_alone(lambda x: most[0] + x - open_top)
            return [most[0], 1, *integrate(line, shut_top, open_top, [most[1], 1])(open_top)]

        def curvatures(most):
            others = np.array([state(most)[2], most[0] + shut_top - open_top])
            return curvature(np.array([open_top, shut_top]), most, 1, others)

        return state(zero_of(curvatures, [open_top + 1.16, shut_top + 1.16]))

    def gaps(unknowns):
        issue, open_target, shut_target, open_top, shut_top = unknowns
        both = integrate(together, open_top, issue, between_barriers(open_top, shut_top))
        low = integrate(shut_alone(lambda x: both(issue)[0] + 1.03 * (x - issue)), issue, 0, both(issue)[2:])
        return [
            both(open_target)[1] - 1.03,
            both(shut_target)[3] - 1.03,
            both(issue)[1] - 1.03,
            both(open_target)[0] - 0.001 - 1.03 * (open_target - issue) - both(issue)[0],
            both(shut_target)[2] - 0.3 - 1.03 * shut_target - low(0)[0],
        ]

    exact = zero_of(gaps, [0.017, 0.077, 0.116, 0.195, 0.217])
    solution = pc.solve(market_timing.problem())
    assert_honest(solution.lower, [exact[0], 0], 1e-5)
    assert_honest(solution.scalar("target"), exact[1:3], 1e-5)
    assert_honest(solution.upper, exact[3:5], 1e-5)


@pytest.mark.parametrize("aversion", [0.7, 3.0, 6.0])
def test_mertons_portfolio_is_homogeneous_in_wealth(aversion):
    premium, volatility, switching = np.array([0.06, 0.04]), np.array([0.16, 0.3]), np.array([[-0.1, 0.1], [0.3, -0.3]])
    margin = 0.06 - (1 - aversion) * (0.03 + (premium / volatility) ** 2 / (2 * aversion))
    spent = zero_of(lambda m: aversion * m - margin + m**aversion * (switching @ m**-aversion), [0.04, 0.04])[:, None]
    solution, wealth = pc.solve(merton_portfolio.problem(risk_aversion=aversion)), np.array([10.0, 20.0, 40.0])
    welfare = spent**-aversion * wealth ** (1 - aversion) / (1 - aversion)
    assert_honest(solution["welfare"](wealth), welfare, 1e-4 * abs(welfare).max())
    assert_honest(solution["consumption"](wealth), spent * wealth, 1e-3)
    assert_honest(solution["share"](20.0), premium / (aversion * volatility**2), 1e-3)


def convertible(end, paid):
    """The default boundary, the bond and equity, if the bond gets `paid` at the assets `end`."""

    def equity(default):
        return Between(0.01, 0.22, 0.06, -0.75 * 3.5, 0.05, (default, end), (0, end - paid))

    default = brentq(lambda low: equity(low).slope(low), 5, 60, xtol=1e-13)
    return default, Between(0.01, 0.22, 0.06, 3.5, 0, (default, end), (0.55 * default, paid)), equity(default)


def called_for_cash(price):
    return brentq(lambda end: convertible(end, price)[2].slope(end) - 1, 61, price / 0.35, xtol=1e-13), price


def called_at_the_kink(price):
    return price / 0.35, price


def converted(_):
    end = brentq(lambda end: convertible(end, 0.35 * end)[1].slope(end) - 0.35, 150, 900, xtol=1e-13)
    return end, 0.35 * end


@pytest.mark.parametrize(
    ("price", "ending"),
    [(35, called_for_cash), (45, called_at_the_kink), (70, called_at_the_kink), (75, converted), (160, converted)],
)
def test_the_callable_convertible_matches_power_functions(price, ending):
    end, paid = ending(price)
    default, bond, equity = convertible(end, paid)
    x = np.linspace(default, end, 500)
    assert (bond(x) >= 0.35 * x - 1e-9).all(), "the holder would convert sooner"
    assert (equity(x) >= x - np.maximum(price, 0.35 * x) - 1e-9).all(), "equity would call sooner"
    solution = pc.solve(callable_convertible.problem(call_price=price))
    assert_honest(solution.lower, default, 1e-4)
    assert_honest(solution.upper, end, 1e-3)
    assert_honest(solution["bond"](60), bond(60), 1e-3)
    assert_honest(solution["equity"](60), equity(60), 1e-3)
