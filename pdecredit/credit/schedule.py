"""The legs of a bond or a CDS that pays on dates, or is discounted on a zero curve.

Each is a weighted sum of a few curves that one march gives, and of their integrals over time.
"""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array, as_floats
from pdecredit.credit.curves import Curves, Legs, bond_legs, pays
from pdecredit.credit.process import Process
from pdecredit.errors import InputError
from pdecredit.estimate import Estimate
from pdecredit.limits import MAX_HORIZONS
from pdecredit.problem.claims import SAME_DATE

ZeroCurve: TypeAlias = Callable[[Array], ArrayLike]
"""The continuously compounded zero rate to each of an array of times."""

_LONGEST_CELL = 0.25  # years, over which a zero curve's discount factor is fitted by one line and by two
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_OF_THE_STATE = "for a rate that depends on the state, write a Claim with a maturity and that discount"


class Conventions(NamedTuple):
    """Dates are counted from today, and a short last period ends at the horizon. With none, payment is continuous."""

    rate: Any  # flat, by regime, or a ZeroCurve
    payments_per_year: int | None = None
    accrued: bool = True

    @property
    def is_plain(self) -> bool:
        return self.payments_per_year is None and not callable(self.rate)


def checked_conventions(process: Process, rate: Any, payments_per_year: int | None, accrued: bool) -> Conventions:
    if isinstance(rate, str):
        raise InputError(f"rate must be a number, one for each regime or a zero curve, not {rate!r}; {_OF_THE_STATE}")
    if not callable(rate):
        process.problem.per_regime(rate, "rate")
    return Conventions(rate, payments_per_year, accrued)


def zero_rates(curve: ZeroCurve, times: Array) -> Array:
    try:
        rates = as_floats(curve(times))
    except AttributeError as error:
        if error.obj is not times:
            raise
        raise InputError(
            f"rate, as a function, is a zero curve: it gets an array of times, with no {error.name!r}; {_OF_THE_STATE}"
        ) from None
    if rates.shape not in ((), times.shape) or not np.isfinite(rates).all():
        raise InputError("rate, as a function, must give one finite zero rate for each of an array of times")
    return rates


class _Weights(NamedTuple):
    """On a curve and on its integral, by (time, horizon)."""

    value: Array
    integral: Array


class Schedule:
    """The times at which curves are read, for all the horizons at once. A flat or regime's `rate` is in the curves."""

    def __init__(self, conventions: Conventions, horizons: Array) -> None:
        rate, per_year, self.accrued = conventions
        self.ends, self._curve = horizons.ravel(), rate if callable(rate) else None
        self.rate: Any = 0.0 if callable(rate) else rate
        longest = float(self.ends.max(initial=0.0))
        if per_year is not None and not (isinstance(per_year, Integral) and 1 <= per_year <= MAX_HORIZONS):
            raise InputError(f"payments_per_year must be a whole number from 1 up, or None, not {per_year!r}")
        self.dates = None if per_year is None else np.arange(longest * per_year - SAME_DATE) / per_year
        cells = np.arange(0, longest, _LONGEST_CELL) if self._curve else np.empty(0)
        extra = np.concatenate([cells, [] if self.dates is None else self.dates])
        apart = np.abs(extra[:, None] - self.ends).min(axis=1, initial=1.0) > SAME_DATE
        coarse = np.unique([0.0, *self.ends, *extra[apart].round(12)])
        self.times = np.union1d(coarse, (coarse[1:] + coarse[:-1]) / 2) if self._curve else coarse
        if len(self.times) > MAX_HORIZONS:
            raise InputError(f"horizons: these payments need {len(self.times):,} dates; the limit is {MAX_HORIZONS:,}")

    def discount(self, times: Array) -> Array:
        if self._curve is None:
            return np.ones(times.shape)
        flat, later = times.ravel(), times.ravel() > 0
        exponents = np.zeros(flat.shape)
        exponents[later] = zero_rates(self._curve, flat[later]) * flat[later]
        return np.exp(-exponents).reshape(times.shape)

    def at_the_end(self) -> Array:
        return (self.times[:, None] == self.ends) * self.discount(self.ends)

    def on_dates(self) -> Array:
        """The weights of 1 a year, paid in arrears."""
        assert self.dates is not None
        times = self.times[:, None]
        is_date = (np.abs(times - self.dates) <= SAME_DATE).any(axis=1, keepdims=True)
        paid = (is_date & (times < self.ends - SAME_DATE)) | (times == self.ends)
        return paid * self._since_a_date(times - 2 * SAME_DATE, times) * self.discount(times)

    def _since_a_date(self, within: Array, times: Array) -> Array:
        assert self.dates is not None
        return times - np.append(0.0, self.dates)[np.searchsorted(self.dates, within)]

    def accrual(self, times: Array) -> Array:
        return self._since_a_date(times, times) * self.discount(times)

    def at_a_stop(self, amount: Callable[[Array], Array], stride: int) -> _Weights:
        """The weights that integrate an `amount` against the changes in a curve."""
        level, slope, widths, spread = self._fitted(amount, stride)
        value = spread(level + slope * widths / 2, slope * widths / 2 - level)
        value[0] += amount(np.zeros(1))[0]  # what has stopped already
        return _Weights(value, spread(-slope, slope))

    def while_alive(self, stride: int) -> _Weights:
        """The weights that integrate the discount factor times a curve."""
        level, slope, widths, spread = self._fitted(self.discount, stride)
        return _Weights(spread(slope * widths**2 / 12, -slope * widths**2 / 12), spread(level, -level))

    def _fitted(
        self, function: Callable[[Array], Array], stride: int
    ) -> tuple[Array, Array, Array, Callable[[Array, Array], Array]]:
        """The mean, slope and width of a function's least-squares line in each cell, which is of fourth order; and
        what turns numbers for the end and the start of each cell into weights."""
        edges = self.times[::stride]
        widths = np.diff(edges)
        table = function(edges[:-1, None] + widths[:, None] * (1 + _POINTS) / 2)
        slope = 3 * (table - table[:, :1]) @ (_WEIGHTS * _POINTS) / widths

        def spread(at_end: Array, at_start: Array) -> Array:
            weights, counted = np.zeros((len(self.times), len(self.ends))), edges[1:, None] <= self.ends
            weights[stride::stride] += counted * at_end[:, None]
            weights[:-1:stride] += counted * at_start[:, None]
            return weights

        return table @ _WEIGHTS / 2, slope, widths, spread

    def summed(self, read: Callable[[Any], Estimate], weights: Callable[[int], _Weights]) -> Estimate:
        """A leg from a curve's "value" and "integral". On a zero curve, cells twice as long show the error."""
        fine = weights(1)
        parts = {part: read(part) for part, table in fine._asdict().items() if part == "value" or table.any()}
        found = sum(curve @ getattr(fine, part) for part, curve in parts.items())
        assert isinstance(found, Estimate)
        if self._curve is not None:
            coarse = weights(2)
            found.error += np.abs(found.value - sum(c.value @ getattr(coarse, part) for part, c in parts.items()))
        return found


