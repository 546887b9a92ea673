"""The argument `s` of a user's function, which records what the function reads."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array, all_finite, as_floats
from pdecredit.errors import InputError
from pdecredit.problem.regimes import Regimes, rate_parts

AVERAGE, TIME, TIME_LEFT = ".average", "time", "time_left"


class Read(NamedTuple):
    """One input of a function. `remote` numbers the reads made at other states, in the order of the calls."""

    name: str
    derivative: int = 0
    regime: int | None = None
    remote: int | None = None


class Source(Protocol):
    """Where a `State` finds its numbers."""

    @property
    def regimes(self) -> Regimes: ...

    def local(self, name: str, derivative: int) -> Any: ...

    def remote(self, name: str, derivative: int, points: Array, columns: Array) -> Array: ...


class _Positions(np.ndarray):
    regimes: Regimes

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)

    def __eq__(self, other: Any) -> Any:
        return np.asarray(self) == (self.regimes.index(other) if isinstance(other, str) else other)

    def __ne__(self, other: Any) -> Any:
        return ~(self == other)


class State:
    """What a coefficient function sees.

    `s.x` is a column of states, and `s.debt` (any claim, control or scalar, by its name) has a row for each
    state and a column for each regime. So an array with one entry a regime combines with both as written.
    A claim with a maturity reads as its value at issue; among claims that mature together it reads as its
    value with `s.time_left` to go. `s.time` is the years from today.
    """

    __slots__ = ("_bumps", "_reads", "_remote_calls", "_shape", "_source", "x")

    def __init__(self, source: Source, x: Array, bumps: Mapping[Read, Any] | None = None) -> None:
        self.x = x
        self._source, self._shape = source, (len(x), len(source.regimes.names))
        self._bumps = bumps
        self._reads: dict[Read, tuple[Any, Array | None]] = {}
        self._remote_calls = 0

    @property
    def regime(self) -> Array:
        """The position of each column's regime, from 0. It also compares with a name: `s.regime == "bust"`."""
        positions = np.arange(len(self._source.regimes)).view(_Positions)
        positions.regimes = self._source.regimes
        return positions

    def value(self, claim: str, *, at: ArrayLike | None = None, regime: str | int | None = None) -> Array:
        """A claim's value: here and in the current regime, unless `at` or `regime` names another."""
        return self._read(claim, 0, at, regime)

    def slope(self, claim: str, *, at: ArrayLike | None = None, regime: str | int | None = None) -> Array:
        """The first derivative of a claim's value with respect to the state."""
        return self._read(claim, 1, at, regime)

    def curvature(self, claim: str, *, at: ArrayLike | None = None, regime: str | int | None = None) -> Array:
        """The second derivative of a claim's value with respect to the state."""
        return self._read(claim, 2, at, regime)

    def average(self, claim: str, *, at: ArrayLike | None = None, regime: str | int | None = None) -> Array:
        """A maturing claim's value averaged over every time left: a ladder of such bonds, per bond."""
        return self._read(claim + AVERAGE, 0, at, regime)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._read(name, 0, None, None)

    def _read(self, name: str, derivative: int, at: ArrayLike | None, regime: str | int | None) -> Any:
        column = None if regime is None else self._source.regimes.index(regime)
        points = None
        if at is None:
            read, value = Read(name, derivative, column), self._source.local(name, derivative)
            if column is not None:
                if np.ndim(value) < 2:
                    raise InputError(f"{name!r} is not a claim or a control; read it as s.{name}")
                value = value[:, column : column + 1]
        else:
            read, points = Read(name, derivative, column, self._remote_calls), as_floats(at)
            self._remote_calls += 1
            columns = np.arange(len(self._source.regimes)) if column is None else np.array(column)
            value = self._source.remote(name, derivative, points, columns)
        self._reads[read] = value, points
        if self._bumps is not None and read in self._bumps:
            return value + self._bumps[read]
        return value


Coefficient: TypeAlias = ArrayLike | Callable[[State], Any]
"""A number, one number for each regime, or a vectorised function of a `State`."""


def reads_of(state: State) -> dict[Read, tuple[Any, Array | None]]:
    """Everything read from `state` so far, each with its value and, for a remote read, its points."""
    return state._reads


def bumped(state: State, bumps: Mapping[Read, Any]) -> State:
    """The same view, with `bumps` added to what is read."""
    return State(state._source, state.x, bumps)


def evaluate(coefficient: Any, state: State, what: str) -> Array:
    """A coefficient at every state and regime, as a new array."""
    shape, value = state._shape, coefficient
    if callable(coefficient):
        try:
            value = coefficient(state)
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{what} failed: {str(error).strip()}. Its argument s holds whole arrays: s.x is a column of states, "
                f"claims have {shape[1]} column(s), one a regime; use np.where and np.maximum, not if and max"
            ) from error
    table = np.empty(shape)
    try:
        table[...] = np.nan if value is None else value
    except (ValueError, TypeError):
        raise InputError(
            f"{what} has shape {np.shape(value)}; return a number, one number for each of the {shape[1]} "
            f"regime(s), or an array built from s.x, which broadcasts to {shape}"
        ) from None
    return table


def generator_at(regimes: Regimes, state: State) -> Array:
    """The generator by (from, to); or by (state, from, to) if any of its rates is a function."""
    generator, functions = rate_parts(regimes)
    if functions:
        generator = np.tile(generator, (len(state.x), 1, 1))
    for (origin, destination), function in functions.items():
        what = f"the rate of switching from {regimes.names[origin]!r} to {regimes.names[destination]!r}"
        rate = evaluate(function, state, what)[:, origin]
        generator[:, origin, destination] = rate
        generator[:, origin, origin] -= rate
    return generator


def constant(value: Any, count: int, what: str, *, infinite: bool = False) -> Array:
    """A number or a list as one float for each of `count` regimes."""
    if isinstance(value, float) and abs(value) < np.inf:
        return np.array([value] * count)
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or one number for each regime, not {value!r}") from None
    if numbers.ndim > 1 or numbers.size not in (1, count):
        raise InputError(f"{what} has {numbers.size} entries, but there are {count} regime(s)")
    if not all_finite(numbers) and not (infinite and not np.isnan(numbers).any()):
        raise InputError(f"{what} must be finite, not {value!r}")
    return numbers if numbers.shape == (count,) else np.full(count, numbers.item())
