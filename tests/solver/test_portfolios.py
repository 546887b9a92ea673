"""Consumption and portfolio problems, typed as they are printed: no guess, bound or guard unless one is the subject."""

import numpy as np
import pytest

import pdecredit as pc
from tests.by_hand import integrate, zero_of
from tests.honesty import assert_close

RATE, PREMIUM, RISK, IMPATIENCE = 0.025, 0.045, 0.18, 0.07
SHARPE = PREMIUM / RISK
WEALTH = np.array([1.0, 3.0, 8.0])


def best_holding(s):
    return -PREMIUM * s.slope("welfare") / (RISK**2 * s.curvature("welfare"))


def investor(aversion, *, wage=0.0, where=None, spending=None, holding=None, **terms):
    """Both controls are amounts of money."""

    def utility(s):
        return np.log(s.spending) if aversion == 1 else s.spending ** (1 - aversion) / (1 - aversion)

    return pc.Problem(
        pc.Diffusion(
            lambda s: RATE * s.x + wage + PREMIUM * s.holding - s.spending,
            lambda s: RISK * s.holding,
            start=3.0,
            **where or {"positive": True},
        ),
        claims={"welfare": pc.Claim(discount=IMPATIENCE, flow=utility, **terms)},
        controls={
            "spending": pc.Control("welfare", rule=lambda s: s.slope("welfare") ** (-1 / aversion), **spending or {}),
            "holding": pc.Control("welfare", rule=best_holding, **holding or {}),
        },
    )


def propensity(aversion):
    return (IMPATIENCE - (1 - aversion) * (RATE + SHARPE**2 / (2 * aversion))) / aversion


def assert_merton(solution, aversion, wealth):
    spent = propensity(aversion)
    assert_close(solution["welfare"](WEALTH), spent**-aversion * wealth ** (1 - aversion) / (1 - aversion))
    assert_close(solution["spending"](WEALTH), spent * wealth, 1e-3)
    assert_close(solution["holding"](WEALTH), SHARPE / (RISK * aversion) * wealth, 1e-3)


@pytest.mark.parametrize("aversion", [0.6, 1.5, 2, 4, 8])
def test_power_utility(aversion):
    assert_merton(pc.solve(investor(aversion)), aversion, WEALTH)


def test_logarithmic_utility():
    solution = pc.solve(investor(1))
    growth = RATE + SHARPE**2 / 2 - IMPATIENCE
    assert_close(solution["welfare"](WEALTH), np.log(IMPATIENCE * WEALTH) / IMPATIENCE + growth / IMPATIENCE**2)
    assert_close(solution["spending"](WEALTH), IMPATIENCE * WEALTH, 1e-3)


@pytest.mark.parametrize(
    "guesses",
    [
        {"guess": lambda s: -100 / s.x**2},
        {"spending": {"guess": lambda s: 0.03 * s.x}, "holding": {"guess": lambda s: 0.2 * s.x}},
        {"spending": {"guess": lambda s: propensity(3) * s.x}, "holding": {"guess": lambda s: SHARPE / RISK / 3 * s.x}},
        {"spending": {"guess": 0.2}},
    ],
    ids=["value", "policy", "exact policy", "number"],
)
def test_a_guess_does_not_change_the_answer(guesses):
    assert_merton(pc.solve(investor(3, **guesses)), 3, WEALTH)


def test_recursive_utility():
    """Svensson (1989), with the aggregator of Duffie and Epstein (1992)."""
    aversion, elasticity = 3.0, 1.4
    bend = 1 - 1 / elasticity

    def equivalent(s):
        return ((1 - aversion) * s.welfare) ** (1 / (1 - aversion))

    def aggregator(s):
        return IMPATIENCE / bend * (1 - aversion) * s.welfare * ((s.spending / equivalent(s)) ** bend - 1)

    def best_spending(s):
        return (IMPATIENCE * equivalent(s) ** (1 - aversion - bend) / s.slope("welfare")) ** elasticity

    problem = pc.Problem(
        investor(aversion).state,
        claims={"welfare": pc.Claim(discount=0.0, flow=aggregator)},
        controls={
            "spending": pc.Control("welfare", rule=best_spending),
            "holding": pc.Control("welfare", rule=best_holding),
        },
    )
    spent = elasticity * IMPATIENCE + (1 - elasticity) * (RATE + SHARPE**2 / (2 * aversion))
    worth = IMPATIENCE * (spent / IMPATIENCE) ** (1 / (1 - elasticity))
    assert_close(pc.solve(problem)["welfare"](WEALTH), (worth * WEALTH) ** (1 - aversion) / (1 - aversion))


