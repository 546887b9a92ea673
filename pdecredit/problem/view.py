"""The argument `s` of a user's function, which records what the function reads."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array, all_finite, as_floats
from pdecredit.errors import InputError, unknown_name
from pdecredit.problem.regimes import Regimes, rate_parts

AVERAGE, TIME, TIME_LEFT = ".average", "time", "time_left"

# Derivatives by number. The first two are along the first state, and are their own orders.
SLOPE, CURVATURE, SECOND_SLOPE, SECOND_CURVATURE, CROSS = range(1, 6)
AXES_OF = (), (0,), (0, 0), (1,), (1, 1), (0, 1)

Along: TypeAlias = str | tuple[str, str] | None
At: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
"""Levels of the state; with two, those of each by its name."""


class Named(Protocol):
    name: str
    start: float | None


class Second(NamedTuple):
    """Both `states`, and a column with the second one's level at each point."""

    states: Sequence[Named]
    levels: Array


def derivative_along(states: Sequence[Named], order: int, along: Along) -> int:
    """The number of a slope or a curvature along one state, or of the cross derivative along both."""
    if along is None:
        return order
    names, given = [state.name for state in states], [along] * order if isinstance(along, str) else list(along)
    if len(names) < 2:
        raise InputError("along chooses between two states, and this problem has one")
    for name in set(given) - set(names):
        raise unknown_name("state", name, names)
    if len(given) != order:
        raise InputError("along names one state, or for the cross derivative, a curvature's two")
    return AXES_OF.index(tuple(sorted(map(names.index, given))))


def levels_by_name(states: Sequence[Named], at: At | None) -> list[Any]:
    """What `at` gives for each of two states, or else its start. Bare levels are those of the first."""
    given = at if isinstance(at, Mapping) else {states[0].name: at}
    for name in given.keys() - {state.name for state in states}:
        raise unknown_name("state", name, [state.name for state in states])
    found = [state.start if given.get(state.name) is None else given[state.name] for state in states]
    for state in (state for state, levels in zip(states, found, strict=True) if levels is None):
        raise InputError(f"say at which {state.name}, or give that state a start")
    return found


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
    value with `s.time_left` to go. `s.time` is the years from today. With two states, each is a column under its
    own name, and a row is a pair of levels.
    """

    __slots__ = ("_bumps", "_first", "_reads", "_remote_calls", "_second", "_shape", "_source", "x")

    def __init__(
        self, source: Source, x: Array, bumps: Mapping[Read, Any] | None = None, second: Second | None = None
    ) -> None:
        self.x = second.levels if second is not None and second.states[1].name == "x" else x
        self._first, self._second = x, second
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

    def value(self, claim: str, *, at: At | None = None, regime: str | int | None = None) -> Array:
        """A claim's value: here and in the current regime, unless `at` or `regime` names another."""
        return self._read(claim, 0, at, regime)

    def slope(self, claim: str, *, at: At | None = None, regime: str | int | None = None, along: Along = None) -> Array:
        """The first derivative of a claim's value with respect to the state, or to the one that `along` names."""
        return self._read(claim, derivative_along(self._second.states if self._second else (), 1, along), at, regime)

    def curvature(
        self, claim: str, *, at: At | None = None, regime: str | int | None = None, along: Along = None
    ) -> Array:
        """The second derivative. `along` may name both states, for the cross derivative."""
        return self._read(claim, derivative_along(self._second.states if self._second else (), 2, along), at, regime)

    def average(self, claim: str, *, at: At | None = None, regime: str | int | None = None) -> Array:
        """A maturing claim's value averaged over every time left: a ladder of such bonds, per bond."""
        return self._read(claim + AVERAGE, 0, at, regime)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if self._second is not None and name in (self._second.states[0].name, self._second.states[1].name):
            return levels_of(self, name)
        return self._read(name, 0, None, None)

    def _read(self, name: str, derivative: int, at: At | None, regime: str | int | None) -> Any:
        column = None if regime is None else self._source.regimes.index(regime)
        points = None
        if at is None:
            read, value = Read(name, derivative, column), self._source.local(name, derivative)
            if column is not None:
                if np.ndim(value) < 2:
                    raise InputError(f"{name!r} is not a claim or a control; read it as s.{name}")
                value = value[..., column : column + 1]
        else:
            read = Read(name, derivative, column, self._remote_calls)
            if self._second is None:
                points = as_floats(at)
            else:
                points = np.stack(np.broadcast_arrays(*map(as_floats, levels_by_name(self._second.states, at))), -1)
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
    return State(state._source, state._first, bumps, state._second)


def levels_of(state: State, name: str) -> Array:
    """The column of the state with this name; any name but the second's means the first."""
    return state._second.levels if state._second is not None and state._second.states[1].name == name else state._first


def points_of(state: State) -> Array:
    """The states that a view holds: a flat array, or with two states a row for each pair."""
    return state._first[:, 0] if state._second is None else np.hstack([state._first, state._second.levels])


def derivative_of(state: State, name: str, derivative: int) -> Array:
    """A claim's value, or a derivative by its number."""
    return np.asarray(state._read(name, derivative, None, None))


def called(coefficient: Any, state: State, what: str) -> Any:
    """What a coefficient is or returns."""
    if not callable(coefficient):
        return coefficient
    try:
        return coefficient(state)
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{what} failed: {str(error).strip()}. Its argument s holds whole arrays: s.x is a column of states, "
            f"claims have {state._shape[1]} column(s), one a regime; use np.where and np.maximum, not if and max"
        ) from error


def evaluate(coefficient: Any, state: State, what: str) -> Array:
    """A coefficient at every state and regime, as a new array."""
    shape, value = state._shape, called(coefficient, state, what) if callable(coefficient) else coefficient
    table = np.empty(shape)
    try:
        if type(value) is float:
            table.fill(value)
        else:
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
