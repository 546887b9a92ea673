"""The models whose only state is leverage (Sections 3.1 and 6.2)."""

import math
from functools import partial

import numpy as np

import pdecredit as pc
from pdecredit.models.feldhutter_schaefer.firm import DefaultCurve, LeveredFirm, asset_volatility

AVERAGE_LOG_GROWTH = 0.0996 - 0.044 - 0.24**2 / 2
"""mu - delta - sigma^2 / 2 for the average firm (Section 3.2)."""


class OneStateFirm(LeveredFirm):
    """Assets follow a geometric Brownian motion (eq. 4); a subclass says how the debt moves."""

    volatility: float = pc.parameter(0.24, "sigma: the volatility of the assets", above=0, at_most=3)
    sharpe_ratio: float = pc.parameter(0.22, "theta: of the assets and of the bonds", at_least=-3, at_most=3)
    equity_volatility: float | None = pc.parameter(
        None, "sigma_E: if given, it is unlevered (Appendix A1) and replaces volatility", above=0, at_most=5
    )
    unlever_at: float | None = pc.parameter(
        None, "the leverage at which equity_volatility was measured, if not the current one", at_least=0, below=1
    )

    def check(self) -> None:
        if self.unlever_at is not None and self.equity_volatility is None:
            raise pc.InputError("unlever_at needs an equity_volatility to unlever")

    def _debt_drift(self) -> tuple[float, float]:
        """The drift of log debt at a leverage of 1, and the rate at which it falls with log leverage."""
        raise NotImplementedError

    def _debt_shocks(self, volatility: float) -> tuple[float, float]:
        """The volatility of log debt and its correlation with the assets, given the assets' volatility."""
        return 0.0, 0.0

    def _leverage_volatility(self, volatility: float) -> float:
        debt, correlation = self._debt_shocks(volatility)
        variance = (volatility - debt) ** 2 + 2 * (1 - correlation) * volatility * debt  # eq. 13
        if variance == 0:
            raise pc.InputError("debt_volatility and debt_correlation cancel all the risk in leverage")
        return math.sqrt(variance)

    def _asset_growth(self, volatility: float) -> float:
        """The physical drift of log assets."""
        return self.rate + self.sharpe_ratio * volatility - self.payout - volatility**2 / 2

    def _jumps(self) -> pc.Jumps | None:
        return None

    def _jump_moments(self) -> tuple[float, float]:
        """What jumps add to the mean and the variance of log debt, a year."""
        return 0.0, 0.0

    def _asset_volatility(self, leverage: pc.Array) -> pc.Array:
        if self.equity_volatility is None:
            return np.full(leverage.shape, self.volatility)
        measured_at = leverage if self.unlever_at is None else np.full(leverage.shape, self.unlever_at)
        return asset_volatility(self.equity_volatility, measured_at)

    def _own_volatility(self) -> float:
        return float(self._asset_volatility(np.array(self.leverage)))

    def problem(self, volatility: float | None = None) -> pc.Problem:
        volatility = self._own_volatility() if volatility is None else volatility
        (debt_growth, reversion), spread = self._debt_drift(), self._leverage_volatility(volatility)
        asset_growth = self._asset_growth(volatility)

        def leverage(risk_premium: float) -> pc.GeometricBrownian:  # eqs. 37 and 40
            level = debt_growth - asset_growth + risk_premium + spread**2 / 2
            growth = (lambda s: level - reversion * np.log(s.x)) if reversion else level
            return pc.GeometricBrownian(growth, spread, jumps=self._jumps(), name="leverage")

        return pc.Problem(
            leverage(self.sharpe_ratio * spread), upper=1 / self.default_ratio, physical=pc.Physical(leverage(0.0))
        )

    def values(self, request: pc.Request) -> pc.Values:
        def curves(volatility: float) -> dict[str, DefaultCurve]:
            solution = request.solve(self.problem(volatility))
            return {"q": solution.default_probability, "p": partial(solution.default_probability, measure="p")}

        if self.equity_volatility is None:
            shared = curves(self.volatility)
            return self._report(request, self._curves(shared, request.at, request.horizons), shared)
        # Each leverage unlevers to its own volatility, and so needs its own solve.
        volatilities = self._asset_volatility(request.at)
        values = {"asset_volatility": pc.Estimate(volatilities, 0.0, ("at",))}
        for volatility in np.unique(volatilities).tolist():
            rows = volatilities == volatility
            for name, found in self._curves(curves(volatility), request.at[rows], request.horizons).items():
                empty = np.zeros((2, len(request.at), len(request.horizons)))
                whole = values.setdefault(name, pc.Estimate(empty[0], empty[1], found.axes))
                whole.value[rows], whole.error[rows] = found.value, found.error
        return self._report(request, values, curves(float(volatilities[0])))


