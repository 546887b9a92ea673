"""Two-state problems for the tests of plots, files and studies."""

import numpy as np

import pdecredit as pc

RATE, GROWTH, COUPON_GROWTH, AFTER_TAX = 0.06, 0.015, 0.005, 0.75


def floating(*, volatility=0.25, recovery=10.0, regimes=None):
    """Leland's (1994) consol with a lognormal coupon, which `floating_exactly` solves."""
    cash = pc.GeometricBrownian(GROWTH, volatility, start=1.0, name="cash")
    coupon = pc.GeometricBrownian(COUPON_GROWTH, 0.1, start=0.7, name="coupon")
    debt = pc.Claim(discount=RATE, flow=lambda s: s.coupon, at_lower=lambda s: recovery * s.cash)
    equity = pc.Claim(discount=RATE, flow=lambda s: AFTER_TAX * (s.cash - s.coupon))
    claims = {"debt": debt, "equity": equity}
    return pc.Problem([cash, coupon], regimes, correlation=0.3, claims=claims, lower=pc.ChosenBy("equity"))


def floating_exactly(cash=1.0, coupon=0.7, volatility=0.25, recovery=10.0):
    """The boundary and the debt, from the problem in the ratio of the states."""
    variance = volatility**2 - 2 * 0.3 * volatility * 0.1 + 0.1**2
    drift, discount = GROWTH - COUPON_GROWTH - variance / 2, RATE - COUPON_GROWTH
    power = (drift + np.sqrt(drift**2 + 2 * variance * discount)) / variance
    boundary = power / (1 + power) * (RATE - GROWTH) * coupon / discount
    default = np.minimum(boundary / cash, 1) ** power
    return boundary, coupon / discount * (1 - default) + recovery * np.minimum(boundary, cash) * default


def stochastic_variance(shocks=0.3, start=100.0):
    assets = pc.GeometricBrownian(0.02, lambda s: np.sqrt(s.variance), start=start, name="assets")
    variance = pc.Diffusion(
        lambda s: 2 * (0.04 - s.variance),
        lambda s: shocks * np.sqrt(s.variance),
        positive=True,
        start=0.04,
        name="variance",
    )
    return [assets, variance]


def barrier_bond(*, barrier=60.0, maturity=5.0, shocks=0.3):
    bond = pc.Claim(discount=0.05, flow=0.06, maturity=maturity, at_maturity=1, at_lower=0.4)
    return pc.Problem(stochastic_variance(shocks), correlation=-0.5, lower=barrier, claims={"bond": bond})


def consol():
    """Leland's (1994) consol, whose assets have a constant variance and a square-root one."""
    assets = pc.GeometricBrownian(0.02, lambda s: np.sqrt(0.15**2 + s.variance), start=100, name="assets")
    equity = pc.Claim(discount=0.05, flow=lambda s: 0.03 * s.assets - 3)
    states = [assets, stochastic_variance()[1]]
    return pc.Problem(states, correlation=-0.3, claims={"equity": equity}, lower=pc.ChosenBy("equity"))
