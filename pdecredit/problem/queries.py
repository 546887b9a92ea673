"""The states and times at which numbers are asked for: checking them, and shaping the answers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.limits import MAX_HORIZON, MAX_HORIZONS, MAX_REPORTED, MAX_STATES
from pdecredit.problem.dynamics import Diffusion
from pdecredit.problem.problem import Problem, states_of
from pdecredit.problem.view import At, levels_by_name


class Pairs(NamedTuple):
    """Every combination of some levels of two states. Each is one number or a flat array."""

    first: Array
    second: Array

    def ravel(self) -> Array:
        """A row for each pair, with the second state changing fastest."""
        return np.stack([np.repeat(self.first, self.second.size), np.tile(self.second, self.first.size)], axis=1)


def checked_at(problem: Problem, at: "At | Pairs | None") -> Array | Pairs:
    """The states asked for. One that is left out is at its start."""
    if isinstance(at, Pairs):
        return at
    if problem.second is None:
        if at is None and problem.state.start is None:
            raise InputError("say at which states with at=..., or give the state a start")
        return checked_states(problem.state, levels_by_name([problem.state], at)[0])
    states = states_of(problem)
    pairs = Pairs(*map(checked_states, states, levels_by_name(states, at)))
    check_report_size(len(problem.regimes), pairs.first.size * pairs.second.size, 1)
    return pairs


def levels_asked(problem: Problem, at: "At | Pairs") -> list[ArrayLike]:
    """What `at` gives for each state, or nothing."""
    names = [state.name for state in states_of(problem)]
    if isinstance(at, Pairs):
        return list(at)
    given = at if isinstance(at, Mapping) else {names[0]: at}
    for name in given.keys() - set(names):
        raise unknown_name("state", name, names)
    return [given.get(name, ()) for name in names]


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


def shaped(problem: Problem, estimate: Estimate, points: Array | Pairs, times: Array | None = None) -> Estimate:
    """From (point, regime[, time]) to the order and axes that users see. A second state's axis has its name."""
    value, error = estimate.value.swapaxes(0, 1), estimate.error.swapaxes(0, 1)
    if isinstance(points, Pairs):
        kept = {"at": points.first.ndim == 1, states_of(problem)[1].name: points.second.ndim == 1}
        shape = (len(value), points.first.size, points.second.size, *value.shape[2:])
        value, error = value.reshape(shape), error.reshape(shape)
    else:
        kept = {"at": points.ndim == 1}
    kept = {"regime": problem.has_regimes, **kept, **({} if times is None else {"horizon": times.ndim == 1})}
    index = tuple(slice(None) if keep else 0 for keep in kept.values())
    return Estimate(value[index], error[index], tuple(axis for axis, keep in kept.items() if keep))
