"""The firm of Table 1 as two models: with the choice among bonds, and with one bond."""

import math
from typing import Literal

import numpy as np

import pdecredit as pc
from pdecredit.models._descriptions import DESCRIPTIONS
from pdecredit.models.manuelli_sanchez.firm import Refinancing


class _Economy(pc.Model):
    """Table 1: a firm that earns only a safe income, and cannot issue equity, until it turns liquid."""

    state = "earnings"
    descriptions = DESCRIPTIONS

    earnings: float = pc.parameter(0.6425, "x: what the firm would earn a year if it were liquid", above=0)
    rate: float = pc.parameter(0.05, "r: the riskless rate", above=0, at_most=1)
    growth: float = pc.parameter(0.0, "mu: the growth of earnings", at_least=-1, at_most=1)
    volatility: float = pc.parameter(0.2, "sigma: the volatility of earnings", above=0, at_most=3)
    switch_rate: float = pc.parameter(1.0, "upsilon: the rate at which the firm turns liquid", above=0, at_most=100)
    safe_income: float = pc.parameter(0.0, "z: what the illiquid firm earns a year", at_least=0)
    retained_share: float = pc.parameter(0.0, "theta: the share of z that the liquid firm keeps", at_least=0, at_most=1)
    recovery: float = pc.parameter(
        0.4, "1 - delta: the share of the liquid firm's assets that debt recovers", at_least=0, at_most=1
    )

    def check(self) -> None:
        if self.growth >= self.rate:
            raise pc.InputError(
                f"growth ({self.growth:g}) must be below rate ({self.rate:g}), or the value is infinite"
            )

    def _process(self) -> pc.GeometricBrownian:
        return pc.GeometricBrownian(self.growth, self.volatility, name="earnings")

    def _check_coupon(self, name: str, coupon: float) -> None:
        if coupon > self.safe_income:
            raise pc.InputError(
                f"{name}: {coupon:g} is above safe_income ({self.safe_income:g}), all that an illiquid firm can pay"
            )


class ManuelliSanchez(_Economy):
    """Manuelli and Sanchez (2018): the bond that best refinances a debt, as the fixed point of eq. 11.

    The refinancing cost is counted in the "issue", which must raise it too (eq. 7), or against "equity" (eq. 4), or
    in "both", as printed.
    """

    name = "manuelli-sanchez"
    default_tol = 1e-4

    debt_due: float = pc.parameter(1.68, "K: the face value to be refinanced now", above=0)
    refinancing_cost: float = pc.parameter(0.05, "C: the fixed cost of each issue", at_least=0)
    cost_counted_in: Literal["issue", "equity", "both"] = pc.parameter("issue", "who bears the refinancing cost")
    illiquid_recovery: float = pc.parameter(
        0.0, "D_B / V*: the share of the illiquid firm's unlevered value that debt recovers", at_least=0, at_most=1
    )
    maturity_range: tuple[float, ...] = pc.parameter(
        (1 / 12, 10.0), "the shortest and longest expected maturity 1 / eta", at_least=0.001, at_most=1000
    )
    coupons: tuple[float, ...] = pc.parameter((0.0,), "the menu of coupons b a year, none above z", at_least=0)

    def check(self) -> None:
        super().check()
        self.firm()

    def firm(self) -> Refinancing:
        """The problem, for `pdecredit.refinance`."""
        return Refinancing(
            self._process(),
            rate=self.rate,
            switch_rate=self.switch_rate,
            recovery=self.recovery,
            illiquid_recovery=self.illiquid_recovery,
            safe_income=self.safe_income,
            retained_share=self.retained_share,
            issue_cost=0.0 if self.cost_counted_in == "equity" else self.refinancing_cost,
            equity_cost=0.0 if self.cost_counted_in == "issue" else self.refinancing_cost,
            maturity_range=self.maturity_range,
            coupons=self.coupons,
        )

    def values(self, request: pc.Request) -> pc.Values:
        solution = pc.refinance(self.firm(), self.debt_due, request.numerics, at=request.at)
        request.surfaces = solution.to_xarray
        found = solution.choice(request.at) | {"refinancing_threshold": solution.threshold}
        # `refinance` has already held the threshold and equity to tol; the rest follow from a flat optimum
        return {name: pc.Value(value, math.inf) for name, value in found.items()}


class ManuelliSanchezOneBond(_Economy):
    """Manuelli and Sanchez (2018), Section 4: one bond, which defaults if it matures while the firm is illiquid."""

    name = "manuelli-sanchez-one-bond"

    coupon: float = pc.parameter(0.0, "b: the coupon a year, at most z", at_least=0)
    maturity: float = pc.parameter(5.0, "1 / eta: the expected maturity", at_least=0.001, at_most=1000)
    principal: float = pc.parameter(2.15, "K: the face value", above=0)

    def check(self) -> None:
        super().check()
        self._check_coupon("coupon", self.coupon)

    def problem(self) -> pc.Problem:
        """Eqs. 1 and 2 in the liquid regime, and eqs. 4 and 6 with no refinancing in the illiquid one."""
        due_rate, retained = 1 / self.maturity, self.retained_share * self.safe_income
        solvent_from = (self.rate - self.growth) * (self.principal - retained / self.rate)
        liquid = np.array([0.0, 1.0])

        def assets(s: pc.State) -> pc.Array:
            return s.x / (self.rate - self.growth) + retained / self.rate

        def equity_flow(s: pc.State) -> pc.Array:
            at_maturity = np.maximum(assets(s) - self.principal, 0)
            return np.where(liquid, s.x + retained + due_rate * at_maturity, self.safe_income) - self.coupon

        def debt_flow(s: pc.State) -> pc.Array:
            at_maturity = np.where(s.x >= solvent_from, self.principal, self.recovery * assets(s))
            return self.coupon + liquid * due_rate * at_maturity

        discount = self.rate + due_rate
        return pc.Problem(
            self._process(),
            pc.Regimes(["illiquid", "liquid"], generator=[[-self.switch_rate, self.switch_rate], [0.0, 0.0]]),
            claims={
                "equity": pc.Claim(discount=discount, flow=equity_flow),
                "debt": pc.Claim(discount=discount, flow=debt_flow, at_lower=lambda s: self.recovery * assets(s)),
            },
            lower=pc.ChosenBy("equity") if self.coupon > retained else None,
            kinks=[solvent_from] if solvent_from > 0 else [],
        )

    def values(self, request: pc.Request) -> pc.Values:
        solution = request.solve(self.problem())
        (equity, liquid_equity), (debt, liquid_debt) = solution["equity"](request.at), solution["debt"](request.at)
        due_rate = 1 / self.maturity
        riskless = (self.coupon + due_rate * self.principal) / (self.rate + due_rate)
        illiquidity = due_rate * self.principal / (riskless * (self.rate + due_rate + self.switch_rate))  # eq. 12
        claims = {"liquid_equity": liquid_equity, "liquid_debt": liquid_debt, "equity": equity, "debt": debt}
        return {name: pc.Value(value, self.principal) for name, value in claims.items()} | {
            "illiquidity_risk_price": pc.Value(pc.Estimate(illiquidity), 1.0),
            "strategic_risk_price": pc.Value(1 - illiquidity - debt / riskless, 1.0),  # eq. 13
        }
