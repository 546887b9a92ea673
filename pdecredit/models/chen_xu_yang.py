"""Chen, Xu and Yang (2012): systematic risk, debt maturity and the term structure of credit spreads."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

import pdecredit as pc
from pdecredit.models._descriptions import DESCRIPTIONS
from pdecredit.models._shared import (
    at_optimum,
    firm_values,
    settled,
    sized,
    solve_with_default,
    spread_curve,
    tighter_for_curves,
    tighter_for_search,
)
from pdecredit.models.regime_rollover import TYPICAL_YIELD, rollover_claims

_LARGEST_LIQUIDITY_SPREAD = 1e4


class _Schedule(NamedTuple):
    """By regime of a maturity structure: the rate at which debt matures, and the maturity that eq. 7 is given."""

    rollover: pc.Array
    liquidity_maturity: pc.Array


class _ChenXuYangFirm(pc.Model):
    """The firm and the economy of Table 1, which both maturity structures share. Pairs are (G, B)."""

    state = "cash_flow"
    descriptions = DESCRIPTIONS
    economy: ClassVar[list[int]]  # each regime's state of the economy: 0 for G, 1 for B

    cash_flow: float = pc.parameter(1.0, "y: the current cash flow a year, before tax", above=0)
    principal: float | Literal["optimal"] = pc.parameter(20 / 2.6, "P: the face value of all the debt", above=0)
    coupon_rate: float | Literal["par"] = pc.parameter(0.05, "C / P", at_least=0, at_most=1)
    switch_rate: pc.PerRegime = pc.parameter(
        [0.1, 0.5], "pi: the physical rate of leaving G and B", above=0, at_most=100
    )
    rate: pc.PerRegime = pc.parameter([0.056, 0.026], "r: the riskless rate", at_least=-0.2, at_most=1)
    risk_price: pc.PerRegime = pc.parameter([0.15, 0.24], "eta: the price of Brownian risk", at_least=-3, at_most=3)
    jump_risk_premium: float = pc.parameter(2.5, "exp(kappa): risk-neutral over physical rate of G to B", above=0)
    growth: pc.PerRegime = pc.parameter([0.062, 0.016], "mu: physical growth of the cash flow", at_least=-1, at_most=1)
    systematic_volatility: pc.PerRegime = pc.parameter([0.136, 0.156], "sigma_Lambda", at_least=0, at_most=3)
    idiosyncratic_volatility: pc.PerRegime = pc.parameter(0.23, "sigma_f", at_least=0, at_most=3)
    recovery: pc.PerRegime = pc.parameter(
        [0.72, 0.59], "alpha: the share of the unlevered value that debt recovers", at_least=0, at_most=1
    )
    tax: float = pc.parameter(0.2, "tau: the tax rate", at_least=0, below=1)
    liquidity_level: pc.PerRegime = pc.parameter([6.11e-6, 3.56e-3], "ell_0 of eq. 7", at_least=0, at_most=1)
    liquidity_slope: pc.PerRegime = pc.parameter([0.592, 0.104], "ell_1 of eq. 7", at_least=0, at_most=5)
    bond_recovery: pc.PerRegime = pc.parameter(
        [0.44, 0.20], "the share of face that the bond behind credit_spread recovers", at_least=0, at_most=1
    )

    def entries_per_list(self) -> int:
        return 2

    def check(self) -> None:
        if not np.hypot(self.systematic_volatility, self.idiosyncratic_volatility).all():
            raise pc.InputError("systematic_volatility and idiosyncratic_volatility cannot both be 0")

    @abstractmethod
    def _schedule(self) -> _Schedule: ...

    @abstractmethod
    def _generator(self, switch_rate: pc.Array) -> pc.Array: ...

    @abstractmethod
    def _maturity_search(self) -> dict[str, tuple[float, float, float]]:
        """For each maturity that is to be chosen: the shortest, the first to try, and the longest."""

    @abstractmethod
    def _with(self, **choice: float) -> Self:
        """This firm with its choices made."""

    def _with_buyback(self, claims: dict[str, pc.Claim]) -> dict[str, pc.Claim]:
        return claims

    def _maturity_values(self) -> dict[str, pc.Estimate]:
        return {}

    def _liquidity_spread(self, maturity: pc.Array) -> pc.Array:
        """Eq. 7, by regime."""
        exponent = np.minimum(self.liquidity_slope[self.economy] * maturity, 700)
        spread = self.liquidity_level[self.economy] * np.expm1(exponent)
        if spread.max() > _LARGEST_LIQUIDITY_SPREAD:
            raise pc.InputError(
                f"at maturity {maturity[spread.argmax()]:g} the non-default spread of eq. 7 explodes to "
                f"{spread.max():.2g} a year; shorten maturity or lower liquidity_slope"
            )
        return spread

    def _maturity_range(self, shortest: float) -> list[tuple[float, float, float]]:
        """For G and B. A search starts while the spread of eq. 7 is still small, and gives up once it is huge."""
        with np.errstate(divide="ignore"):
            cheap, dear = np.log1p([[0.002], [10]] / self.liquidity_level) / self.liquidity_slope
        first = np.clip(cheap, 1.5 * shortest, 4)
        return [(shortest, *pair) for pair in zip(first.tolist(), np.clip(dear, first, 100).tolist(), strict=True)]

    def _risk_neutral(self) -> tuple[pc.GeometricBrownian, pc.Regimes]:
        growth = self.growth - self.systematic_volatility * self.risk_price
        generator = self._generator(self._risk_neutral_switch_rate())
        return self._cash_flow(growth), pc.Regimes(self.regime_names(), generator=generator)

    def _risk_neutral_switch_rate(self) -> pc.Array:
        return self.switch_rate * [self.jump_risk_premium, 1 / self.jump_risk_premium]

    def _cash_flow(self, growth: pc.Array) -> pc.GeometricBrownian:
        volatility = np.hypot(self.systematic_volatility, self.idiosyncratic_volatility)
        return pc.GeometricBrownian(growth[self.economy], volatility[self.economy], name="cash_flow")

    def problem(self) -> pc.Problem:
        principal, par = settled("principal", self.principal), self.coupon_rate == "par"
        (cash_flow, regimes), schedule = self._risk_neutral(), self._schedule()
        claims = rollover_claims(
            cash_flow,
            regimes,
            rate=self.rate[self.economy],
            liquidity_spread=self._liquidity_spread(schedule.liquidity_maturity),
            rollover=schedule.rollover,
            recovery=self.recovery[self.economy],
            tax=self.tax,
            coupon=lambda s: principal * (s.coupon_rate if self.coupon_rate == "par" else self.coupon_rate),
            principal=principal,
        )
        at_par = pc.Unknown(lambda s: s.value("debt", at=self.cash_flow, regime=0) / principal - 1, guess=0.05)
        return pc.Problem(
            cash_flow,
            regimes,
            claims=self._with_buyback(claims),
            lower=pc.ChosenBy("equity"),
            scalars={"coupon_rate": at_par} if par else None,
            physical=pc.Physical(self._cash_flow(self.growth), generator=self._generator(self.switch_rate)),
        )

    def _solve(self, request: pc.Request, at: pc.Array, tighter: float) -> pc.Solution:
        if self.coupon_rate != "par":
            guess = settled("principal", self.principal) * TYPICAL_YIELD
            return solve_with_default(request, self.problem(), at, tighter, boundary_guess=guess)
        try:
            return request.solve(self.problem(), at=np.append(at, self.cash_flow), tighter=tighter)
        except pc.SolveError as failure:
            raise pc.SolveError(
                f"no coupon_rate was found that sells a principal of {self.principal:g} at par; "
                f"it may be more than the firm can borrow ({failure})"
            ) from None

    def values(self, request: pc.Request) -> pc.Values:
        ranges = self._maturity_search()
        if not ranges and self.principal != "optimal":
            return sized(self._report(request), self.principal)

        def firm_value(**choice: float) -> pc.Estimate:  # eq. 14
            solution = self._with(**choice)._solve(request, np.array([self.cash_flow]), tighter_for_search(request))
            return (solution["debt"](self.cash_flow) + solution["equity"](self.cash_flow))[0]

        def report(**choice: float) -> dict[str, pc.Estimate]:
            firm = self._with(**choice)
            chosen = {name: getattr(firm, name) for name in ("principal", "maturity") if self._is_optimal(name)}
            return {name: pc.Estimate(value, 0.0, ("regime",)) for name, value in chosen.items()} | firm._report(
                request
            )

        start = {name: first for name, (_, first, _) in ranges.items()}
        if self.principal == "optimal":
            unlevered = pc.perpetuity(*self._with(**start)._risk_neutral(), discount=self.rate[self.economy])
            start["principal"] = 0.15 * float(unlevered[0]) * self.cash_flow
        else:
            self._with(**start)._require_going_concern(request)
        bounds = {name: (shortest, longest) for name, (shortest, _, longest) in ranges.items()}
        return at_optimum(pc.maximise(firm_value, start, bounds=bounds), report)

    def _is_optimal(self, name: str) -> bool:
        return isinstance(getattr(self, name), str)

    def _require_going_concern(self, request: pc.Request) -> None:
        if self.cash_flow <= (boundary := float(self._solve(request, request.at, 1.0).lower[0])):
            raise pc.SolveError(
                f"there is no interior maximum: cash_flow is below the default boundary of {boundary:.4g} where the "
                "search starts, so firm value does not depend on maturity; lower principal"
            )

    def _report(self, request: pc.Request) -> dict[str, pc.Estimate]:
        at, horizons = request.at, request.horizons
        solution = self._solve(request, at, 3 * tighter_for_curves(request))  # the Sharpe ratio needs equity's slope
        values = self._maturity_values()
        if self.coupon_rate == "par":
            values["coupon_rate"] = solution.scalar("coupon_rate")
        values |= firm_values(solution, request) | {"sharpe_ratio": solution.sharpe_ratio("equity", at)}
        if len(horizons):
            values["default_probability_p"] = solution.default_probability(horizons, at, measure="p")
            rate, recovery = self.rate[self.economy], self.bond_recovery[self.economy]
            values["credit_spread"] = spread_curve(
                lambda times: solution.par_spread(times, at, rate=rate, recovery=recovery), horizons
            )
        return values


class ChenXuYang(_ChenXuYangFirm):
    """Chen, Xu and Yang (2012): rollover debt whose maturity differs between a good and a bad regime.

    Choices are made in regime G, at the current cash flow.
    """

    name = "chen-xu-yang"
    economy: ClassVar[list[int]] = [0, 1]

    maturity: pc.PerRegime | Literal["optimal"] = pc.parameter(
        [5.5, 5.0], "1 / m: the average maturity of all the debt", at_least=0.001, at_most=1000
    )

    def regime_names(self) -> tuple[str, ...]:
        return "G", "B"

    def _schedule(self) -> _Schedule:
        maturity = settled("maturity", self.maturity)
        return _Schedule(1 / maturity, maturity)

    def _generator(self, switch_rate: pc.Array) -> pc.Array:
        return switch_rate[:, None] * [[-1, 1], [1, -1]]

    def _maturity_search(self) -> dict[str, tuple[float, float, float]]:
        if not self._is_optimal("maturity"):
            return {}
        return dict(zip(("maturity_G", "maturity_B"), self._maturity_range(0.05), strict=True))

    def _with(self, **choice: Any) -> Self:
        if "maturity_G" in choice:
            choice["maturity"] = [choice.pop("maturity_G"), choice.pop("maturity_B")]
        return self.replace(**choice)

    def _maturity_values(self) -> dict[str, pc.Estimate]:
        """Eq. 6: the maturity that new debt must have in B for all the debt to average 1 / m_B there."""
        good, bad = settled("maturity", self.maturity).tolist()
        inherited = self.switch_rate[1] * good * math.log1p(1 / (good * self.switch_rate[1]))
        new_rollover = (1 / bad - inherited / good) / (1 - inherited)
        issued = [good, 1 / new_rollover if new_rollover > 0 else math.nan]
        return {"issue_maturity": pc.Estimate(issued, 0.0, ("regime",))}


class ChenXuYangLumpy(_ChenXuYangFirm):
    """Chen, Xu and Yang (2012), Section 2.3: no debt matures in G0 and B0, and all of it does in G1 and B1.

    On a switch from B1 to G0 the firm buys its debt back: at its "market" value, at "face" value, or as
    "printed" in eqs. A.1 and A.3, where equity pays the face but the old bond gets its market value.
    """

    name = "chen-xu-yang-lumpy"
    economy: ClassVar[list[int]] = [0, 0, 1, 1]

    maturity: float | Literal["optimal"] = pc.parameter(
        5.5, "T: the length of the maturity cycle", above=1, at_most=1000
    )
    buyback: Literal["market", "face", "printed"] = pc.parameter("market", "the price at which debt is bought back")

    def regime_names(self) -> tuple[str, ...]:
        return "G0", "G1", "B0", "B1"

    def _schedule(self) -> _Schedule:
        cycle = settled("maturity", self.maturity)
        # Eq. 7 is infinite where no debt matures, so those regimes take the spread of the whole cycle.
        return _Schedule(np.array([0.0, 1, 0, 1]), np.array([cycle, 1, cycle, 1]))

    def _generator(self, switch_rate: pc.Array) -> pc.Array:
        (slump, recover), ripen = switch_rate, 1 / (settled("maturity", self.maturity) - 1)
        rates = np.array([[0, ripen, slump, 0], [1, 0, 0, slump], [recover, 0, 0, ripen], [recover, 0, 0, 0]])  # eq. 15
        return rates - np.diag(rates.sum(axis=1))

    def _maturity_search(self) -> dict[str, tuple[float, float, float]]:
        """The choice is of the years in which nothing matures, so that no trial has a cycle under a year."""
        if not self._is_optimal("maturity"):
            return {}
        _, first, longest = np.min(self._maturity_range(1.0), axis=0).tolist()
        return {"maturity - 1": (0.05, first - 1, longest - 1)}

    def _with(self, **choice: float) -> Self:
        if "maturity - 1" in choice:
            choice["maturity"] = choice.pop("maturity - 1") + 1
        return self.replace(**choice)

    def _with_buyback(self, claims: dict[str, pc.Claim]) -> dict[str, pc.Claim]:
        if self.buyback == "market":
            return claims
        buyback_rate = np.array([0, 0, 0, self._risk_neutral_switch_rate()[1]])

        def with_gain(claim: pc.Claim, sign: int) -> pc.Claim:
            flow: Any = claim.flow
            return replace(
                claim, flow=lambda s: flow(s) + sign * buyback_rate * (s.value("debt", regime="G0") - self.principal)
            )

        debt = with_gain(claims["debt"], -1) if self.buyback == "face" else claims["debt"]
        return {"debt": debt, "equity": with_gain(claims["equity"], 1)}
