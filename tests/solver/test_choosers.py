"""Two choosers at one boundary, their own payoffs, and boundaries on kinks: a convertible, by power functions."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pdecredit as pc
from examples import callable_convertible
from tests.by_hand import Between, Chebyshev, zero_of
from tests.honesty import assert_close

GROWTH, VOLATILITY, RATE, SHARE, COUPON = 0.015, 0.3, 0.055, 0.25, 2.5
ASSETS = pc.GeometricBrownian(GROWTH, VOLATILITY, start=90.0)
KINK_PRICE, HIGH_PRICE = 45.0, 200.0


def shares(s):
    return SHARE * s.x


def choosers(price, **holder):
    def called(s):
        return np.maximum(price, shares(s))

    return [
        pc.ChosenBy("equity", payoffs={"bond": called, "equity": lambda s: s.x - called(s)}),
        pc.ChosenBy("bond", payoffs={"bond": shares, "equity": lambda s: s.x - shares(s)}, **holder),
    ]


def firm(upper, kinks=(), regimes=None, lower=None, bond=None, equity=None):
    claims = {
        "bond": pc.Claim(discount=RATE, flow=COUPON, at_lower=lambda s: 0.5 * s.x, **bond or {}),
        "equity": pc.Claim(discount=RATE, flow=lambda s: 0.04 * s.x - 0.85 * COUPON, **equity or {}),
    }
    return pc.Problem(ASSETS, regimes, claims=claims, lower=lower or pc.ChosenBy("equity"), upper=upper, kinks=kinks)


def exact(end, paid, default=None):
    """The default boundary, the bond and equity, if the bond gets `paid` at the assets `end`."""

    def equity(low):
        return Between(GROWTH, VOLATILITY, RATE, -0.85 * COUPON, 0.04, (low, end), (0, end - paid))

    low = default or brentq(lambda low: equity(low).slope(low), 3, 35, xtol=1e-13)
    return low, Between(GROWTH, VOLATILITY, RATE, COUPON, 0, (low, end), (0.5 * low, paid)), equity(low)


def conversion(default=None):
    return brentq(lambda end: exact(end, SHARE * end, default)[1].slope(end) - SHARE, 200, 2000, xtol=1e-12)


def assert_ends_at(solution, end, paid):
    default, bond, equity = exact(end, paid)
    assert_close(solution.upper, end)
    assert_close(solution.lower, default)
    assert_close(solution["bond"](40.0), bond(40.0))
    assert_close(solution["equity"](40.0), equity(40.0))


@pytest.mark.parametrize("order", [1, -1], ids=["equity first", "holder first"])
@pytest.mark.parametrize("price", [25.0, KINK_PRICE, HIGH_PRICE])
def test_whoever_stops_first_sets_the_boundary_however_they_are_listed(price, order):
    if price == HIGH_PRICE:
        end = conversion()
    elif price == KINK_PRICE:
        end = price / SHARE
        assert 1 - SHARE < exact(end, price)[2].slope(end) < 1  # between the slopes of the payoff on either side
    else:
        end = brentq(lambda end: exact(end, price)[2].slope(end) - 1, 36, price / SHARE, xtol=1e-13)
    solution = pc.solve(firm(choosers(price)[::order], [price / SHARE]))
    assert_ends_at(solution, end, SHARE * end if price == HIGH_PRICE else price)


def test_without_payoffs_each_chooser_is_offered_its_at_upper():
    equity = {"at_upper": lambda s: s.x - np.maximum(KINK_PRICE, shares(s))}
    both = [pc.ChosenBy("equity"), pc.ChosenBy("bond")]
    solution = pc.solve(firm(both, [KINK_PRICE / SHARE], bond={"at_upper": shares}, equity=equity))
    assert_ends_at(solution, KINK_PRICE / SHARE, KINK_PRICE)


def test_one_chooser_may_have_payoffs_and_they_override_at_upper():
    solution = pc.solve(firm(choosers(0.0)[1], bond={"at_upper": 1e3}))
    assert_ends_at(solution, conversion(), SHARE * conversion())


def test_a_covenant_of_the_second_chooser_that_does_not_bind():
    solution = pc.solve(firm(choosers(KINK_PRICE, covenant=220.0), [KINK_PRICE / SHARE]))
    assert_ends_at(solution, KINK_PRICE / SHARE, KINK_PRICE)


def test_a_refusal_at_a_kink_that_is_not_listed_says_to_list_it():
    with pytest.raises(pc.SolveError, match="kink"):
        pc.solve(firm(choosers(KINK_PRICE, covenant=220.0)), tol=1e-4)


def test_a_covenant_of_the_second_chooser_binds_with_its_payoffs():
    solution = pc.solve(firm(choosers(HIGH_PRICE, covenant=150.0), [HIGH_PRICE / SHARE]))
    assert_ends_at(solution, 150.0, SHARE * 150.0)


def test_two_choosers_may_share_the_lower_boundary():
    """Two owners may each close a plant, and the one with the higher costs does so first."""
    down = np.roots([VOLATILITY**2 / 2, GROWTH - VOLATILITY**2 / 2, -RATE]).min()
    level = down / (down - 1) * 3 / RATE * (RATE - GROWTH)
    claims = {name: pc.Claim(discount=RATE, flow=lambda s, c=cost: s.x - c) for name, cost in (("low", 2), ("high", 3))}
    side_payment = pc.ChosenBy("high", payoffs={"low": 7.0})
    state = pc.GeometricBrownian(GROWTH, VOLATILITY, start=4.0)
    solution = pc.solve(pc.Problem(state, claims=claims, lower=[pc.ChosenBy("low"), side_payment]))
    assert_close(solution.lower, level)
    riskless = np.array([4.0, level]) / (RATE - GROWTH) - 2 / RATE
    assert_close(solution["low"](4.0), riskless[0] + (7 - riskless[1]) * (4 / level) ** down)


def test_different_choosers_are_first_in_regimes_that_never_switch():
    prices = np.array([KINK_PRICE, HIGH_PRICE])
    solution = pc.solve(firm(choosers(prices), prices / SHARE, pc.Regimes(generator=np.zeros((2, 2)))))
    ends = np.array([KINK_PRICE / SHARE, conversion()])
    assert_close(solution.upper, ends)
    assert_close(solution["bond"](90.0), [exact(end, SHARE * end)[1](90.0) for end in ends])


def test_the_holder_converts_until_call_protection_ends_and_equity_calls_after_that():
    """Protection ends at a constant rate, and default is at a covenant. By collocation each side of the call."""
    call, ending, count = KINK_PRICE / SHARE, 0.02, 40
    after = exact(call, KINK_PRICE, 20.0)[1]

    def protected(end):
        low, high = Chebyshev(np.log(20), np.log(call), count), Chebyshev(np.log(call), np.log(end), count)
        rows = np.zeros((2 * count, 2 * count))
        for place, grid in zip((slice(count), slice(count, None)), (low, high), strict=True):
            rows[place, place] = grid.generator(GROWTH - VOLATILITY**2 / 2, VOLATILITY) - (RATE + ending) * grid.same
        right = -COUPON - ending * np.r_[after(np.exp(low.x)), SHARE * np.exp(high.x)]
        edges, same = [0, count - 1, count, -1], np.eye(2 * count)
        rows[edges] = same[0], same[count - 1] - same[count], np.r_[low.first[-1], -high.first[0]], same[-1]
        right[edges] = 10.0, 0, 0, SHARE * end
        values = np.linalg.solve(rows, right)
        return high.first[-1] @ values[count:] / end - SHARE, low.reading(np.log(90)) @ values[:count]

    end = brentq(lambda end: protected(end)[0], 200, 900, xtol=1e-11)
    prices = np.array([1e3, KINK_PRICE])
    regimes = pc.Regimes(["protected", "callable"], rates={("protected", "callable"): ending})
    solution = pc.solve(firm(choosers(prices), [call], regimes, lower=20.0))
    assert_close(solution.upper, [end, call], doubt=1e-7)
    assert_close(solution["bond"](90.0), [protected(end)[1], after(90.0)], doubt=1e-8)
    found = pc.compare_with_simulation(solution, 150.0, horizon=15, paths=3000, step=0.1)
    assert (abs(found["score"]) < 4).all(), found.to_pandas()


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
def test_a_capped_option_is_exercised_at_its_cap(tol):
    up = np.roots([VOLATILITY**2 / 2, GROWTH - VOLATILITY**2 / 2, -RATE]).max()
    assert up / (up - 1) * 80 > 130
    option = pc.Claim(discount=RATE, at_upper=lambda s: np.minimum(s.x, 130) - 80)
    solution = pc.solve(
        pc.Problem(ASSETS, claims={"option": option}, upper=pc.ChosenBy("option"), kinks=[130]), tol=tol
    )
    assert_close(solution.upper, 130.0, 1e-3)
    assert_close(solution["option"](90.0), 50 * (90 / 130) ** up, 1e-3)


def test_a_holder_who_would_convert_just_before_default_is_not_overlooked():
    """The shares are worth more than the recovery there, so one upper threshold is no equilibrium."""
    with pytest.raises(pc.SolveError, match="'bond'"):
        pc.solve(
            callable_convertible.problem(volatility=0.456, tax=0.135, dilution=0.575, call_price=29.6, payout=0.0428)
        )


def test_default_and_the_call_may_be_close_together():
    def equity(ends):
        return Between(0.0176, 0.152, 0.06, -0.91 * 3.5, 0.0424, ends, (0, ends[1] - 30.3))

    default, call = zero_of(lambda ends: equity(ends).slope(ends) - [0, 1], [27, 33])
    solution = pc.solve(
        callable_convertible.problem(volatility=0.152, tax=0.09, dilution=0.43, call_price=30.3, payout=0.0424)
    )
    assert_close(solution.lower, default)
    assert_close(solution.upper, call)