def test_both_controls_may_be_searched_for_together():
    wealth = pc.GeometricBrownian(lambda s: RATE + PREMIUM * s.share - s.spent, lambda s: RISK * s.share, start=3.0)
    problem = pc.Problem(
        wealth,
        claims={"welfare": pc.Claim(discount=IMPATIENCE, flow=lambda s: -1 / (s.spent * s.x))},
        controls={"spent": pc.Control("welfare", between=(0.01, 0.3)), "share": pc.Control("welfare", between=(0, 2))},
    )
    solution = pc.solve(problem, tol=1e-5)
    assert_close(solution["welfare"](WEALTH), -1 / (propensity(2) ** 2 * WEALTH), 1e-3)
    assert_close(solution["share"](WEALTH), SHARPE / (2 * RISK), 1e-2)


@pytest.mark.slow
def test_a_finite_life_with_a_bequest():
    solution = pc.solve(investor(3, maturity=6, at_maturity=lambda s: -0.5 * 4.0**3 / s.x**2), tol=1e-4)
    annuity = 1 / propensity(3) + (4.0 - 1 / propensity(3)) * np.exp(-6 * propensity(3))
    assert_close(solution["welfare"](WEALTH), -0.5 * annuity**3 / WEALTH**2, 1e-3)
    assert_close(solution["spending"](WEALTH), WEALTH / annuity, 1e-2)


@pytest.mark.slow
def test_a_sharpe_ratio_that_reverts():
    """Kim and Omberg (1996), with wealth scaled out: the exponential of a quadratic, by Riccati equations."""
    aversion, pull, noise, hedge = 3.0, 0.4, 0.12, -0.6 * 0.12

    def gain(s):
        return RATE + s.exposure * s.x - aversion * s.exposure**2 / 2

    welfare = pc.Claim(discount=lambda s: (aversion - 1) * gain(s), maturity=3, at_maturity=-1.0)
    exposure = pc.Control("welfare", rule=lambda s: (s.x + hedge * s.slope("welfare") / s.welfare) / aversion)
    sharpe = pc.Diffusion(lambda s: pull * (0.25 - s.x) + (1 - aversion) * hedge * s.exposure, noise, start=0.25)
    solution = pc.solve(pc.Problem(sharpe, claims={"welfare": welfare}, controls={"exposure": exposure}), tol=1e-5)

    def riccati(_, terms):
        _, linear, square = terms
        tilt, lever = 1 / aversion - 1, 1 + hedge * square
        return [
            (1 - aversion) * RATE
            + tilt * (hedge * linear) ** 2 / 2
            + pull * 0.25 * linear
            + noise**2 * (linear**2 + square) / 2,
            tilt * lever * hedge * linear + pull * (0.25 * square - linear) + noise**2 * linear * square,
            tilt * lever**2 - 2 * pull * square + noise**2 * square**2,
        ]

    x = np.array([0.1, 0.25, 0.5])
    assert_close(solution["welfare"](x), -np.exp(integrate(riccati, 0, 3, [0, 0, 0])(3) @ [x**0, x, x**2 / 2]), 1e-3)


def test_the_least_chance_of_outliving_ones_wealth():
    """Young (2004). The holding, and so the volatility, vanishes at the wealth that is safe."""
    mortality, safe = 0.05, 0.5 / RATE
    problem = pc.Problem(
        pc.Diffusion(lambda s: RATE * s.x - 0.5 + PREMIUM * s.holding, lambda s: RISK * s.holding, start=8.0),
        claims={"welfare": pc.Claim(discount=mortality, at_lower=-1.0, at_upper=0.0)},
        controls={"holding": pc.Control("welfare", rule=best_holding)},
        lower=0.0,
        upper=safe,
    )
    power = np.roots([RATE, -(RATE + mortality + SHARPE**2 / 2), mortality]).max()
    assert_close(pc.solve(problem)["welfare"](WEALTH), -((1 - WEALTH / safe) ** power))


