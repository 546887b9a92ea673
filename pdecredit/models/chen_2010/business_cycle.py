"""The calibrated firm of Chen (2010), in an economy with long-run risk. Tables II and III give the baseline."""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np

import pdecredit as pc
from pdecredit.models._shared import spread_curve
from pdecredit.models.chen_2010.economy import Economy, EpsteinZinEconomy
from pdecredit.models.chen_2010.firm import RestructuringFirm

_FITTED_REGIMES, _FITTED_REFERENCE = 9, 4


class Fundamentals(NamedTuple):
    """The economy and the firm in each regime. `growth` and `systematic_volatility` are real and physical,
    `unlevered` is the pre-tax value of a cash flow of 1, and `correlation` is with the shocks common to all firms."""

    economy: Economy
    cash_flow: pc.GeometricBrownian
    physical: pc.Physical
    correlation: pc.Array
    growth: pc.Array
    systematic_volatility: pc.Array
    recovery: pc.Array
    unlevered: pc.Array


class Chen2010(RestructuringFirm):
    """Chen (2010): dynamic capital structure over nine regimes of growth and volatility, with Epstein-Zin prices.

    The paper does not print its generator; the default one is fitted. The inflation parameters are unconfirmed.
    """

    name = "chen-2010"

    time_preference: float = pc.parameter(0.015, "rho: the household's rate of time preference", above=0, at_most=1)
    risk_aversion: float = pc.parameter(7.5, "gamma: its relative risk aversion", at_least=0, at_most=100)
    elasticity: float = pc.parameter(1.5, "psi: its elasticity of intertemporal substitution", at_least=0.01)
    generator: pc.Generator | None = pc.parameter(None, "physical switching rates; by default the fitted nine regimes")
    output_growth: pc.PerRegime | None = pc.parameter(None, "theta_m, for your own generator", at_least=-1, at_most=1)
    output_volatility: pc.PerRegime | None = pc.parameter(None, "sigma_m, likewise", at_least=0, at_most=1)
    reference_regime: str | int | None = pc.parameter(
        None, 'the regime whose value the restructuring ratios maximise: "5", or the first of your own'
    )
    market_sharpe_ratio: float | None = pc.parameter(
        None, "eta: give it to remove the business cycle, as in Table IV", at_least=0, at_most=3
    )
    real_rate: float = pc.parameter(0.015, "r: the real rate when there is no business cycle", at_least=-0.2, at_most=1)
    inflation: float = pc.parameter(0.036, "pi: expected inflation", at_least=-0.2, at_most=1)
    inflation_volatility: float = pc.parameter(0.014, "sigma_P: volatility of the price index", at_least=0, at_most=1)
    inflation_correlation: float = pc.parameter(-0.12, "its correlation with output", at_least=-1, at_most=1)
    mean_growth: float = pc.parameter(0.018, "mean theta_f: real growth of the cash flow", at_least=-1, at_most=1)
    growth_exposure: float = pc.parameter(3.0, "a_f: its response to output's growth", at_least=-20, at_most=20)
    systematic_volatility: float = pc.parameter(0.141, "mean sigma_f,m", at_least=0, at_most=3)
    volatility_exposure: float = pc.parameter(4.5, "b_f: its response to output's volatility", at_least=-50, at_most=50)
    idiosyncratic_volatility: float = pc.parameter(0.235, "sigma_f", at_least=0, at_most=3)
    recovery: pc.PerRegime | Literal["rule", "mean"] = pc.parameter(
        "rule", "alpha: eq. 26, its long-run mean, or given shares of the pre-tax value", at_least=0, at_most=1
    )
    recovery_level: float = pc.parameter(0.59, "a_0 of eq. 26")
    recovery_growth: float = pc.parameter(10.12, "a_1, on output's growth; Table III prints the opposite sign")
    recovery_growth_squared: float = pc.parameter(-139.05, "a_2, on its square")
    recovery_volatility: float = pc.parameter(-5.9, "a_3, on output's volatility; Table III prints the opposite sign")
    moments: bool = pc.parameter(False, "also report the moments of Table III, the regime of default and the calls")

    def regime_names(self) -> list[str]:
        count = _FITTED_REGIMES if self.generator is None else len(self.generator)
        return [str(number + 1) for number in range(count if self.market_sharpe_ratio is None else 1)]

    def _reference(self) -> int:
        if self.reference_regime is not None:
            return self._position(self.reference_regime)
        return _FITTED_REFERENCE if self.generator is None and self.market_sharpe_ratio is None else 0

    def check(self) -> None:
        super().check()
        if self.generator is not None and (self.output_growth is None or self.output_volatility is None):
            raise pc.InputError("with your own generator, give output_growth and output_volatility too")
        if self.market_sharpe_ratio is not None:
            if not (self.generator is None and self.output_growth is None and self.output_volatility is None):
                raise pc.InputError(
                    "market_sharpe_ratio removes the cycle, so leave out generator and output's moments"
                )
            if isinstance(self.recovery, str):
                raise pc.InputError("market_sharpe_ratio removes the cycle, so give recovery as a number")

    def fundamentals(self) -> Fundamentals:
        """The prices and the cash flow that these parameters give."""
        inflation = {
            name: getattr(self, name) for name in ("inflation", "inflation_volatility", "inflation_correlation")
        }
        growth, volatility, recovery = (
            np.array([self.mean_growth]),
            np.array([self.systematic_volatility]),
            self.recovery,
        )
        if self.market_sharpe_ratio is not None:
            constant = pc.Regimes(generator=[[0.0]])
            economy = Economy(constant, real_rate=self.real_rate, risk_price=self.market_sharpe_ratio, **inflation)
        else:
            economy = cycle = EpsteinZinEconomy(
                None if self.generator is None else pc.Regimes(generator=self.generator),
                growth=self.output_growth,
                volatility=self.output_volatility,
                risk_aversion=self.risk_aversion,
                elasticity=self.elasticity,
                time_preference=self.time_preference,
                **inflation,
            )
            shares = cycle.regimes.stationary()
            growth = growth + self.growth_exposure * (cycle.growth - shares @ cycle.growth)  # eq. 11
            volatility = volatility + self.volatility_exposure * (cycle.volatility - shares @ cycle.volatility)
            recovery = self._recovery_rule(cycle) if isinstance(recovery, str) else recovery
        state, physical, correlation = economy.cash_flow(
            growth=growth, systematic_volatility=volatility, idiosyncratic_volatility=self.idiosyncratic_volatility
        )
        if not np.all(np.asarray(state.volatility)):
            raise pc.InputError("idiosyncratic_volatility must be above 0 if the cash flow has no other risk")
        try:
            unlevered = pc.perpetuity(state, economy.risk_neutral, discount=economy.rate)
        except pc.InputError as error:
            raise pc.InputError(f"the firm's {error}; lower mean_growth or raise time_preference") from None
        return Fundamentals(economy, state, physical, correlation, growth, volatility, np.asarray(recovery), unlevered)

    def _recovery_rule(self, economy: EpsteinZinEconomy) -> pc.Array:
        slope = self.recovery_growth + self.recovery_growth_squared * economy.growth
        shares = self.recovery_level + slope * economy.growth + self.recovery_volatility * economy.volatility  # eq. 26
        if self.recovery == "mean":
            shares = np.full(len(shares), economy.regimes.stationary() @ shares)
        if (outside := (shares < 0) | (shares > 1)).any():
            raise pc.InputError(
                f"recovery must be between 0 and 1, but recovery_level and the rest of eq. 26 give "
                f"{shares[outside][0]:.3g} in regime {outside.argmax() + 1}"
            )
        return shares

    def problem(self) -> pc.Problem:
        given = self.fundamentals()
        return self._problem(
            given.cash_flow, given.economy.risk_neutral, given.economy.rate, given.recovery, given.physical
        )

    def values(self, request: pc.Request) -> pc.Values:
        given, reference, horizons = self.fundamentals(), self._reference(), request.horizons
        firm, values = self._solve(request, given.unlevered)
        lost = (firm.firm_value - given.recovery * given.unlevered) * firm.default_boundary[reference]
        values["default_loss"] = lost / firm.firm_value[reference]
        values["sharpe_ratio"] = firm.sharpe_ratio()
        if len(horizons):
            values["default_probability_p"] = firm.default_probability(horizons, measure="p")
            values["credit_spread"] = spread_curve(partial(firm.par_spread, rate=given.economy.rate), horizons)
        if self.moments and len(horizons):
            values["default_by_regime_p"] = firm.default_probability_by_regime(horizons, measure="p")[reference]
            values["restructuring_probability_p"] = firm.restructuring_probability(horizons, measure="p")
            values["restructuring_count_p"] = firm.restructuring_count(horizons, measure="p")
        if self.moments:
            values |= _table_three(firm, given, values["debt_recovery"])
        return self._report(request, firm, values)


def _table_three(firm: pc.Restructuring, given: Fundamentals, recovery: pc.Estimate) -> dict[str, pc.Estimate]:
    """Moments over the long-run distribution of regimes. Unlike simulated ones, they are smooth in the parameters."""
    shares = given.economy.regimes.stationary()

    def covariance(first: pc.Estimate, second: pc.Estimate) -> pc.Estimate:
        return ((first - first @ shares) * (second - second @ shares)) @ shares

    found = {
        "ten_year_default_rate": firm.default_probability(10.0, measure="p") @ shares,
        "mean_recovery": recovery @ shares,
    }
    if len(shares) > 1:
        defaults, growth = pc.cross_section(firm).default_rate, pc.Estimate(given.growth)
        spread = found["recovery_deviation"] = covariance(recovery, recovery) ** 0.5
        # A year's growth in profits adds the systematic shock to its expected value.
        growth_variance = covariance(growth, growth) + shares @ given.systematic_volatility**2
        found["recovery_default_correlation"] = covariance(recovery, defaults) / (
            spread * covariance(defaults, defaults) ** 0.5
        )
        found["recovery_growth_correlation"] = covariance(recovery, growth) / (spread * growth_variance**0.5)
    return found
