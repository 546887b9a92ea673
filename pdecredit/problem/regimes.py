"""The Markov chain of regimes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array, checked_number
from pdecredit.errors import InputError, unknown_name
from pdecredit.limits import MAX_REGIMES

_ROW_SUM_ROUNDING = 1e-9


class Regimes:
    """A continuous-time Markov chain. `generator[i][j]` is the yearly rate of switching from i to j.

    In its place, `rates` gives that by pair of names, as in `{("calm", "crisis"): 0.3}`. A rate may then be a
    function of `s`, and one that is left out is 0.
    """

    def __init__(
        self,
        names: Sequence[str] | None = None,
        *,
        generator: ArrayLike | None = None,
        rates: Mapping[tuple[str, str], float | Callable[..., Any]] | None = None,
    ) -> None:
        if (generator is None) == (rates is None) or (rates is not None and names is None):
            raise InputError("Regimes needs either a generator, or names and the rates between them")
        self._constant = checked_generator(np.zeros((len(names or ()),) * 2) if generator is None else generator)
        count = len(self._constant)
        self.names = tuple(map(str, range(1, count + 1) if names is None else names))
        if len(self.names) != count or len(set(self.names)) != count:
            raise InputError(f"regimes needs {count} different names, one for each row of the generator")
        self._functions: dict[tuple[int, int], Callable[..., Any]] = {}
        if not isinstance(rates, Mapping | None):
            raise InputError("rates must be a dict keyed by (from, to); give a table of numbers as generator=")
        given = set()
        for pair, rate in (rates or {}).items():
            if not (isinstance(pair, tuple) and len(pair) == 2 and self.index(pair[0]) != self.index(pair[1])):
                raise InputError(f"rates must be keyed by (from, to), two different regimes, not by {pair!r}")
            origin, destination = map(self.index, pair)
            if (origin, destination) in given:
                raise InputError(f"the rate of switching {pair} is given twice, by name and by position")
            given.add((origin, destination))
            if callable(rate):
                self._functions[origin, destination] = rate
            else:
                self._constant[origin, destination] = checked_number(f"the rate of switching {pair}", rate, 0)
                self._constant[origin, origin] -= rate

    @property
    def generator(self) -> Array:
        if self._functions:
            raise InputError(
                "some of these regimes' switching rates are functions, so they have no one generator. Long-run shares, "
                "closed forms and interest rates that differ by regime all need one"
            )
        return self._constant

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        rates = "rates=..." if self._functions else f"generator={self.generator.tolist()}"
        return f"Regimes({list(self.names)}, {rates})"

    def index(self, regime: str | int) -> int:
        """The position of a regime given by name, or by its position from 0."""
        if isinstance(regime, int | np.integer) and 0 <= regime < len(self):
            return int(regime)
        if regime in self.names:
            return self.names.index(regime)
        raise unknown_name("regime", str(regime), self.names)

    def stationary(self) -> Array:
        """The long-run share of time in each regime."""
        equations = np.vstack([self.generator.T, np.ones(len(self))])
        shares, _, rank, _ = np.linalg.lstsq(equations, np.eye(len(self) + 1)[-1])
        if rank < len(self):
            raise InputError("the generator has more than one closed class, so no single long-run distribution")
        return np.maximum(shares, 0.0)

    def riskless_legs(self, rate: ArrayLike, horizons: ArrayLike) -> tuple[Array, Array]:
        """The default-free values of 1 at each horizon and of 1 a year until then, by (regime, horizon)."""
        from scipy.linalg import expm

        count, times = len(self), np.asarray(horizons, dtype=float)
        augmented = np.zeros((count + 1, count + 1))
        augmented[:count, :count] = (self.generator if np.ptp(rate) else 0.0) - np.diag(np.broadcast_to(rate, count))
        augmented[:count, count] = 1.0
        flows = expm(times[..., None, None] * augmented)
        return flows[..., :count, :count].sum(axis=-1).T, flows[..., :count, count].T


def rate_parts(regimes: Regimes) -> tuple[Array, Mapping[tuple[int, int], Callable[..., Any]]]:
    """The generator of the rates that are numbers, and those that are functions, by (from, to)."""
    return regimes._constant, regimes._functions


def checked_generator(generator: ArrayLike) -> Array:
    try:
        rates = np.array(generator, dtype=float)
    except (TypeError, ValueError):
        raise InputError("generator must be a square table of numbers") from None
    if rates.ndim != 2 or rates.shape[0] != rates.shape[1] or not rates.size or not np.isfinite(rates).all():
        raise InputError("generator must be a square table of finite numbers, with one row for each regime")
    if len(rates) > MAX_REGIMES:
        raise InputError(f"generator has {len(rates)} regimes; the limit is {MAX_REGIMES}")
    for row, entries in enumerate(rates.tolist()):
        stay = entries.pop(row)
        if abs(sum(entries) + stay) > _ROW_SUM_ROUNDING * (1 + abs(stay)):
            raise InputError(f"generator row {row + 1} sums to {sum(entries) + stay:.6g}; every row must sum to zero")
        if min(entries, default=0.0) < 0:
            raise InputError(f"generator row {row + 1} has a negative switching rate off its diagonal")
        rates[row, row] = 0.0 - sum(entries)
    return rates


def growth_rate(generator: Array, local_growth: Array) -> float:
    """The long-run growth rate of the mean of a quantity that grows at `local_growth` in each regime."""
    return float(np.linalg.eigvals(generator + np.diag(local_growth)).real.max())
