"""Leland's firm with a square-root variance of the assets, after Du, Elkamhi and Ericsson (2019)."""

import math

import numpy as np

import pdecredit as pc
from pdecredit.models._descriptions import DESCRIPTIONS
from pdecredit.models._shared import firm_values, sized, solve_with_default


class LelandStochasticVolatility(pc.Model):
    """After Du, Elkamhi and Ericsson (2019): rollover debt and optimal default, with stochastic asset variance.

    The variance's parameters are risk-neutral. The two prices of risk change only the physical default curve.
    """

    name = "leland-stochastic-volatility"
    state = "asset_value"
    default_tol = 1e-4
    descriptions = DESCRIPTIONS

    asset_value: float = pc.parameter(100.0, "V: the value of the unlevered assets", above=0)
    rate: float = pc.parameter(0.05, "r: the riskless rate", above=0, at_most=1)
    payout: float = pc.parameter(0.04, "delta: the share of the assets paid out a year", at_least=0, at_most=1)
    tax: float = pc.parameter(0.15, "tau: the tax rate at which coupons are deducted", at_least=0, below=1)
    recovery: float = pc.parameter(0.6, "1 - alpha: the share of the assets that debt recovers", at_least=0, at_most=1)
    coupon: float = pc.parameter(3.0, "C: the coupon a year", at_least=0)
    principal: float = pc.parameter(50.0, "P: the face value of all the debt", above=0)
    rollover: float = pc.parameter(0.2, "m: the share of the debt that matures a year", at_least=0, at_most=1000)
    variance: float = pc.parameter(0.0441, "A: the current variance of the assets", at_least=0, at_most=9)
    variance_reversion: float = pc.parameter(4.0, "kappa: the variance's mean reversion", at_least=0, at_most=50)
    long_run_variance: float = pc.parameter(0.0441, "theta: the level to which it reverts", at_least=0, at_most=9)
    variance_volatility: float = pc.parameter(0.3, "sigma_A: dA has sigma_A sqrt(A) dW", at_least=0, at_most=5)
    variance_correlation: float = pc.parameter(-0.15, "rho: of the shocks that scale with sqrt(A)", above=-1, below=1)
    idiosyncratic_volatility: float = pc.parameter(
        0.0, "sigma_0: that of a further, unpriced shock to the assets", at_least=0, at_most=3
    )
    asset_risk_price: float = pc.parameter(
        1.0, "lambda_V: the assets' excess return is lambda_V A", at_least=-50, at_most=50
    )
    variance_risk_price: float = pc.parameter(
        -3.0, "lambda_A: the variance's physical drift is higher by lambda_A sigma_A A", at_least=-50, at_most=50
    )

    def check(self) -> None:
        if not (self.coupon or self.rollover):
            raise pc.InputError("coupon and rollover are both 0, so the debt is never paid anything")
        if not (self.idiosyncratic_volatility or self._variance_lasts()):
            raise pc.InputError(
                "the variance ends at 0 and stays there, and idiosyncratic_volatility is 0, so the assets lose all "
                "their risk; make variance_reversion and long_run_variance positive"
            )
        if self.variance_risk_price * self.variance_volatility > self.variance_reversion:
            raise pc.InputError(
                "variance_risk_price times variance_volatility exceeds variance_reversion, "
                "so the variance explodes under the physical measure"
            )

    def _variance_lasts(self) -> bool:
        if self.variance_reversion:
            return self.long_run_variance > 0
        return self.variance > 0 and not self.variance_volatility

    def problem(self) -> pc.Problem:
        def dividend(s: pc.State) -> pc.Array:
            rollover_gain = self.rollover * (s.debt - self.principal)
            return self.payout * s.x - (1 - self.tax) * self.coupon + rollover_gain

        def correlation(s: pc.State) -> pc.Array:
            return self.variance_correlation * np.sqrt(s.variance) / self._volatility(s)

        debt = pc.Claim(discount=self.rate + self.rollover, flow=self._service, at_lower=lambda s: self.recovery * s.x)
        return pc.Problem(
            self._states(0.0, 0.0),
            correlation=correlation if self.idiosyncratic_volatility else self.variance_correlation,
            claims={"debt": debt, "equity": pc.Claim(discount=self.rate, flow=dividend, far_slope=1)},
            lower=pc.ChosenBy("equity"),
            physical=pc.Physical(self._states(self.asset_risk_price, self.variance_risk_price)),
        )

    @property
    def _service(self) -> float:
        return self.coupon + self.rollover * self.principal

    def _volatility(self, s: pc.State) -> pc.Array:
        return np.sqrt(self.idiosyncratic_volatility**2 + s.variance)

    def _states(self, asset_risk_price: float, variance_risk_price: float) -> list[pc.Diffusion]:
        premium = variance_risk_price * self.variance_volatility
        assets = pc.GeometricBrownian(
            lambda s: self.rate - self.payout + asset_risk_price * s.variance,
            self._volatility,
            start=self.asset_value,
            name="asset_value",
        )
        variance = pc.Diffusion(
            lambda s: self.variance_reversion * (self.long_run_variance - s.variance) + premium * s.variance,
            lambda s: self.variance_volatility * np.sqrt(s.variance),
            limits=(0, math.inf),
            start=self.variance,
            name="variance",
        )
        return [assets, variance]

    def values(self, request: pc.Request) -> pc.Values:
        riskless = self._service / (self.rate + self.rollover)
        solution = solve_with_default(request, self.problem(), request.at, 1.0, boundary_guess=riskless)
        values = firm_values(solution, request)
        debt = values["debt"] * np.where(request.at > solution.lower.value, 1.0, np.nan)
        values["yield_spread"] = pc.propagate(lambda price: self._service / price - self.rollover - self.rate, debt)
        if len(request.horizons):
            values["default_probability_p"] = solution.default_probability(request.horizons, request.at, measure="p")
        return sized(values, riskless)
