"""The states and times at which numbers are asked for: checking them, and shaping the answers."""

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.estimate import Estimate
from pdecredit.limits import MAX_HORIZON, MAX_HORIZONS, MAX_REPORTED, MAX_STATES
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.problem import Problem


def checked_states(state: Diffusion, given: ArrayLike, what: str = "at") -> Array:
    points = checked_numbers(given, what, MAX_STATES)
    low, high = max(state.limits[0], 1e-100 if state.positive else -1e100), min(state.limits[1], 1e100)
    if points.size and not low <= points.min() <= points.max() <= high:
        bad = points[~((points >= low) & (points <= high))].flat[0]
        kind = "positive" if state.positive and not bad > 0 else "within its limits"
        raise InputError(f"{what}: {state.name} must be finite and {kind}, not {bad:g}")
    return points


def checked_horizons(horizons: ArrayLike, what: str = "horizons") -> Array:
    times = checked_numbers(horizons, what, MAX_HORIZONS)
    for time in times.ravel().tolist():
        if not (1e-6 <= time <= MAX_HORIZON or time == 0):
            raise InputError(f"{what} must be 0, or between 1e-06 and {MAX_HORIZON:g} years, not {time:g}")
    return times


def check_report_size(regimes: int, states: int, horizons: int) -> None:
    if regimes * states * max(horizons, 1) > MAX_REPORTED:
        raise InputError(
            f"at and horizons ask for {regimes * states * max(horizons, 1):,} numbers in one value; "
            f"the limit is {MAX_REPORTED:,}, so ask in parts"
        )


def checked_numbers(given: ArrayLike, what: str, limit: int) -> Array:
    try:
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or a list of numbers, not {given!r}") from None
    if numbers.ndim > 1 or numbers.size > limit:
        raise InputError(f"{what} must be a number or a flat list of at most {limit:,} numbers")
    return numbers


def shaped(problem: Problem, estimate: Estimate, points: Array, times: Array | None = None) -> Estimate:
    """From (point, regime[, time]) to the order and axes that users see."""
    kept = [problem.has_regimes, points.ndim == 1, *([] if times is None else [times.ndim == 1])]
    index = tuple(slice(None) if keep else 0 for keep in kept)
    axes = tuple(axis for axis, keep in zip(("regime", "at", "horizon"), kept, strict=False) if keep)
    return Estimate(estimate.value.swapaxes(0, 1)[index], estimate.error.swapaxes(0, 1)[index], axes)
