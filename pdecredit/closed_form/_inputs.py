"""Input checks. They raise plain `ValueError`, as this package imports nothing from the rest of pdecredit."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def _require(wording: str, holds: Callable[[Array], ArrayLike], named: dict[str, ArrayLike]) -> None:
    for name, given in named.items():
        try:
            value = np.asarray(given, float)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be numeric, got {given!r}") from None
        if not (np.all(np.isfinite(value)) and np.all(holds(value))):
            raise ValueError(f"{name} must be {wording}, got {given!r}")


def require_finite(**named: ArrayLike) -> None:
    _require("finite", np.isfinite, named)


def require_positive(**named: ArrayLike) -> None:
    _require("positive", lambda value: value > 0, named)


def require_nonnegative(**named: ArrayLike) -> None:
    _require("zero or positive", lambda value: value >= 0, named)


def require_share(**named: ArrayLike) -> None:
    _require("between 0 and 1", lambda value: (value >= 0) & (value <= 1), named)


def require_tax(**named: ArrayLike) -> None:
    _require("at least 0 and below 1", lambda value: (value >= 0) & (value < 1), named)


def axis(name: str, given: ArrayLike) -> Array:
    """A number or a list as a one-dimensional array."""
    require_finite(**{name: given})
    values = np.atleast_1d(np.asarray(given, float))
    if values.ndim != 1:
        raise ValueError(f"{name} must be a number or a flat list, got shape {values.shape}")
    return values


def states(at: ArrayLike | None, **current: float) -> Array:
    """The `at` axis, which defaults to the model's current state."""
    require_positive(**current)
    values = axis("at", list(current.values()) if at is None else at)
    require_positive(at=values)
    return values


def horizon_axis(horizons: ArrayLike) -> Array:
    require_positive(horizons=horizons)
    return axis("horizons", horizons)


def per_regime(name: str, given: ArrayLike, count: int) -> Array:
    values = axis(name, given)
    if len(values) not in (1, count):
        raise ValueError(f"{name} must be one number or one for each of the {count} regimes, got {len(values)}")
    return np.broadcast_to(values, count).copy()


def generator_matrix(generator: ArrayLike) -> Array:
    require_finite(generator=generator)
    matrix = np.asarray(generator, float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"generator must be a square matrix, got shape {matrix.shape}")
    switches = matrix - np.diag(np.diag(matrix))
    if switches.min() < 0 or np.abs(matrix.sum(axis=1)).max() > 1e-9 * max(1, switches.max()):
        raise ValueError("generator must have no negative entry off its diagonal, and rows that sum to zero")
    return switches - np.diag(switches.sum(axis=1))


def price_to_cash_flow(generator: Array, rate: Array, growth: Array) -> Array:
    """The pre-tax value of a unit of cash flow by regime: Gordon's formula with switching."""
    discount = np.diag(rate) - generator
    if np.linalg.eigvals(discount).real.min() <= 1e-14:
        raise ValueError("rate is too low: a perpetuity has no finite value")
    if np.linalg.eigvals(discount - np.diag(growth)).real.min() <= 1e-14:
        raise ValueError("growth is too high for the rate: the cash flow has no finite value")
    return np.linalg.solve(discount - np.diag(growth), np.ones(len(rate))).astype(float)
