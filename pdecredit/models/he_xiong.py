"""He and Xiong (2012): rollover risk and credit risk, and its liquid limit, Leland and Toft (1996)."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from scipy.special import exprel

import pdecredit as pc
from pdecredit.models._descriptions import DESCRIPTIONS
from pdecredit.models._shared import (
    at_optimum,
    firm_values,
    settled,
    sized,
    solve_with_default,
    tighter_for_curves,
    tighter_for_search,
)


class HeXiong(pc.Model):
    """He and Xiong (2012): bonds of one maturity, rolled over continuously in an illiquid market.

    The claim "bonds" is the whole face value priced at one time to maturity; one unit of the paper is
    1 / maturity of it. With a generator, the rates and costs may differ by regime (footnote 10), and par,
    the target spread and the optimum refer to the first regime.
    """

    name = "he-xiong"
    state = "asset_value"
    descriptions = DESCRIPTIONS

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
    target_spread: float | None = pc.parameter(
        None, 'the yield spread that coupon = "target" gives', above=0, at_most=1
    )
    betas: bool = pc.parameter(False, "also report the new bond's betas of Section V.D")
    generator: pc.Generator | None = pc.parameter(None, "risk-neutral switching rates between regimes; rows sum to 0")
    regimes: tuple[str, ...] | None = pc.parameter(None, "names for the regimes")

    def check(self) -> None:
        if self.regimes is not None and self.generator is None:
            raise pc.InputError("regimes names the rows of a generator, but there is no generator")
        if (self.coupon == "target") != (self.target_spread is not None):
            raise pc.InputError('target_spread and coupon = "target" go together: give both or neither')
        if self.target_spread is not None and self.target_spread <= (least := self._liquidity_premium.min()):
            raise pc.InputError(
                f"target_spread must exceed the liquidity premium, trading_cost * shock_intensity = {least:g}"
            )

    @property
    def _liquidity_premium(self) -> pc.Array:
        return self.trading_cost * self.shock_intensity

    def _chain(self) -> pc.Regimes | None:
        return None if self.generator is None else pc.Regimes(self.regime_names(), generator=self.generator)

    def problem(self) -> pc.Problem:
        return self._problem(*self._first_terms(0.5))

    def _problem(self, coupon: float, principal: float, boundary_guess: float | None = None) -> pc.Problem:
        """With these terms, or starting from them where they are to be solved for."""
        assets = pc.GeometricBrownian(self.rate - self.payout, self.volatility, name="asset_value")
        bonds = pc.Claim(
            discount=self.rate + self._liquidity_premium,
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
        claims, scalars = {"bonds": bonds, "equity": equity}, self._terms(coupon, principal)
        lower = pc.ChosenBy("equity", guess=boundary_guess)
        return pc.Problem(assets, self._chain(), claims=claims, lower=lower, scalars=scalars)

    def _terms(self, coupon: float, principal: float) -> dict[str, Any]:
        now = self.asset_value

        def above_target(s: pc.State) -> pc.Array:  # eq. 10
            exponent = -(self._safe_yield(self.rate, s.coupon / s.principal).value.flat[0] + self.target_spread)
            exponent *= self.maturity
            promised = s.coupon * self.maturity * exprel(exponent) + s.principal * np.exp(exponent)
            return s.value("bonds", at=now, regime=0) / promised - 1

        def above_par(s: pc.State) -> pc.Array:
            # In units of the coupon, as (debt - principal) alone is also zero with no debt at all.
            return (s.average("bonds", at=now, regime=0) - s.principal) / s.coupon

        return {
            "coupon": pc.Unknown(above_target, guess=coupon) if self.coupon == "target" else coupon,
            "principal": pc.Unknown(above_par, guess=principal) if self.principal == "par" else principal,
        }

    def _first_terms(self, leverage: float) -> tuple[float, float]:
        """The coupon and the principal, with a first guess for either that is to be solved for."""
        principal = leverage * self.asset_value if self.principal == "par" else self.principal
        if self.target_spread is not None:
            return float(self.rate[0] + self.target_spread) * principal, principal
        coupon = settled("coupon", self.coupon)
        if self.principal == "par":
            principal = min(coupon / float(self.rate[0] + self._liquidity_premium[0]), principal)
        return coupon, principal

    def _starts(self) -> Iterator[tuple[float, float]]:
        coupon, principal = self._first_terms(0.5)
        yield coupon, principal
        if self.principal != "par":
            return
        with suppress(pc.SolveError):  # The boundary scales with the debt: move it to where default starts to matter.
            rough = self.replace(coupon=coupon, principal=principal, target_spread=None).problem()
            if boundary := pc.solve(rough, tol=1e-3).lower.value.flat[0]:
                wanted = self.asset_value * math.exp(-1.5 * self.volatility[0] * math.sqrt(min(self.maturity, 4)))
                yield self._first_terms(principal * wanted / boundary / self.asset_value)
        yield from dict.fromkeys(map(self._first_terms, (0.9, 0.25)))

    def _solve(self, request: pc.Request, at: pc.Array, tighter: float) -> pc.Solution:
        if self.coupon != "target" and self.principal != "par":
            return solve_with_default(request, self.problem(), at, tighter, boundary_guess=self.principal)
        # Newton's method can stray, or end at a firm in default, whose recovery is trivially "at par".
        at = np.append(at, self.asset_value)
        for coupon, principal in self._starts():
            try:
                solution = request.solve(self._problem(coupon, principal, principal), at=at, tighter=tighter)
                if solution.lower.value.flat[0] < self.asset_value:
                    return solution
                cause = "the only terms found put the firm in default at once"
            except pc.SolveError as failure:
                cause = str(failure)
            request.solution = None
        wanted = ["coupon gives target_spread"] * (self.coupon == "target")
        wanted += ["principal puts the debt at par"] * (self.principal == "par")
        raise pc.SolveError(f"no terms were found at which {' and '.join(wanted)}: {cause}")

    def values(self, request: pc.Request) -> pc.Values:
        if self.coupon != "optimal":
            values = self._report(request)
            return sized(values, float(values.get("principal", self.principal)))

        def firm_value(coupon: float) -> pc.Estimate:  # eq. 14
            now = np.array([self.asset_value])
            solution = self.replace(coupon=coupon)._solve(request, now, tighter_for_search(request))
            total = solution["bonds"].average(self.asset_value) + solution["equity"](self.asset_value)
            return total if self.generator is None else total[0]

        # Firm value rises again at absurd coupons, so the search climbs from a small one to the first peak.
        return at_optimum(
            pc.maximise(firm_value, {"coupon": 0.1 * float(self.rate[0]) * self.asset_value}),
            lambda coupon: {"coupon": pc.Estimate(coupon), **self.replace(coupon=coupon)._report(request)},
        )

    def _report(self, request: pc.Request) -> dict[str, pc.Estimate]:
        at, maturity = request.at, self.maturity
        tighter = max(tighter_for_curves(request), 1 / maturity)  # a yield divides the price's error by the maturity
        solution = self._solve(request, at, tighter)
        terms = {name: solution.scalar(name) for name in ("coupon", "principal")}
        values = {name: value for name, value in terms.items() if isinstance(getattr(self, name), str)}
        new_bonds, coupon_rate = solution["bonds"](at), terms["coupon"] / terms["principal"]
        risky = pc.bond_yield(new_bonds / terms["principal"], maturity=maturity, coupon=coupon_rate)
        liquid = self._safe_yield(self.rate, coupon_rate)
        illiquid = self._safe_yield(self.rate + self._liquidity_premium, coupon_rate)
        values |= firm_values(solution, request, solution["bonds"].average(at))
        values |= {"new_bond": new_bonds / maturity, "yield_spread": risky - liquid, "default_spread": risky - illiquid}
        values["liquidity_spread"] = (illiquid - liquid + np.zeros(risky.shape)).labelled(*(risky.axes or ()))
        if self.betas:
            values["fundamental_beta"] = solution["bonds"].slope(at) / maturity
            values["liquidity_beta"] = self._liquidity_beta(request, solution)
        return values

    def _liquidity_beta(self, request: pc.Request, solution: pc.Solution) -> pc.Estimate:
        """The shock hits every regime once the debt is issued, so the terms stay while the boundary moves."""
        issued = {name: float(solution.scalar(name)) for name in ("coupon", "principal")} | {"target_spread": None}
        shocks = pc.Request(request.at, request.horizons, request.numerics, solution)

        def new_bond(shock: float) -> pc.Estimate:
            # Not validated, as a central difference at an intensity of 0 steps below it.
            shocked = self.model_copy(update=issued | {"shock_intensity": self.shock_intensity + shock})
            return shocks.solve(shocked.problem(), tighter=tighter_for_search(request))["bonds"](request.at)

        return pc.derivative(new_bond, 0.0, step=0.0005 / max(self.trading_cost.max(), 0.001)) / self.maturity

    def _safe_yield(self, discount: pc.Array, coupon_rate: pc.Estimate) -> pc.Estimate:
        """The yield of the same bond if it could not default: one number, or a column over regimes."""
        if (chain := self._chain()) is None or not np.ptp(discount):
            return pc.Estimate(discount[0])
        zero, annuity = chain.riskless_legs(discount, self.maturity)
        return pc.bond_yield(zero + coupon_rate * annuity, maturity=self.maturity, coupon=coupon_rate)[:, None]


class LelandToft(HeXiong):
    """Leland and Toft (1996): He and Xiong's model with no trading cost."""

    name = "leland-toft"

    trading_cost: pc.PerRegime = pc.parameter(0.0, "k: 0 in this model", at_least=0, at_most=0)
