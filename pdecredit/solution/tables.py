"""Estimates as plain-text tables, and which of them miss a tolerance."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.estimate import Estimate

_MAX_ROWS = 40


def cell(value: float, error: float) -> str:
    """A value to the digits that its error supports."""
    if not np.isfinite(value):
        return "undefined" if np.isnan(value) else str(value)
    if not error:
        return f"{value:.12g}"
    digits = int(np.clip(np.ceil(np.log10(max(abs(value), error) / error)) + 1, 2, 12))
    return f"{value:.{digits}g} ± {error:.0e}"


def table(values: Mapping[str, Estimate], labels: Mapping[str, Sequence[Any]], state: str) -> str:
    """`table_rows` in aligned columns."""
    rows = table_rows(values, labels, state)
    widths = [
        max(len(row[place]) for row in rows if place < len(row)) for place in range(max(map(len, rows), default=0))
    ]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def table_rows(values: Mapping[str, Estimate], labels: Mapping[str, Sequence[Any]], state: str) -> list[list[str]]:
    """One block for each value, with regimes across the page and its other axes down it."""
    rows: list[list[str]] = []
    regimes = [str(name) for name in labels.get("regime", ())]
    for name, estimate in values.items():
        axes = list(estimate.axes or [f"entry {place + 1}" for place in range(estimate.value.ndim)])
        across = axes.index("regime") if "regime" in axes else None
        value, error = (
            part[..., None] if across is None else np.moveaxis(part, across, -1)
            for part in (estimate.value, estimate.error)
        )
        down = [axis for place, axis in enumerate(axes) if place != across]
        places = list(np.ndindex(value.shape[:-1]))
        for count, index in enumerate(places[:_MAX_ROWS]):
            where = ", ".join(_label(axis, place, labels, state) for axis, place in zip(down, index, strict=True))
            rows.append([name if count == 0 else "", where, *map(cell, value[index], error[index])])
        if len(places) > _MAX_ROWS:
            rows.append(["", f"and {len(places) - _MAX_ROWS:,} more"])
    if regimes and rows:
        rows.insert(0, ["", "regime", *regimes])
    return rows


def _label(axis: str, place: int, labels: Mapping[str, Sequence[Any]], state: str) -> str:
    label = labels[axis][place] if axis in labels else place + 1
    return f"{state if axis == 'at' else axis} {f'{label:g}' if isinstance(label, float) else label}"


def relative_error(estimate: Estimate, size: float | Array | None = None) -> float:
    """The largest error over its number's magnitude, or over `size` if that is larger; by default, the largest."""
    magnitude = np.abs(estimate.value)
    if size is None:
        size = np.fmax.reduce(magnitude, axis=None, initial=0.0, where=np.isfinite(magnitude))
    with np.errstate(all="ignore"):
        return float(np.fmax.reduce(estimate.error / np.maximum(magnitude, size), axis=None, initial=0.0))


def missing(tol: float, values: Mapping[str, Estimate]) -> dict[str, float]:
    """The relative error of each of the values that do not meet `tol`."""
    return {name: error for name, found in values.items() if (error := relative_error(found)) > tol}


def shortfall(missed: Mapping[str, float]) -> str:
    """A line that names the numbers which miss the tolerance, if any do."""
    listed = ", ".join(f"{name} {error:.0e}" for name, error in missed.items())
    return f"relative errors above tol: {listed}" if missed else ""
