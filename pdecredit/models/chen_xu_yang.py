"""Chen, Xu and Yang (2012): systematic risk, debt maturity and the term structure of credit spreads."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

import pdecredit as pc
from pdecredit.models._shared import at_optimum, firm_values, sized, tighter_for_curves
from pdecredit.models.regime_rollover import rollover_claims


class _Schedule(NamedTuple):
    """The regimes of a maturity structure, each with its state of the economy (0 for G, 1 for B)."""

    economy: list[int]
    rollover: pc.Array
    liquidity_maturity: pc.Array


class _ChenXuYangFirm(pc.Model):
    """The firm and the economy of Table 1, which both maturity structures share. Pairs are (G, B)."""

    state = "cash_flow"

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

    def _maturity_starts(self) -> dict[str, float]:
        """Where the search begins, if the maturities are to be chosen."""
        raise NotImplementedError

    def _schedule(self, **choice: float) -> _Schedule:
        raise NotImplementedError

    def _generator(self, switch_rate: pc.Array, **choice: float) -> pc.Array:
        raise NotImplementedError

    def _adjust(self, claims: dict[str, pc.Claim], principal: float) -> dict[str, pc.Claim]:
        return claims

    def _maturity_values(self, **choice: float) -> dict[str, pc.Estimate]:
        raise NotImplementedError

    def _risk_neutral_switch_rate(self) -> pc.Array:
        return self.switch_rate * [self.jump_risk_premium, 1 / self.jump_risk_premium]

    def problem(self, **choice: float) -> pc.Problem:
        principal, schedule = float(choice.get("principal", self.principal)), self._schedule(**choice)
        economy, par = schedule.economy, self.coupon_rate == "par"
        volatility = np.hypot(self.systematic_volatility, self.idiosyncratic_volatility)[economy]
        growth = self.growth - self.systematic_volatility * self.risk_price
        cash_flow = pc.GeometricBrownian(growth[economy], volatility, name="cash_flow")
        regimes = pc.Regimes(self.regime_names(), generator=self._generator(self._risk_neutral_switch_rate(), **choice))
        exponent = self.liquidity_slope[economy] * schedule.liquidity_maturity
        if (exponent * (self.liquidity_level[economy] > 0)).max() > 35:
            raise pc.InputError(
                "maturity is so long that the non-default spread of eq. 7 explodes; lower liquidity_slope"
            )
        claims = rollover_claims(
            cash_flow,
            regimes,
            rate=self.rate[economy],
            liquidity_spread=self.liquidity_level[economy] * np.expm1(np.minimum(exponent, 35)),  # eq. 7
            rollover=schedule.rollover,
            recovery=self.recovery[economy],
            tax=self.tax,
            coupon=lambda s: principal * (s.coupon_rate if par else self.coupon_rate),
            principal=principal,
        )
        at_par = pc.Unknown(lambda s: s.value("debt", at=self.cash_flow, regime=0) / principal - 1, guess=0.05)
        physical = pc.Physical(
            pc.GeometricBrownian(self.growth[economy], volatility, name="cash_flow"),
            generator=self._generator(self.switch_rate, **choice),
        )
        return pc.Problem(
            cash_flow,
            regimes,
            claims=self._adjust(claims, principal),
            lower=pc.ChosenBy("equity"),
            scalars={"coupon_rate": at_par} if par else None,
            physical=physical,
        )

    def values(self, request: pc.Request) -> pc.Values:
        def firm_value(**choice: float) -> pc.Estimate:  # eq. 14
            solution = request.solve(self.problem(**choice), at=self.cash_flow, tighter=100)
            return (solution["debt"](self.cash_flow) + solution["equity"](self.cash_flow))[0]

        start = self._maturity_starts()
        bounds = {name: (1.1 if name == "maturity" else 0.1, 25.0) for name in start}
        if self.principal == "optimal":
            problem = self.problem(principal=1.0, **start)
            unlevered = pc.perpetuity(
                problem.state, problem.regimes, discount=self.rate[self._schedule(**start).economy]
            )  # type: ignore[arg-type]
            start["principal"] = 0.2 * float(unlevered[0]) * self.cash_flow
        if not start:
            return sized(self._report(request), float(self.principal))
        return at_optimum(
            pc.maximise(firm_value, start, bounds=bounds), lambda **choice: self._report(request, **choice)
        )

    def _report(self, request: pc.Request, **choice: float) -> dict[str, pc.Estimate]:
        at, horizons, economy = request.at, request.horizons, self._schedule(**choice).economy
        solution = request.solve(
            self.problem(**choice), at=[*at, self.cash_flow], tighter=3 * tighter_for_curves(request)
        )
        values = {"principal": pc.Estimate(choice["principal"])} if "principal" in choice else {}
        values |= self._maturity_values(**choice)
        if self.coupon_rate == "par":
            values["coupon_rate"] = solution.scalar("coupon_rate")
        values |= firm_values(solution, request) | {"sharpe_ratio": solution.sharpe_ratio("equity", at)}
        if len(horizons):
            values["default_probability_p"] = solution.default_probability(horizons, at, measure="p")
            values["credit_spread"] = solution.par_spread(
                horizons, at, rate=self.rate[economy], recovery=self.bond_recovery[economy]
            )
        return values


class ChenXuYang(_ChenXuYangFirm):
    """Chen, Xu and Yang (2012): rollover debt whose maturity differs between a good and a bad regime.

    Choices are made in regime G, at the current cash flow.
    """

    name = "chen-xu-yang"

    maturity: pc.PerRegime | Literal["optimal"] = pc.parameter(
        [5.5, 5.0], "1 / m: the average maturity of all the debt", at_least=0.001, at_most=1000
    )

    def regime_names(self) -> tuple[str, ...]:
        return "G", "B"

    def _maturities(self, **choice: float) -> pc.Array:
        return (
            np.array([choice["maturity_G"], choice["maturity_B"]]) if isinstance(self.maturity, str) else self.maturity
        )

    def _maturity_starts(self) -> dict[str, float]:
        return {"maturity_G": 4.0, "maturity_B": 4.0} if isinstance(self.maturity, str) else {}

    def _schedule(self, **choice: float) -> _Schedule:
        return _Schedule([0, 1], 1 / self._maturities(**choice), self._maturities(**choice))

    def _generator(self, switch_rate: pc.Array, **choice: float) -> pc.Array:
        return switch_rate[:, None] * [[-1, 1], [1, -1]]

    def _maturity_values(self, **choice: float) -> dict[str, pc.Estimate]:
        """Eq. 6: the maturity that new debt must have in B for all the debt to average 1 / m_B there."""
        good, bad = maturities = self._maturities(**choice)
        inherited = self.switch_rate[1] * good * math.log1p(1 / (good * self.switch_rate[1]))
        new_rollover = (1 / bad - inherited / good) / (1 - inherited)
        values = {"maturity": pc.Estimate(maturities, 0.0, ("regime",))} if isinstance(self.maturity, str) else {}
        issued = [good, 1 / new_rollover if new_rollover > 0 else math.nan]
        return values | {"issue_maturity": pc.Estimate(issued, 0.0, ("regime",))}


class ChenXuYangLumpy(_ChenXuYangFirm):
    """Chen, Xu and Yang (2012), Section 2.3: no debt matures in G0 and B0, and all of it does in G1 and B1.

    On a switch from B1 to G0 the firm buys its debt back: at its "market" value, at "face" value, or as
    "printed" in eqs. A.1 and A.3, where equity pays the face but the old bond gets its market value.
    """

    name = "chen-xu-yang-lumpy"

    maturity: float | Literal["optimal"] = pc.parameter(
        5.5, "T: the length of the maturity cycle", above=1, at_most=1000
    )
    buyback: Literal["market", "face", "printed"] = pc.parameter("market", "the price at which debt is bought back")

    def regime_names(self) -> tuple[str, ...]:
        return "G0", "G1", "B0", "B1"

    def _maturity_starts(self) -> dict[str, float]:
        return {"maturity": 4.0} if self.maturity == "optimal" else {}

    def _schedule(self, **choice: float) -> _Schedule:
        cycle = float(choice.get("maturity", self.maturity))
        return _Schedule([0, 0, 1, 1], np.array([0.0, 1, 0, 1]), np.array([cycle, 1, cycle, 1]))

    def _generator(self, switch_rate: pc.Array, **choice: float) -> pc.Array:
        (slump, recover), ripen = switch_rate, 1 / (float(choice.get("maturity", self.maturity)) - 1)
        rates = np.array([[0, ripen, slump, 0], [1, 0, 0, slump], [recover, 0, 0, ripen], [recover, 0, 0, 0]])  # eq. 15
        return rates - np.diag(rates.sum(axis=1))

    def _adjust(self, claims: dict[str, pc.Claim], principal: float) -> dict[str, pc.Claim]:
        buyback_rate = np.array([0, 0, 0, self._risk_neutral_switch_rate()[1]])

        def with_gain(claim: pc.Claim, sign: int) -> pc.Claim:
            def flow(s: pc.State) -> pc.Array:
                return claim.flow(s) + sign * buyback_rate * (s.value("debt", regime="G0") - principal)  # type: ignore[operator]

            return replace(claim, flow=flow)

        return {
            "debt": with_gain(claims["debt"], -1) if self.buyback == "face" else claims["debt"],
            "equity": with_gain(claims["equity"], 1) if self.buyback != "market" else claims["equity"],
        }

    def _maturity_values(self, **choice: float) -> dict[str, pc.Estimate]:
        return {"maturity": pc.Estimate(choice["maturity"])} if "maturity" in choice else {}