def legs(
    process: Process, horizons: Array, at: ArrayLike, conventions: Conventions, recovery: Array, side: int
) -> Legs:
    """The annuity includes what has accrued at any exit, and at default if the conventions say so."""
    if conventions.is_plain:
        return bond_legs(process, horizons, at, conventions.rate, recovery, side)
    plan = Schedule(conventions, horizons)
    exits = {key: 1.0 for other in process.stopping_sides if other != side for key in pays(other, 1.0)}
    paid = {"alive": {"at_maturity": 1.0}, "recovery": pays(side, recovery), "exit": exits}
    if plan.dates is not None:
        paid["accrued"] = exits | (pays(side, 1.0) if plan.accrued else {})
    terms = {name: {"discount": plan.rate, **fields} for name, fields in paid.items() if fields}
    curves = Curves(process, terms, at, plan.times, "q")

    def at_stops(name: str, amount: Callable[[Array], Array]) -> Estimate | float:
        if name not in terms:
            return 0.0
        return plan.summed(partial(curves.read, name), partial(plan.at_a_stop, amount))

    alive = curves.read("alive")
    if plan.dates is None:
        annuity = plan.summed(partial(curves.read, "alive"), plan.while_alive)
    else:
        annuity = alive @ plan.on_dates() + at_stops("accrued", plan.accrual)
    principal = alive @ plan.at_the_end() + at_stops("exit", plan.discount)
    found = principal, annuity, 0 * principal + at_stops("recovery", plan.discount)
    index = (slice(None),) * (alive.value.ndim - 1) + (() if horizons.ndim else (0,))
    return Legs(*(leg.labelled(*alive.axes or ())[index] for leg in found))


def riskless_legs(process: Process, horizons: Array, conventions: Conventions) -> tuple[Array, Array]:
    """A default-free zero and annuity, by (regime, horizon)."""
    regimes = process.problem.regimes
    if conventions.is_plain:
        return regimes.riskless_legs(conventions.rate, horizons)
    plan = Schedule(conventions, horizons)
    zero, integral = regimes.riskless_legs(plan.rate, plan.times)
    if plan.dates is not None:
        return zero @ plan.at_the_end(), zero @ plan.on_dates()
    return zero @ plan.at_the_end(), integral @ plan.while_alive(1).integral
