"""How debt grows in the one-state models, under the physical measure (Appendix B)."""

import math

import numpy as np
from numpy.typing import ArrayLike

import pdecredit as pc
from pdecredit.models.feldhutter_schaefer.diffusions import OneStateFirm
from pdecredit.models.feldhutter_schaefer.fit import numbers


def require_one_state(model: object) -> None:
    if not isinstance(model, OneStateFirm):
        given = f"the class {model.__name__}" if isinstance(model, type) else f"a {type(model).__name__}"
        raise pc.InputError(f"model must be BlackCox(), CollinDufresneGoldstein() or StochasticDebt(), not {given}")


def _decayed(rate: float, times: pc.Array) -> pc.Array:
    """The integral of exp(-rate * t) up to each time."""
    return -np.expm1(-rate * times) / rate if rate else times


def expected_debt_growth(model: OneStateFirm, horizons: ArrayLike, at: ArrayLike | None = None) -> pc.Array:
    """The expected log of future over current debt (eq. 43), by (leverage `at`, horizon). Default is ignored."""
    require_one_state(model)
    times = numbers(horizons, "horizons", above=0)
    levels = numbers(model.leverage if at is None else at, "at", above=0)
    growth, reversion = model._debt_drift()
    assets = model._asset_growth(model._own_volatility())
    drift = growth - assets - reversion * np.log(levels) + model._jump_moments()[0]
    return np.multiply.outer(drift, _decayed(reversion, times)) + assets * times


def debt_growth_gap(model: OneStateFirm, horizons: ArrayLike, shock_horizon: float = 3.0) -> pc.Array:
    """Log debt growth if the return over `shock_horizon` years is above its median, less that if below (eq. 55)."""
    require_one_state(model)
    volatility = model._own_volatility()
    debt, correlation = model._debt_shocks(volatility)
    times, shock = numbers(horizons, "horizons", above=0), float(numbers(shock_horizon, "shock_horizon", above=0))
    reversion, overlap = model._debt_drift()[1], np.minimum(times, shock)
    lasting = np.exp(-reversion * (times - overlap)) * _decayed(reversion, overlap)
    return math.sqrt(8 / (math.pi * shock)) * ((debt * correlation - volatility) * lasting + volatility * overlap)


def debt_asset_correlation(model: OneStateFirm, horizons: ArrayLike) -> pc.Array:
    """The correlation of changes in log debt and log assets over each horizon (eq. 58); NaN if debt has no risk.

    The variance of debt includes its response to the assets, which the printed eq. 57 leaves out.
    """
    require_one_state(model)
    times, volatility = numbers(horizons, "horizons", above=0), model._own_volatility()
    (debt, correlation), reversion = model._debt_shocks(volatility), model._debt_drift()[1]
    jumps = model._jump_moments()[1]
    if not (debt or reversion or jumps):
        return np.full(times.shape, np.nan)
    leverage = model._leverage_volatility(volatility) ** 2 + jumps
    shared, assets = (debt * correlation - volatility) * volatility * _decayed(reversion, times), volatility**2 * times
    return (shared + assets) / np.sqrt(assets * (leverage * _decayed(2 * reversion, times) + assets + 2 * shared))


def bond_sharpe_ratio(
    model: OneStateFirm, *, market_sharpe_ratio: float, asset_correlation: float, residual_correlation: ArrayLike
) -> pc.Array:
    """A bond's Sharpe ratio under the CAPM (eq. 26), from diffusive risk alone.

    The correlations are those of the market with the assets, and with the part of the shock to debt that is
    independent of the assets.
    """
    require_one_state(model)
    if model._jumps() is not None:
        raise pc.InputError("eq. 26 has no jumps; set debt_jump_rate to 0")
    market, assets = (
        numbers(market_sharpe_ratio, "market_sharpe_ratio"),
        numbers(asset_correlation, "asset_correlation"),
    )
    residual = numbers(residual_correlation, "residual_correlation")
    if (np.hypot(assets, residual) > 1 + 1e-12).any():
        raise pc.InputError("the squares of asset_correlation and residual_correlation must sum to at most 1")
    volatility = model._own_volatility()
    debt, correlation = model._debt_shocks(volatility)
    exposure = (volatility - debt * correlation) * assets - debt * math.sqrt(1 - correlation**2) * residual
    return exposure / model._leverage_volatility(volatility) * market
