"""Estimating the debt's dynamics from its average growth (Section 3.2)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import pdecredit as pc
from pdecredit.models.feldhutter_schaefer import published
from pdecredit.models.feldhutter_schaefer.diffusions import BlackCox, OneStateFirm, StochasticDebt
from pdecredit.models.feldhutter_schaefer.fit import Fit, numbers
from pdecredit.models.feldhutter_schaefer.moments import debt_growth_gap, expected_debt_growth, require_one_state


@dataclass(frozen=True, eq=False, kw_only=True)
class DebtGrowthTable:
    """Average log debt `growth`, and its `gap` between firms with high and low returns over `shock_horizon` years.

    Those two and their standard errors have a row for each initial `leverage` and a column for each horizon.
    """

    leverage: ArrayLike
    horizons: ArrayLike
    growth: ArrayLike
    growth_error: ArrayLike
    gap: ArrayLike
    gap_error: ArrayLike
    shock_horizon: float = 3.0

    @classmethod
    def published(cls, smallest_error: float = 0.004) -> "DebtGrowthTable":
        """Tables 1 and 2. Three standard errors are printed as 0.00, and are taken to be `smallest_error`."""
        errors = np.array(published.DEBT_GROWTH_ERROR)
        return cls(
            leverage=np.array([0.1, 0.3, 0.5, 0.7, 0.9]),
            horizons=np.arange(1.0, 11.0),
            growth=np.array(published.DEBT_GROWTH),
            growth_error=np.where(errors == 0, smallest_error, errors),
            gap=np.array(published.HIGH_LESS_LOW),
            gap_error=np.array(published.HIGH_LESS_LOW_ERROR),
        )

    def _stacked(self) -> tuple[pc.Array, pc.Array]:
        """The data and their errors, by (growth or gap, leverage, horizon)."""
        shape = numbers(self.leverage, "leverage", above=0).shape + numbers(self.horizons, "horizons", above=0).shape
        if len(shape) != 2 or 0 in shape:
            raise pc.InputError("leverage and horizons must each be a list of numbers")
        parts = []
        for name in ("growth", "gap", "growth_error", "gap_error"):
            parts.append(numbers(getattr(self, name), name, above=0 if name.endswith("error") else -np.inf))
            if parts[-1].shape != shape:
                raise pc.InputError(f"{name} needs a row for each leverage and a column for each horizon: {shape}")
        return np.array(parts[:2]), np.array(parts[2:])


def fit_debt_dynamics(
    model: OneStateFirm, table: DebtGrowthTable | None = None, *, volatility_ratio: float = 1.5027
) -> Fit:
    """Minimise eq. 11 over the model's debt parameters, holding its assets' as given.

    The `table` is by default Tables 1 and 2. It identifies only the product of `debt_volatility` and
    `debt_correlation`. They are told apart (eq. 14) by `volatility_ratio`: the standard deviation of yearly changes
    in log leverage over that in log assets.
    """
    from scipy.optimize import least_squares

    require_one_state(model)
    for name in ("average_leverage", "debt_volatility_ratio", "debt_jump_rate"):
        if getattr(model, name, None):
            raise pc.InputError(f"eq. 11 is fitted without {name}; leave it out of the model")
    table = table or DebtGrowthTable.published()
    observed, errors = table._stacked()
    volatility, shocks = model._own_volatility(), isinstance(model, StochasticDebt)
    bounds = (
        {"debt_growth": (-1.0, 1.0)}
        if isinstance(model, BlackCox)
        else {"mean_reversion": (0.0, 20.0), "target": (-50.0, 50.0)}
    )
    start = [getattr(model, name) for name in bounds]
    if shocks:
        # While searching, debt_correlation carries the product, at a volatility that leaves it room.
        bounds["debt_correlation"], start = (-0.99, 0.99), [*start, 0.0]
    if observed.size < len(bounds):
        raise pc.InputError(f"the table has {observed.size} numbers, too few to estimate {len(bounds)} parameters")

    def moments(trial: OneStateFirm) -> pc.Array:
        growth = expected_debt_growth(trial, table.horizons, table.leverage)
        return np.array(np.broadcast_arrays(growth, debt_growth_gap(trial, table.horizons, table.shock_horizon)))

    def residuals(point: pc.Array) -> pc.Array:
        changes = dict(zip(bounds, point.tolist(), strict=True)) | ({"debt_volatility": 3.0} if shocks else {})
        return ((moments(model.replace(**changes)) - observed) / errors).ravel()

    best = least_squares(residuals, start, bounds=np.array(list(bounds.values())).T, ftol=1e-13, xtol=1e-13, gtol=1e-13)
    found = dict(zip(bounds, best.x.tolist(), strict=True))
    if not best.success or best.active_mask.any():
        raise pc.SolveError(f"eq. 11 has no minimum inside the parameters' range; the search ended at {found}")
    if shocks:
        product = 3.0 * found.pop("debt_correlation")
        found |= _split(product, volatility, found["mean_reversion"], volatility_ratio)
    fitted = model.replace(**found)
    return Fit(fitted, found, 2 * float(best.cost), observed, moments(fitted))


def _split(product: float, volatility: float, reversion: float, volatility_ratio: float) -> dict[str, float]:
    """The debt's volatility and correlation from their product, by eq. 14."""
    ratio = float(numbers(volatility_ratio, "volatility_ratio", above=0))
    leverage_variance = (ratio * volatility) ** 2 * 2 * reversion / -math.expm1(-2 * reversion)
    variance = leverage_variance - volatility**2 + 2 * product * volatility
    if variance <= product**2:
        raise pc.SolveError(
            f"volatility_ratio = {ratio:g} is too low for debt_volatility * debt_correlation = {product:.4g}: "
            "no correlation between -1 and 1 gives both"
        )
    return {"debt_volatility": math.sqrt(variance), "debt_correlation": product / math.sqrt(variance)}
