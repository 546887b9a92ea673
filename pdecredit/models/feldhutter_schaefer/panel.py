"""Reading a panel of rated firms, and a table of default rates by rating."""

import math
import os
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

import pdecredit as pc
from pdecredit.models.feldhutter_schaefer import published
from pdecredit.models.feldhutter_schaefer.fit import numbers

_MOODYS = {"BAA": "BBB", "BA": "BB", "CAA": "CCC", "CA": "CC"}
_DISTRESSED = ("CCC", "CC", "C")


class Columns(NamedTuple):
    """`ratings` and `places` (for messages) have an entry for each row. An empty cell of `numbers` is NaN."""

    ratings: list[str]
    numbers: dict[str, pc.Array]
    places: list[str]


def read_columns(source: Any, what: str, wanted: Collection[str] | None) -> Columns:
    """The column `rating` and the `wanted` ones (or all), from a file, a mapping of columns or a data frame."""
    if isinstance(source, str | os.PathLike):
        from pdecredit.io.tables import read_table

        table = read_table(source, expected=["rating", *(wanted or ())])
        what, rows = str(source), range(len(table.rows))
        source = {
            key: [table.rows[row][place] if key == "rating" else table.number(row, place) for row in rows]
            for place, key in enumerate(table.keys)
            if wanted is None or key == "rating" or key in wanted
        }
        places = [f"{what}, line {line}" for line in table.lines]
    elif not hasattr(source, "keys"):
        raise pc.InputError(f"{what} must be a file or a mapping of columns, not a {type(source).__name__}")
    else:
        places = []
    if "rating" not in source or np.ndim(source["rating"]) != 1:
        raise pc.InputError(f"{what} needs a column named rating")
    ratings = [str(rating).strip() for rating in source["rating"]]
    columns = {}
    for key in source:
        if key != "rating" and (wanted is None or key in wanted):
            try:
                columns[key] = np.broadcast_to(np.asarray(source[key], dtype=float), len(ratings))
            except (TypeError, ValueError):
                raise pc.InputError(f"{what}: {key} must have a number for each of the {len(ratings)} rows") from None
    return Columns(ratings, columns, places or [f"{what}, row {row + 1}" for row in range(len(ratings))])


def rating_class(rating: str, known: Collection[str], place: str) -> str | None:
    """The row of the default table that a rating such as BBB+ or Baa2 falls in; None for a C that it lacks."""
    broad = re.sub(r"[-+123]$", "", rating.upper())
    broad = _MOODYS.get(broad, broad)
    for candidate in (rating, rating.upper(), broad, "C" if broad in _DISTRESSED else broad):
        if candidate in known:
            return candidate
    if broad in _DISTRESSED:
        return None
    raise pc.InputError(f"{place}: the rating {rating!r} is not among {', '.join(known)}")


def read_default_rates(source: Any) -> dict[str, pc.Array]:
    """Each rating's cumulative default rate at 1, 2, ... years: straight lines between those given, else NaN."""
    if source is None:
        source = {
            rating: dict(zip(published.DEFAULT_HORIZONS, np.divide(percent, 100), strict=True))
            for rating, percent in published.DEFAULT_PERCENT.items()
        }
    elif not isinstance(source, Mapping):
        table = read_columns(source, "default_rates", None)
        if len(set(table.ratings)) < len(table.ratings):
            raise pc.InputError("default_rates must have one row for each rating")
        source = {
            rating: {key: column[row] for key, column in table.numbers.items() if not math.isnan(column[row])}
            for row, rating in enumerate(table.ratings)
        }
    curves = {str(rating): _curve(rating, rates) for rating, rates in source.items()}
    if not curves:
        raise pc.InputError("default_rates is empty")
    years = np.arange(1, int(max(horizons[-1] for horizons, _ in curves.values())) + 1)
    return {rating: np.interp(years, *curve, left=np.nan, right=np.nan) for rating, curve in curves.items()}


def _curve(rating: str, rates: Any) -> tuple[pc.Array, pc.Array]:
    what = f"default_rates for {rating}"
    if not isinstance(rates, Mapping) or not rates:
        raise pc.InputError(f"{what} must map horizons in years to cumulative default rates")
    horizons, values = numbers(list(rates), f"the horizons of {what}", above=0), numbers(list(rates.values()), what)
    if horizons.max() > 100:
        raise pc.InputError(f"the horizons of {what} must be at most 100 years, not {horizons.max():g}")
    order = horizons.argsort()
    if values.min() < 0 or values.max() > 1 or (np.diff(values[order]) < 0).any():
        raise pc.InputError(f"{what} must be cumulative and between 0 and 1; for 5%, write 0.05")
    return horizons[order], values[order]