def check_trading_costs(guesses, **control):
    """Davis and Norman (1990) at a risk aversion of 2, in the share held in stock. Both slopes read the value."""
    cost = 0.005

    def drift(share, spent):
        return share * (1 - share) * (PREMIUM - 2 * RISK**2 * share) + spent * share

    def discount(share, spent):
        return IMPATIENCE + RATE + PREMIUM * share - spent - (RISK * share) ** 2

    def curvature(share, value, slope):
        spent = (-value - share * slope) ** -0.5
        return (
            2
            * (discount(share, spent) * value + 1 / spent - drift(share, spent) * slope)
            / (RISK * share * (1 - share)) ** 2
        )

    def on_barrier(share, fee):
        """The value and slope where trading at this fee is just worth it. The value is -1 / (k (1 + fee share))."""
        tilt = fee / (1 + fee * share)
        (value,) = zero_of(lambda v: curvature(share, v, -tilt * v) / v - 2 * tilt**2, [-1 / propensity(2) ** 2])
        return np.array([value, -tilt * value])

    def mismatch(barriers):
        buy, sell = barriers
        across = integrate(lambda x, y: [y[1], curvature(x, *y)], buy, sell, on_barrier(buy, cost))
        return across(sell) / on_barrier(sell, -cost) - 1

    buy, sell = zero_of(mismatch, [0.62, 0.73])
    problem = pc.Problem(
        pc.Diffusion(lambda s: drift(s.x, s.spent), lambda s: RISK * s.x * (1 - s.x), limits=(0, 1), start=0.7),
        claims={"v": pc.Claim(discount=lambda s: discount(s.x, s.spent), flow=lambda s: -1 / s.spent)},
        controls={"spent": pc.Control("v", rule=lambda s: (-s.v - s.x * s.slope("v")) ** -0.5, **control)},
        lower=pc.Reflecting(
            chosen_by="v", slopes={"v": lambda s: -cost * s.v / (1 + cost * s.x)}, guess=guesses.get("buy")
        ),
        upper=pc.Reflecting(
            chosen_by="v", slopes={"v": lambda s: cost * s.v / (1 - cost * s.x)}, guess=guesses.get("sell")
        ),
    )
    solution = pc.solve(problem)
    assert_close(solution.lower, buy)
    assert_close(solution.upper, sell)
    assert_close(solution["v"](buy), on_barrier(buy, cost)[0])


@pytest.mark.parametrize("guesses", [{}, {"buy": 0.5, "sell": 0.8}], ids=["no guess", "guesses"])
def test_proportional_costs_of_trading_with_spending_bounded(guesses):
    check_trading_costs(guesses, between=(0.01, 0.08), guess=0.05)


def test_proportional_costs_of_trading_as_printed():
    check_trading_costs({})


def test_an_investor_who_fears_that_the_premium_is_distorted():
    """Maenhout (2004). Nature holds minus the welfare, and the doubt of 1.5 adds to the risk aversion of 2."""

    def flow(s):
        return -1 / s.spending - s.welfare * s.distortion**2 / (2 * 1.5)

    def holding(s):
        return best_holding(s) * (1 + s.distortion / SHARPE)

    wealth = pc.Diffusion(
        lambda s: RATE * s.x + (PREMIUM + RISK * s.distortion) * s.holding - s.spending,
        lambda s: RISK * s.holding,
        positive=True,
        start=3.0,
    )
    problem = pc.Problem(
        wealth,
        claims={
            "welfare": pc.Claim(discount=IMPATIENCE, flow=flow),
            "nature": pc.Claim(discount=IMPATIENCE, flow=lambda s: -flow(s)),
        },
        controls={
            "spending": pc.Control("welfare", rule=lambda s: s.slope("welfare") ** -0.5),
            "holding": pc.Control("welfare", rule=holding),
            "distortion": pc.Control("nature", rule=lambda s: 1.5 * RISK * s.holding * s.slope("welfare") / s.welfare),
        },
    )
    assert_close(pc.solve(problem)["holding"](WEALTH), SHARPE / (RISK * 3.5) * WEALTH, 1e-3)


def test_an_insurer_invests_to_avoid_ruin():
    """Browne (1995), with no discounting."""
    surplus = pc.Diffusion(lambda s: 0.15 + PREMIUM * s.holding, lambda s: np.hypot(0.7, RISK * s.holding), start=1.0)
    problem = pc.Problem(
        surplus,
        claims={"welfare": pc.Claim(discount=0.0, at_lower=-1.0)},
        controls={"holding": pc.Control("welfare", rule=best_holding)},
        lower=0.0,
    )
    decay = (0.15 + np.hypot(0.15, 0.7 * SHARPE)) / 0.7**2
    assert_close(pc.solve(problem)["welfare"](WEALTH), -np.exp(-decay * WEALTH))


@pytest.mark.parametrize("rate", [0.025, 0.027, 0.03, 0.03 + 3e-12, 0.03 + 6e-12])
def test_bounded_rules_that_divide_by_a_curvature_need_no_luck(rate):
    wealth = pc.GeometricBrownian(lambda s: rate + 0.04 * s.share - s.c, lambda s: 0.2 * s.share, start=1.0)
    controls = {
        "c": pc.Control("v", rule=lambda s: s.slope("v") ** -0.5 / s.x, between=(1e-3, 2), guess=0.05),
        "share": pc.Control("v", rule=lambda s: -s.slope("v") / (s.x * s.curvature("v")), between=(0, 3), guess=0.3),
    }
    claims = {"v": pc.Claim(discount=0.08, flow=lambda s: -1 / (s.c * s.x))}
    found = pc.solve(pc.Problem(wealth, claims=claims, controls=controls))["v"](1.0)
    assert abs(found.value + (0.045 + rate / 2) ** -2) <= 3 * found.error