class BlackCox(OneStateFirm):
    """Black and Cox (1976): debt grows at a constant rate (Feldhütter and Schaefer 2023, eq. 8).

    The baseline is the paper's BC. Its BC-0G has debt_growth = 0 and default_ratio = 0.8614.
    """

    name = "black-cox"

    default_ratio: float = pc.parameter(0.7315, "d: assets over debt at default", at_least=0.001, at_most=1000)
    debt_growth: float = pc.parameter(0.043, "gamma: the growth rate of the debt", at_least=-1, at_most=1)

    def _debt_drift(self) -> tuple[float, float]:
        return self.debt_growth, 0.0


class CollinDufresneGoldstein(OneStateFirm):
    """Collin-Dufresne and Goldstein (2001): debt drifts towards a target (Feldhütter and Schaefer 2023, eq. 9)."""

    name = "collin-dufresne-goldstein"

    default_ratio: float = pc.parameter(0.9978, "d: assets over debt at default", at_least=0.001, at_most=1000)
    mean_reversion: float = pc.parameter(0.1732, "lambda: the speed of adjustment", at_least=0, at_most=20)
    target: float = pc.parameter(-1.0007, "nu: the log leverage at which debt is level", at_least=-50, at_most=50)
    average_leverage: float | None = pc.parameter(
        None, "the firm's own geometric mean leverage: if given, it sets the target (footnote 14)", above=0, at_most=100
    )
    debt_volatility: float = pc.parameter(0.0, "sigma_k: 0 in this model", at_least=0, at_most=0)
    debt_correlation: float = pc.parameter(0.0, "rho: no effect in this model", at_least=-1, at_most=1)
    debt_jump_rate: float = pc.parameter(0.0, "eta: 0 in this model", at_least=0, at_most=0)
    debt_jump_mean: float = pc.parameter(0.0, "xi: no effect in this model", at_least=-5, at_most=5)
    debt_jump_volatility: float = pc.parameter(0.0, "zeta: no effect in this model", at_least=0, at_most=3)

    def _debt_drift(self) -> tuple[float, float]:
        if self.average_leverage is None:
            return self.mean_reversion * self.target, self.mean_reversion
        return self.mean_reversion * math.log(self.average_leverage) + AVERAGE_LOG_GROWTH, self.mean_reversion


class StochasticDebt(CollinDufresneGoldstein):
    """Feldhütter and Schaefer (2023): debt drifts towards a target, with shocks (eq. 10) and jumps (eq. 27).

    Jumps are not compensated, and are the same under both measures.
    """

    name = "stochastic-debt"

    default_ratio: float = pc.parameter(0.7322, "d: assets over debt at default", at_least=0.001, at_most=1000)
    mean_reversion: float = pc.parameter(0.1814, "lambda: the speed of adjustment", at_least=0, at_most=20)
    target: float = pc.parameter(-1.0046, "nu: the log leverage at which debt is level", at_least=-50, at_most=50)
    debt_volatility: float = pc.parameter(0.2706, "sigma_k: the volatility of log debt", at_least=0, at_most=3)
    debt_volatility_ratio: float | None = pc.parameter(
        None, "kappa: if given, debt_volatility is this times the assets' (eq. 14)", at_least=0, at_most=20
    )
    debt_correlation: float = pc.parameter(-0.1868, "rho: between shocks to debt and assets", at_least=-1, at_most=1)
    debt_jump_rate: float = pc.parameter(0.0, "eta: jumps in debt a year", at_least=0, at_most=50)
    debt_jump_mean: float = pc.parameter(0.0, "xi: the mean jump in log debt", at_least=-5, at_most=5)
    debt_jump_volatility: float = pc.parameter(0.0, "zeta: the standard deviation of a jump", at_least=0, at_most=3)

    def _debt_shocks(self, volatility: float) -> tuple[float, float]:
        ratio = self.debt_volatility_ratio
        return self.debt_volatility if ratio is None else ratio * volatility, self.debt_correlation

    def _jumps(self) -> pc.Jumps | None:
        if self.debt_jump_rate == 0 or self.debt_jump_mean == self.debt_jump_volatility == 0:
            return None
        return pc.Jumps(self.debt_jump_rate, pc.Normal(self.debt_jump_mean, self.debt_jump_volatility))

    def _jump_moments(self) -> tuple[float, float]:
        rate, mean = self.debt_jump_rate, self.debt_jump_mean
        return rate * mean, rate * (mean**2 + self.debt_jump_volatility**2)
