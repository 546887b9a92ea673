"""Drawing surfaces and curves. It works on datasets, so a saved file plots like a fresh result."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.estimate import Estimate
from pdecredit.io.figures import literal, new_figure, save_figure
from pdecredit.io.source import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_CURVE_STATES = 4


def curve_dataset(curves: Mapping[str, Estimate], regimes: Sequence[str], at: Array, horizons: Array) -> xr.Dataset:
    variables = {name: (curve.axes, curve.value) for name, curve in curves.items()}
    return xr.Dataset(variables, {"regime": list(regimes), "at": at, "horizon": horizons})


def plot(surfaces: xr.Dataset | None, values: xr.Dataset | None, path: FilePath | None) -> "Figure":
    """A panel for each surface, with its boundaries dashed, and one for each reported curve over horizons."""
    surfaces = xr.Dataset() if surfaces is None else surfaces
    state = surfaces.attrs.get("state")
    panels = [
        (_surface, array)
        for name, array in surfaces.items()
        if state in array.dims and not str(name).endswith("_error")
    ]
    panels += [(_curves, array) for array in (values or {}).values() if array.sizes.get("horizon", 0) > 1]
    if not panels:
        raise InputError("there is nothing to plot: no surfaces, and no curve over two or more horizons")
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    rows = math.ceil(len(panels) / columns)
    figure, grid = new_figure(rows, columns, size=(4.6 * columns, 3.5 * rows))
    for axes, (draw, array) in zip(grid.flat, panels, strict=False):
        draw(axes, array, surfaces)
        if len(axes.get_legend_handles_labels()[0]) > 1:
            axes.legend(fontsize="small", frameon=False, ncols=1 + (len(axes.lines) > 12))
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    if path is not None:
        save_figure(figure, path)
    return figure


def _words(name: object) -> str:
    return literal(str(name).replace("_", " "))


def _by_regime(array: xr.DataArray) -> list[tuple[str, dict[str, int]]]:
    if "regime" not in array.dims:
        return [("", {})]
    return [(literal(str(name)), {"regime": place}) for place, name in enumerate(array["regime"].values)]


def _surface(axes: Any, array: xr.DataArray, surfaces: xr.Dataset) -> None:
    state = surfaces.attrs["state"]
    x, others = array[state].values, [axis for axis in array.dims if axis not in (state, "regime")]
    array = array.isel(dict.fromkeys(others[1:], 0))
    title = _words(array.name)
    shown = _by_regime(array)[:1] if others else _by_regime(array)
    for colour, (label, regime) in enumerate(shown):
        if others:
            sheet = array.isel(regime).transpose(others[0], state)
            axes.figure.colorbar(axes.contourf(x, sheet[others[0]].values, sheet.values, levels=20), ax=axes)
            axes.set_ylabel(_words(others[0]))
            title += f" in regime {label}" if label else ""
        else:
            axes.plot(x, array.isel(regime).values, label=label, color=f"C{colour}")
        for name in ("lower", "upper", "stop", f"{array.name}_switch"):
            edges = surfaces[name].isel(regime, missing_dims="ignore").values if name in surfaces else ()
            for position in np.ravel(edges):
                if x[0] < position < x[-1]:
                    axes.axvline(position, color="white" if others else f"C{colour}", linestyle="--", linewidth=0.8)
    axes.set(title=title, xlabel=_words(state))


def _curves(axes: Any, array: xr.DataArray, surfaces: xr.Dataset) -> None:
    array = array.sortby("horizon")
    states = array["at"].values[:_MAX_CURVE_STATES] if "at" in array.dims else [None]
    unit, title = (1e4, " (basis points)") if "spread" in str(array.name) or "premium" in str(array.name) else (1, "")
    for colour, (label, regime) in enumerate(_by_regime(array)):
        for place, (at, style) in enumerate(zip(states, ("-", "--", ":", "-."), strict=False)):
            curve = array.isel({**regime, "at": place}, missing_dims="ignore")
            text = ", ".join(filter(None, [label, f"at {at:g}" if len(states) > 1 else ""]))
            axes.plot(curve["horizon"].values, unit * curve.values.T, style, color=f"C{colour}", marker=".", label=text)
    axes.set(title=_words(array.name) + title, xlabel="horizon (years)")
