"""Leland (1994)."""

from typing import Literal

import pdecredit as pc
from pdecredit.models._descriptions import DESCRIPTIONS
from pdecredit.models._shared import at_optimum, firm_values, settled, sized, tighter_for_curves, tighter_for_search


class Leland(pc.Model):
    """Leland (1994): consol debt, with default chosen by equity."""

    name = "leland"
    state = "asset_value"
    descriptions = DESCRIPTIONS

    asset_value: float = pc.parameter(100.0, "V: the value of the unlevered assets", above=0)
    rate: float = pc.parameter(0.06, "r: the riskless rate", above=0, at_most=1)
    payout: float = pc.parameter(0.0, "delta: the share of the assets paid out a year", at_least=0, at_most=1)
    volatility: float = pc.parameter(0.2, "sigma: the volatility of the assets", above=0, at_most=3)
    tax: float = pc.parameter(0.35, "tau: the tax rate at which coupons are deducted", at_least=0, below=1)
    recovery: float = pc.parameter(0.5, "1 - alpha: the share of the assets that debt recovers", at_least=0, at_most=1)
    coupon: float | Literal["optimal"] = pc.parameter(6.5, "C: the coupon a year", above=0)

    def problem(self) -> pc.Problem:
        coupon = settled("coupon", self.coupon)
        assets = pc.GeometricBrownian(self.rate - self.payout, self.volatility, name="asset_value")
        debt = pc.Claim(discount=self.rate, flow=coupon, at_lower=lambda s: self.recovery * s.x)
        equity = pc.Claim(discount=self.rate, flow=lambda s: self.payout * s.x - (1 - self.tax) * coupon, far_slope=1)
        return pc.Problem(assets, claims={"debt": debt, "equity": equity}, lower=pc.ChosenBy("equity"))

    def values(self, request: pc.Request) -> pc.Values:
        if self.coupon != "optimal":
            return sized(self._report(request), self.coupon / self.rate)

        def firm_value(coupon: float) -> pc.Estimate:
            now, problem = self.asset_value, self.replace(coupon=coupon).problem()
            solution = request.solve(problem, at=now, tighter=tighter_for_search(request))
            return solution["debt"](now) + solution["equity"](now)

        return at_optimum(
            pc.maximise(firm_value, {"coupon": 0.3 * self.rate * self.asset_value}),
            lambda coupon: {"coupon": pc.Estimate(coupon), **self.replace(coupon=coupon)._report(request)},
        )

    def _report(self, request: pc.Request) -> dict[str, pc.Estimate]:
        return firm_values(request.solve(self.problem(), tighter=tighter_for_curves(request)), request)
