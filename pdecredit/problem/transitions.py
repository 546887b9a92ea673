"""The switching rates behind a table of transition probabilities."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm, logm

from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name, warn
from pdecredit.problem.regimes import checked_generator

_LARGEST_QUIET_MISS = 0.005  # in a probability: what rounding a table to whole percentages could account for


def generator_from_transitions(
    transitions: ArrayLike, *, years: float = 1.0, method: Literal["one-switch", "logarithm"] = "one-switch"
) -> Array:
    """The generator behind a table of transition probabilities over `years`.

    "one-switch" is Jarrow, Lando and Turnbull's (1997) approximation, which assumes at most one switch in that time.
    "logarithm" is the matrix logarithm with any negative rate set to zero, and is exact if there is none. Either
    warns if its generator misses a probability of the table by more than 0.005.
    """
    methods = {"one-switch": _one_switch_rates, "logarithm": _logarithm_rates}
    if method not in methods:
        raise unknown_name("method", method, methods)
    try:
        table = np.array(transitions, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[0] != table.shape[1] or not table.size or not (table >= 0).all():
        raise InputError("transitions must be a square table of probabilities")
    if (unbalanced := ~(np.abs(table.sum(axis=1) - 1) <= 1e-9)).any():
        row = int(unbalanced.argmax())
        raise InputError(f"transitions row {row + 1} sums to {table[row].sum():.10g}; every row must sum to 1")
    if not table.diagonal().all():
        raise InputError("transitions must give every regime some chance of staying; use a shorter period")
    if not (isinstance(years, int | float) and 0 < years < math.inf):
        raise InputError(f"years must be above 0, not {years!r}")
    rates = methods[method](table, years)
    generator = checked_generator(rates - np.diag(rates.sum(axis=1)))
    implied = expm(generator * years)
    start, end = np.unravel_index(np.abs(implied - table).argmax(), table.shape)
    if abs(implied[start, end] - table[start, end]) > _LARGEST_QUIET_MISS:
        remedy = 'try method="logarithm"' if method == "one-switch" else "the table may have no generator"
        warn(
            f"this generator gives a probability of {implied[start, end]:.4f} from regime {start + 1} to regime "
            f"{end + 1}, where the table has {table[start, end]:.4f}; {remedy}"
        )
    return generator


def _one_switch_rates(table: Array, years: float) -> Array:
    """The rates of switching, with zeros on the diagonal: each regime is left as often as the table says."""
    leaving = -np.log(np.minimum(table.diagonal(), 1.0)) / years
    moves = table - np.diag(table.diagonal())
    return moves * (leaving / np.maximum(moves.sum(axis=1), 1e-300))[:, None]


def _logarithm_rates(table: Array, years: float) -> Array:
    """The same from the principal logarithm, which is real unless an eigenvalue is zero or negative."""
    eigenvalues = np.linalg.eigvals(table)
    if ((eigenvalues.real < 1e-12) & (np.abs(eigenvalues.imag) < 1e-7)).any():
        raise InputError("transitions has no real logarithm, as an eigenvalue is not positive; use a shorter period")
    rates = np.maximum(logm(table).real, 0.0) / years
    return rates - np.diag(rates.diagonal())
