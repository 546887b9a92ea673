"""He and Xiong (2012): rollover risk and credit risk, and its liquid limit, Leland and Toft (1996)."""

from typing import Any, Literal

import numpy as np
from scipy.special import exprel

import pdecredit as pc
from pdecredit.models._shared import at_optimum, firm_values, sized, tighter_for_curves


class HeXiong(pc.Model):
    """He and Xiong (2012): bonds of one maturity, rolled over continuously in an illiquid market.

    The claim "bonds" is the whole face value priced at one time to maturity; one unit of the paper is
    1 / maturity of it. With a generator, the starred parameters may differ by regime (footnote 10), and par,
    the target spread and the optimum refer to the first regime.
    """

    name = "he-xiong"
    state = "asset_value"

    asset_value: float = pc.parameter(100.0, "V: the value of the unlevered assets", above=0)
    rate: pc.PerRegime = pc.parameter(0.08, "r: the riskless rate", above=0, at_most=1)
    payout: pc.PerRegime = pc.parameter(0.02, "delta: the share of the assets paid out a year", at_least=0, at_most=1)
    volatility: pc.PerRegime = pc.parameter(0.23, "sigma: the volatility of the assets", above=0, at_most=3)
    tax: pc.PerRegime = pc.parameter(0.27, "pi: the tax benefit of a unit of coupon", at_least=0, below=1)
    recovery: pc.PerRegime = pc.parameter(
        0.6, "alpha: the share of the assets that debt recovers", at_least=0, at_most=1
    )
    trading_cost: pc.PerRegime = pc.parameter(
        0.01, "k: the share of a bond's value lost in a sale", at_least=0, below=1
    )
    shock_intensity: pc.PerRegime = pc.parameter(
        1.0, "xi: how often a holder must sell, a year", at_least=0, at_most=1000
    )
    maturity: float = pc.parameter(1.0, "m: the maturity of a new bond", at_least=0.001, at_most=200)
    coupon: float | Literal["optimal", "target"] = pc.parameter(6.39, "C: the coupon a year on all the debt", above=0)
    principal: float | Literal["par"] = pc.parameter(61.68, "P: the face value of all the debt", above=0)
    target_spread: float = pc.parameter(0.033, 'the yield spread that coupon = "target" gives', above=0, at_most=1)
    betas: bool = pc.parameter(False, "also report the new bond's betas of Section V.D")
    generator: pc.Generator | None = pc.parameter(None, "risk-neutral switching rates between regimes; rows sum to 0")
    regimes: tuple[str, ...] | None = pc.parameter(None, "names for the regimes")

    def problem(self, coupon: float | None = None) -> pc.Problem:
        given = {"coupon": self.coupon if coupon is None else coupon, "principal": self.principal}
        assets = pc.GeometricBrownian(self.rate - self.payout, self.volatility, name="asset_value")
        bonds = pc.Claim(
            discount=self.rate + self.trading_cost * self.shock_intensity,
            flow=lambda s: s.coupon,
            maturity=self.maturity,
            at_maturity=lambda s: s.principal,
            at_lower=lambda s: self.recovery * s.x,
        )
        equity = pc.Claim(  # eq. 11
            discount=self.rate,
            flow=lambda s: self.payout * s.x - (1 - self.tax) * s.coupon + (s.bonds - s.principal) / self.maturity,
            far_slope=1,
        )
        return pc.Problem(
            assets,
            None if self.generator is None else pc.Regimes(self.regime_names(), generator=self.generator),
            claims={"bonds": bonds, "equity": equity},
            lower=pc.ChosenBy("equity"),
            scalars=given | self._unknowns(given["coupon"]),
        )

    def _unknowns(self, coupon: Any) -> dict[str, pc.Unknown]:
        now, target = self.asset_value, self.rate[0] + self.target_spread
        unknowns = {}

        def yield_gap(s: pc.State) -> pc.Array:  # eq. 10
            promised = s.coupon * self.maturity * exprel(-target * self.maturity) + s.principal * np.exp(
                -target * self.maturity
            )
            return s.value("bonds", at=now, regime=0) / promised - 1

        if coupon == "target":
            face = 0.5 * now if self.principal == "par" else self.principal
            unknowns["coupon"] = pc.Unknown(yield_gap, guess=target * face)
        if self.principal == "par":
            required = self.rate[0] + self.trading_cost[0] * self.shock_intensity[0]
            face = 0.5 * now if coupon == "target" else min(coupon / required, 0.5 * now)
            # In units of the coupon, as (debt - principal) alone is also zero with no debt at all.
            unknowns["principal"] = pc.Unknown(
                lambda s: (s.average("bonds", at=now, regime=0) - s.principal) / s.coupon, guess=face
            )
        return unknowns

    def values(self, request: pc.Request) -> pc.Values:
        def firm_value(coupon: float) -> pc.Estimate:
            solution = request.solve(self.problem(coupon), at=[self.asset_value], tighter=30)
            total = solution["bonds"].average(self.asset_value) + solution["equity"](self.asset_value)
            return total if self.generator is None else total[0]

        if self.coupon != "optimal":
            values = self._report(request)
            return sized(values, float(values.get("principal", self.principal)))
        # Firm value rises again at absurd coupons, so the search climbs from a small one to the first peak.
        optimum = pc.maximise(firm_value, {"coupon": 0.1 * float(self.rate[0]) * self.asset_value})
        return at_optimum(optimum, lambda coupon: {"coupon": pc.Estimate(coupon), **self._report(request, coupon)})

    def _report(self, request: pc.Request, chosen: float | None = None) -> dict[str, pc.Estimate]:
        at, maturity = request.at, self.maturity
        tighter = max(tighter_for_curves(request), 1 / maturity)  # a yield divides the price's error by the maturity
        solution = request.solve(self.problem(chosen), at=[*at, self.asset_value], tighter=tighter)
        terms = {name: solution.scalar(name) for name in ("coupon", "principal")}
        values = {
            name: value for name, value in terms.items() if isinstance(solution.problem.scalars[name], pc.Unknown)
        }
        new_bonds, coupon_rate = solution["bonds"](at), terms["coupon"] / terms["principal"]
        risky = pc.bond_yield(new_bonds / terms["principal"], maturity=maturity, coupon=coupon_rate)
        illiquid, liquid = (self._safe_yield(solution, coupon_rate, cost) for cost in (self.trading_cost, 0.0))
        values |= firm_values(solution, request, solution["bonds"].average(at))
        values |= {"new_bond": new_bonds / maturity, "yield_spread": risky - liquid, "default_spread": risky - illiquid}
        values["liquidity_spread"] = (illiquid - liquid + np.zeros(risky.shape)).labelled(*(risky.axes or ()))
        if self.betas:
            values["asset_beta"] = solution["bonds"].slope(at) / maturity
            values["liquidity_beta"] = self._liquidity_beta(request, solution)
        return values

    def _safe_yield(self, solution: pc.Solution, coupon_rate: pc.Estimate, trading_cost: Any) -> pc.Estimate:
        """The yield of the same bond if it could not default, as a column over regimes."""
        discount = self.rate + trading_cost * self.shock_intensity
        if self.generator is None:
            return pc.Estimate(discount[0])
        zero, annuity = solution.problem.regimes.riskless_legs(discount, self.maturity)
        return pc.bond_yield(zero + coupon_rate * annuity, maturity=self.maturity, coupon=coupon_rate)[:, None]

    def _liquidity_beta(self, request: pc.Request, solution: pc.Solution) -> pc.Estimate:
        """The response of a new bond to the shock intensity in every regime, with the boundary moving."""
        terms = {name: float(solution.scalar(name)) for name in ("coupon", "principal")}

        def new_bond(shift: float) -> pc.Estimate:
            shocked = self.model_copy(update={**terms, "shock_intensity": self.shock_intensity + shift})
            return (
                pc.solve(shocked.problem(), request.numerics, at=request.at, guess=solution)["bonds"](request.at)
                / self.maturity
            )

        return pc.derivative(new_bond, 0.0, step=0.001 / max(self.trading_cost.max(), 0.001))


class LelandToft(HeXiong):
    """Leland and Toft (1996): He and Xiong's model with no trading cost."""

    name = "leland-toft"

    trading_cost: pc.PerRegime = pc.parameter(0.0, "k: 0 in this model", at_least=0, at_most=0)
