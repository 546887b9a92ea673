"""The argument `s` of a user's function of two states, and the motion that those functions give."""

from typing import Any, NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.problem.dynamics import Diffusion, GeometricBrownian


class Points:
    """Every pair of some values of the two states. Each is read by its name: the first a column, the second a row."""

    def __init__(self, states: tuple[Diffusion, Diffusion], first: Array, second: Array) -> None:
        self._states, self._shape = states, (len(first), len(second))
        self._levels = {states[0].name: first[:, None], states[1].name: second[None, :]}

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._levels:
            known = " and ".join(f"s.{known}" for known in self._levels)
            raise InputError(f"with two states a function may read only {known}, not s.{name}")
        return self._levels[name]


def evaluate(coefficient: Any, points: Points, what: str, *, finite: bool = True) -> Array:
    """A number or a function at every pair of states."""
    table = np.empty(points._shape)
    try:
        value = coefficient(points) if callable(coefficient) else coefficient
        table[...] = np.nan if value is None else value
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{what} failed: {str(error).strip()}. It must work on whole arrays: the first state is a column and "
            "the second a row; use np.where and np.maximum, not if and max"
        ) from error
    if finite:
        _refuse(~np.isfinite(table), points, f"{what} is not finite")
    return table


def _refuse(bad: Array, points: Points, complaint: str) -> None:
    if bad.any():
        places = zip(points._levels.items(), np.argwhere(bad)[0], strict=True)
        where = ", ".join(f"{name} = {levels.flat[index]:.6g}" for (name, levels), index in places)
        raise InputError(f"{complaint} at {where}")


class Motion(NamedTuple):
    drift: Array
    volatility: Array


def motion(points: Points, axis: int, *, finite: bool = True) -> Motion:
    """The drift and volatility of one state's level."""
    state = points._states[axis]
    drift = evaluate(state.drift, points, f"the drift of {state.name}", finite=finite)
    volatility = evaluate(state.volatility, points, f"the volatility of {state.name}", finite=finite)
    unit = points._levels[state.name] if isinstance(state, GeometricBrownian) else 1.0
    return Motion(drift * unit, volatility * unit)


def jump_rate(points: Points, *, finite: bool = True) -> Array:
    jumps = points._states[0].jumps
    rate = evaluate(jumps.rate if jumps else 0.0, points, "the jump rate", finite=finite)
    if finite:
        _refuse(rate < 0, points, "the jump rate is negative")
    return rate


def correlation(coefficient: Any, points: Points) -> Array:
    table = evaluate(coefficient, points, "the correlation")
    _refuse(np.abs(table) > 1 + 1e-12, points, "the correlation is not between -1 and 1")
    return table
