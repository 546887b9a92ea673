"""Array types and number checks shared by every layer."""

import math
import sys
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pdecredit.errors import InputError

Array: TypeAlias = NDArray[Any]


if TYPE_CHECKING or sys.version_info >= (3, 12):
    lazy = cached_property
else:

    class lazy(cached_property):
        """`cached_property` without the lock that it takes before Python 3.12, which costs more than most values."""

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value


def all_finite(table: Array) -> bool:
    """A dot product is much the quickest way to meet a nan, unless it overflows."""
    flat = table.ravel()
    return bool(abs(flat.dot(flat)) < math.inf or np.isfinite(table).all())


def largest(table: Array) -> float:
    """The largest magnitude."""
    return float(np.maximum.reduce(np.abs(table), None))


def checked_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, bool) or not (
        isinstance(value, Real) and max(low, -1e100) <= float(value) <= min(high, 1e100)
    ):
        bounds = [f"{word} {bound:g}" for word, bound in (("at least", low), ("at most", high)) if math.isfinite(bound)]
        raise InputError(f"{name} must be {', '.join(['a finite number', *bounds])}, not {value!r}")
    return float(value)


def as_floats(value: object) -> Array:
    return np.asarray(value, dtype=float)


def nearest_true(mask: Array) -> Array:
    """For each entry of a flat mask, the index of the nearest one that is true; its own, if none is."""
    every, true = np.arange(len(mask)), np.flatnonzero(mask)
    return true[((true[1:] + true[:-1]) / 2).searchsorted(every)] if len(true) else every
