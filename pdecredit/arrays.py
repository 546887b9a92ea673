"""Array types shared by every layer."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def all_finite(table: Array) -> bool:
    """A dot product is much the quickest way to meet a nan, unless it overflows."""
    return bool(np.vdot(table, table) < np.inf or np.isfinite(table).all())


def as_floats(value: object) -> Array:
    return np.asarray(value, dtype=float)
