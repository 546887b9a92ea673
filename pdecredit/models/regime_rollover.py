"""Chen, Xu and Yang (2012), Appendix A, for any number of regimes."""

from collections.abc import Callable
from typing import Any

import pdecredit as pc
from pdecredit.models._descriptions import DESCRIPTIONS
from pdecredit.models._shared import firm_values, sized, solve_with_default, tighter_for_curves

TYPICAL_YIELD = 0.05  # turns a face value into a cash flow of the same order


def rollover_claims(
    cash_flow: pc.GeometricBrownian,
    regimes: pc.Regimes,
    *,
    rate: pc.Array,
    liquidity_spread: pc.Array,
    rollover: pc.Array,
    recovery: pc.Array,
    tax: float,
    coupon: Callable[[pc.State], Any],
    principal: float,
) -> dict[str, pc.Claim]:
    """Debt and equity of eqs. A.1 to A.3. Recovery is a share of the pre-tax unlevered value (eq. 5)."""
    recovered = recovery * pc.perpetuity(cash_flow, regimes, discount=rate)
    debt = pc.Claim(
        discount=rate + liquidity_spread + rollover,
        flow=lambda s: coupon(s) + rollover * principal,
        at_lower=lambda s: recovered * s.x,
    )
    equity = pc.Claim(discount=rate, flow=lambda s: (1 - tax) * (s.x - coupon(s)) + rollover * (s.debt - principal))
    return {"debt": debt, "equity": equity}


class RegimeRollover(pc.Model):
    """Chen, Xu and Yang (2012), Appendix A: debt rolled over at a constant rate, in any number of regimes.

    Every input is risk-neutral.
    """

    name = "regime-rollover"
    state = "cash_flow"
    descriptions = DESCRIPTIONS

    generator: pc.Generator = pc.parameter(..., "switching rates; rows sum to 0", example=[[-0.25, 0.25], [0.2, -0.2]])
    regimes: tuple[str, ...] | None = pc.parameter(None, "names for the regimes")
    rate: pc.PerRegime = pc.parameter(..., "r: the riskless rate", at_least=-0.2, at_most=1, example=[0.056, 0.026])
    growth: pc.PerRegime = pc.parameter(
        ..., "mu: growth of the cash flow", at_least=-1, at_most=1, example=[0.042, -0.021]
    )
    volatility: pc.PerRegime = pc.parameter(..., "sigma: its volatility", above=0, at_most=3, example=[0.27, 0.28])
    recovery: pc.PerRegime = pc.parameter(
        ..., "alpha: the share of the unlevered value that debt recovers", at_least=0, at_most=1, example=[0.72, 0.59]
    )
    rollover: pc.PerRegime = pc.parameter(
        ..., "m: the share of the debt that matures a year", at_least=0, at_most=1000, example=[0.18, 0.2]
    )
    liquidity_spread: pc.PerRegime = pc.parameter(
        ..., "ell: the extra rate at which debt is discounted", at_least=0, at_most=1, example=[0.0002, 0.0024]
    )
    tax: float = pc.parameter(..., "tau: the tax rate", at_least=0, below=1, example=0.2)
    coupon: float = pc.parameter(..., "C: the coupon a year", at_least=0, example=0.4)
    principal: float = pc.parameter(..., "P: the face value of all the debt", above=0, example=8.0)
    cash_flow: float = pc.parameter(1.0, "y: the current cash flow a year, before tax", above=0)

    def problem(self) -> pc.Problem:
        cash_flow = pc.GeometricBrownian(self.growth, self.volatility, name="cash_flow")
        regimes = pc.Regimes(self.regime_names(), generator=self.generator)
        claims = rollover_claims(
            cash_flow,
            regimes,
            rate=self.rate,
            liquidity_spread=self.liquidity_spread,
            rollover=self.rollover,
            recovery=self.recovery,
            tax=self.tax,
            coupon=lambda s: self.coupon,
            principal=self.principal,
        )
        return pc.Problem(cash_flow, regimes, claims=claims, lower=pc.ChosenBy("equity"))

    def values(self, request: pc.Request) -> pc.Values:
        tighter, guess = tighter_for_curves(request), self.principal * TYPICAL_YIELD
        solution = solve_with_default(request, self.problem(), request.at, tighter, boundary_guess=guess)
        return sized(firm_values(solution, request), self.principal)
