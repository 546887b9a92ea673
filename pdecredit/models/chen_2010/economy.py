"""Prices of risk by regime, and the change of measure that they give. Equations are Chen's (2010)."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import pdecredit as pc
from pdecredit.arrays import checked_number
from pdecredit.models.chen_2010.chain import long_run_risk_chain


class CashFlow(NamedTuple):
    """A nominal cash flow: its risk-neutral `state`, its `physical` measure, and the `correlation` of its
    Brownian shock with the part that all firms share."""

    state: pc.GeometricBrownian
    physical: pc.Physical
    correlation: pc.Array


class Economy:
    """A real discount factor with a short rate, a price of Brownian risk, and a jump at each switch (eq. 5).

    `regimes` is the physical chain, and `jump_premium[i][j]` the risk-neutral rate of a switch over the physical
    one. `inflation_correlation` is between the shocks to the price index and to output (eq. 8). `rate` is the
    nominal short rate (eq. 9), and `risk_neutral` the chain to price with (eq. 17).
    """

    def __init__(
        self,
        regimes: pc.Regimes,
        *,
        real_rate: ArrayLike,
        risk_price: ArrayLike,
        jump_premium: ArrayLike = 1.0,
        inflation: float = 0.0,
        inflation_volatility: float = 0.0,
        inflation_correlation: float = 0.0,
    ) -> None:
        count = len(_chain(regimes))
        self.regimes = regimes
        self.real_rate = _per_regime(real_rate, count, "real_rate")
        self.risk_price = _per_regime(risk_price, count, "risk_price")
        try:
            self.jump_premium = np.array(np.broadcast_to(np.asarray(jump_premium, dtype=float), (count, count)))
        except (TypeError, ValueError):
            raise pc.InputError(f"jump_premium must be a number or a {count} by {count} table") from None
        if not ((self.jump_premium > 0) & (self.jump_premium < math.inf)).all():
            raise pc.InputError("jump_premium must be finite and above 0")
        self.inflation = checked_number("inflation", inflation)
        volatility = checked_number("inflation_volatility", inflation_volatility, 0.0)
        correlation = checked_number("inflation_correlation", inflation_correlation, -1.0, 1.0)
        self._priced, self._unpriced = volatility * correlation, volatility * math.sqrt(1 - correlation**2)
        self.rate = self.real_rate + self.inflation - volatility**2 - self._priced * self.risk_price
        rates = regimes.generator * self.jump_premium * (1 - np.eye(count))
        self.risk_neutral = pc.Regimes(regimes.names, generator=rates - np.diag(rates.sum(axis=1)))

    def cash_flow(
        self,
        *,
        growth: ArrayLike,
        systematic_volatility: ArrayLike,
        idiosyncratic_volatility: ArrayLike,
        jumps: pc.Jumps | None = None,
        name: str = "cash_flow",
    ) -> CashFlow:
        """The nominal counterpart of a real cash flow with these physical moments (eqs. 13 to 16).

        `jumps` are the firm's own risk, so they are the same under both measures. The drift makes up for their mean,
        which leaves `growth` the expected growth, and the unlevered value as it was.
        """
        count = len(self.regimes)
        real = _per_regime(systematic_volatility, count, "systematic_volatility")
        own = _per_regime(idiosyncratic_volatility, count, "idiosyncratic_volatility")
        if own.min() < 0:
            raise pc.InputError(f"idiosyncratic_volatility must not be negative, but is {idiosyncratic_volatility!r}")
        nominal = _per_regime(growth, count, "growth") + self.inflation + real * self._priced
        if jumps is not None:
            if not isinstance(jumps, pc.Jumps):
                raise pc.InputError(f"jumps must be a Jumps, not a {type(jumps).__name__}")
            nominal = nominal - _per_regime(jumps.rate, count, "the rate of jumps") * jumps.size.mean_growth
        systematic = real + self._priced
        shared = np.hypot(systematic, self._unpriced)
        volatility = np.hypot(shared, own)
        premium = systematic * (self.risk_price + self._priced) + self._unpriced**2
        physical = pc.GeometricBrownian(nominal, volatility, jumps=jumps, name=name)
        return CashFlow(
            pc.GeometricBrownian(nominal - premium, volatility, jumps=jumps, name=name),
            pc.Physical(physical, generator=self.regimes.generator),
            shared / np.maximum(volatility, 1e-300),
        )


class EpsteinZinEconomy(Economy):
    """The economy of a household with recursive utility that consumes output (Proposition 1).

    Output has the real `growth` and `volatility` of each regime. Without `regimes`, all three are those of a
    nine-regime chain fitted to Chen (2010). `elasticity` is that of intertemporal substitution.
    """

    def __init__(
        self,
        regimes: pc.Regimes | None = None,
        *,
        growth: ArrayLike | None = None,
        volatility: ArrayLike | None = None,
        risk_aversion: float = 7.5,
        elasticity: float = 1.5,
        time_preference: float = 0.015,
        inflation: float = 0.036,
        inflation_volatility: float = 0.014,
        inflation_correlation: float = -0.12,
    ) -> None:
        if regimes is None:
            generator, fitted_growth, fitted_volatility = long_run_risk_chain()
            regimes, growth = pc.Regimes(generator=generator), fitted_growth if growth is None else growth
            volatility = fitted_volatility if volatility is None else volatility
        if growth is None or volatility is None:
            raise pc.InputError("with your own regimes, give the growth and the volatility of output in each")
        generator = _chain(regimes).generator
        self.growth = _per_regime(growth, len(regimes), "growth")
        self.volatility = _per_regime(volatility, len(regimes), "volatility")
        if self.volatility.min() < 0:
            raise pc.InputError(f"volatility must not be negative, but is {volatility}")
        aversion, reluctance = (
            checked_number("risk_aversion", risk_aversion, 0.0),
            1 / checked_number("elasticity", elasticity, 1e-6),
        )
        impatience = checked_number("time_preference", time_preference, 1e-9)
        certain_growth = self.growth - aversion * self.volatility**2 / 2
        with np.errstate(all="ignore"):
            utility = _log_utility(regimes, certain_growth, aversion, reluctance, impatience)
            premium = np.exp((reluctance - aversion) * (utility - utility[:, None]))  # eq. A8
        if not (np.isfinite(premium) & (premium > 0)).all():
            raise pc.InputError("risk_aversion is so high that the premium on a switch of regime overflows")
        real_rate = (  # eq. A6
            impatience * (1 - (reluctance - aversion) * _power(-utility, 1 - reluctance))
            + aversion * (self.growth - (1 + aversion) * self.volatility**2 / 2)
            - (generator * (premium - 1)).sum(axis=1)
        )
        super().__init__(
            regimes,
            real_rate=real_rate,
            risk_price=aversion * self.volatility,
            jump_premium=premium,
            inflation=inflation,
            inflation_volatility=inflation_volatility,
            inflation_correlation=inflation_correlation,
        )

    def moments(self, *, growth_exposure: float = 3.0, volatility_ratio: float = 4.5) -> dict[str, float]:
        """Table I: real, instantaneous moments of the short rate and the market, over the long-run distribution.

        As in Bansal and Yaron (2004), dividends have output's mean growth in logs. That growth swings
        `growth_exposure` times as widely, and they get `volatility_ratio` times output's shock.
        """
        shares, generator = self.regimes.stationary(), self.regimes.generator
        in_logs = self.growth - self.volatility**2 / 2
        mean, volatility = shares @ in_logs, checked_number("volatility_ratio", volatility_ratio) * self.volatility
        growth = mean + checked_number("growth_exposure", growth_exposure) * (in_logs - mean) + volatility**2 / 2
        dividends = pc.GeometricBrownian(growth - volatility * self.risk_price, np.abs(volatility))
        price = pc.perpetuity(dividends, self.risk_neutral, discount=self.real_rate)
        jump = price / price[:, None] - 1
        premium = volatility * self.risk_price + ((generator - self.risk_neutral.generator) * jump).sum(axis=1)
        risk = np.sqrt(volatility**2 + (generator * jump**2).sum(axis=1))

        def deviation(values: pc.Array) -> float:
            return math.sqrt(shares @ (values - shares @ values) ** 2)

        return {
            "equity_premium": float(shares @ premium),
            "real_rate": float(shares @ self.real_rate),
            "market_volatility": float(shares @ risk),
            "real_rate_volatility": deviation(self.real_rate),
            "sharpe_ratio": float(shares @ (premium / np.maximum(risk, 1e-300))),
            "price_dividend_ratio": float(shares @ price),
            "log_price_dividend_volatility": deviation(np.log(price)),
        }


def _power(logs: pc.Array, exponent: float) -> pc.Array:
    """(exp(exponent * logs) - 1) / exponent, which is `logs` in the limit of log utility."""
    return np.expm1(exponent * logs) / exponent if exponent else logs


def _log_utility(
    regimes: pc.Regimes, growth: pc.Array, aversion: float, reluctance: float, impatience: float
) -> pc.Array:
    """The log of h in eq. A4, which is divided through so that it holds at a risk aversion or elasticity of 1."""
    from scipy.optimize import root

    generator, curvature, substitution = regimes.generator, 1 - aversion, 1 - reluctance
    if abs(curvature) > 1e-6:
        long_run = np.linalg.eigvals(generator + np.diag(curvature * growth)).real.max() / curvature
    else:
        long_run = float(regimes.stationary() @ growth)
    if impatience <= substitution * long_run:
        raise pc.InputError(
            f"utility is infinite: at this elasticity, risk_aversion and growth, time_preference must be above "
            f"{substitution * long_run:.6g}, not {impatience:g}"
        )

    def residual(utility: pc.Array) -> tuple[pc.Array, pc.Array]:
        gaps = np.where(generator > 0, utility - utility[:, None], 0.0)
        switches = np.where(generator > 0, generator * np.exp(curvature * gaps), 0.0)
        own = impatience * np.exp(-substitution * utility) + switches.sum(axis=1)
        flow = impatience * _power(-utility, substitution) + growth
        return flow + (generator * _power(gaps, curvature)).sum(axis=1), switches - np.diag(own)

    level = -math.log1p(-substitution * long_run / impatience) / substitution if substitution else long_run / impatience
    for method in ("hybr", "lm"):
        utility = root(residual, np.full(len(growth), level), jac=True, method=method, tol=1e-14).x
        if np.abs(residual(utility)[0]).max() < 1e-13 * (1 + np.abs(generator).max()) * (1 + abs(level)):
            return np.asarray(utility)
    raise pc.SolveError("no finite utility was found in every regime; raise time_preference or lower risk_aversion")


def _chain(regimes: Any) -> pc.Regimes:
    if not isinstance(regimes, pc.Regimes):
        raise pc.InputError(f"regimes must be a Regimes, not a {type(regimes).__name__}")
    return regimes


def _per_regime(value: Any, count: int, what: str) -> pc.Array:
    regimes = pc.Regimes(generator=np.zeros((count, count)))
    return pc.Problem(pc.Diffusion(0.0, 0.0), regimes).per_regime(value, what)
