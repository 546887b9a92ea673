"""Drawing each kind of study from its dataset, so that a saved file plots like a fresh result."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.io.figures import evenly, literal, new_figure, new_panels, words
from pdecredit.studies.ladder import SETTINGS
from pdecredit.studies.orders import ROUND_OFF, largest
from pdecredit.studies.study import axes_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_MOST_LINES = 5
_STYLES = ("-", "--", ":", "-.")
_SCHEMES = ("monotone", "order 2", "order 4", "order 6", "order 8")
_AXIS_COLOURS = ("black", "C9", "C6")
_SMALLEST_ERROR = 1e-16


def _panels(names: list[str], height: float = 3.4) -> "tuple[Figure, list[tuple[str, Any]]]":
    if not names:
        raise InputError("there is nothing to plot: nothing was solved")
    names = names[:_MOST_PANELS]
    figure, grid = new_panels(len(names), height)
    return figure, list(zip(names, grid, strict=True))


def _point(data: xr.Dataset, axis: str, place: int) -> str:
    label = data[axis].values[place].item() if data[axis].dtype != object else data[axis].values[place]
    shown = f"{label:.4g}" if isinstance(label, float) else label
    return f"{words(data.attrs['state'] if axis == 'at' else axis)} {literal(shown)}"


def _sliced(data: xr.Dataset, name: str, kept: list[str]) -> tuple[xr.DataArray, str]:
    """The value on the `kept` axes, at the last horizon and the first point of any other, and a title to say so."""
    array = data[name]
    fixed = {axis: -1 if axis == "horizon" else 0 for axis in axes_of(array) if axis not in kept}
    notes = [_point(data, axis, place) for axis, place in fixed.items() if data.sizes[axis] > 1 or axis == "horizon"]
    return array.isel(fixed), words(name) + (f"\n{', '.join(notes)}" if notes else "")


def draw_sweep(data: xr.Dataset, names: list[str]) -> "Figure":
    """Each value against the longest swept axis, with a colour for points of the next and a style for regimes."""
    across, *others = sorted(axes_of(data["failure"]), key=lambda axis: -data.sizes[axis])
    if data[across].dtype.kind == "f":
        data = data.sortby(across)
    x = data[across].values if data[across].dtype.kind == "f" else [literal(label) for label in data[across].values]
    figure, panels = _panels(names)
    legend: dict[str, Any] = {}
    for name, axes in panels:
        array, title = _sliced(data, name, [across, *others[:1], "regime"])
        regimes = evenly(data.sizes["regime"], len(_STYLES)) if "regime" in array.dims else [None]
        for colour, place in enumerate(evenly(data.sizes[others[0]], _MOST_LINES) if others else [0]):
            for style, regime in enumerate(regimes):
                where = ({others[0]: place} if others else {}) | ({} if regime is None else {"regime": regime})
                look = {"color": f"C{colour if others else style}", "linestyle": _STYLES[style]}
                (line,) = axes.plot(x, array.isel(where).values, marker="." if len(x) <= 25 else "", **look)
                legend[", ".join(_point(data, *pair) for pair in where.items())] = line
        axes.set(title=title, xlabel=words(across))
    legend.pop("", None)
    if legend:
        figure.legend(legend.values(), legend.keys(), loc="outside right upper", fontsize="small", frameon=False)
    return figure


def draw_batch(data: xr.Dataset, names: list[str]) -> "Figure":
    """A point for each row, against its state if the table gave one."""
    by_state = "at" in data.coords and data["at"].dims == ("row",)
    x = data["at"].values if by_state else 1 + np.arange(data.sizes["row"])
    figure, panels = _panels(names)
    for name, axes in panels:
        array, title = _sliced(data, name, ["row"])
        axes.plot(x, array.values, ".", markersize=6 if len(x) < 300 else 1.5, rasterized=len(x) > 5_000)
        axes.set(title=title, xlabel=words(data.attrs["state"]) if by_state else "row")
    return figure


def draw_convergence(data: xr.Dataset, names: list[str], along: Mapping[str, xr.Dataset]) -> "Figure":
    """The largest relative error of any value, against the size of the grid and against the time taken.

    Ladders `along` one axis each have a third panel.
    """
    known = np.isfinite(data["true_error"].values).any()
    sizes = np.array([largest(data[f"{name}_extrapolated"].values[0]) or 1.0 for name in names])
    refined = data.attrs["refined"]
    counted = refined in ("space", "second_space") and np.isfinite(data["nodes"].values).any()
    figure, grid = new_figure(1, 3 if along else 2, size=(14.0 if along else 10.0, 4.2))
    for scheme in sorted(data["scheme"].values.tolist(), key=_SCHEMES.index):
        ladder, colour = data.sel(scheme=scheme), f"C{_SCHEMES.index(scheme)}"
        for axes, key in zip(grid.flat, ("nodes" if counted else refined, "seconds"), strict=False):
            _draw_ladder(axes, ladder, key, ladder["true_error" if known else "distance"].values / sizes, colour)
    grid[0, 0].set_ylabel("relative true error" if known else "relative distance from the best extrapolation")
    if grid[0, 0].lines:
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, fontsize="small")
    for ladder, key, colour in zip(along.values(), SETTINGS, _AXIS_COLOURS, strict=False):
        _draw_ladder(grid[0, 2], ladder, key, ladder["distance"].values / sizes, colour)
    if along:
        grid[0, 2].set(xlabel="refinement of one axis alone", ylabel="relative distance from its own extrapolation")
        if grid[0, 2].lines:
            grid[0, 2].legend(title=data["scheme"].values[0], fontsize="small", frameon=False)
    figure.supxlabel("Open points are left out of the observed order of most values.", fontsize="small")
    return figure


def _draw_ladder(axes: Any, ladder: xr.Dataset, key: str, errors: Array, colour: str) -> None:
    """The largest of the `errors`, which are by (level, value), against the variable `key`."""
    from matplotlib.ticker import LogLocator, NullFormatter

    errors = np.fmax.reduce(errors, axis=1)
    errors = np.where(errors > 0, np.maximum(errors, _SMALLEST_ERROR), np.nan)
    x, orders, flags = (ladder[name].values for name in (key, "observed_order", "flag"))
    seen = orders[np.isfinite(orders)]
    is_steady = 2 * len(seen) > (flags[0] != ROUND_OFF).sum()
    label = literal(ladder["scheme"].item()) + (f" (observed {np.median(seen):.1f})" if is_steady else " (uneven)")
    used = (flags == "").sum(axis=1) > ((flags != "") & (flags[0] != ROUND_OFF)).sum(axis=1)
    if np.isfinite(errors).any():
        axes.plot(x, errors, "o-", color=colour, markerfacecolor="white", label=label)
        axes.plot(x[used], errors[used], "o", color=colour)
    axes.set(xlabel="time taken (seconds)" if key == "seconds" else key)
    axes.set(xscale="linear" if key == "reach" else "log", yscale="log")
    axes.grid(alpha=0.25)
    if key != "reach":
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())


def draw_sensitivity(data: xr.Dataset, names: list[str]) -> "Figure":
    """Elasticities, so that parameters in different units can be compared."""
    labels = [words(label) for label in data["parameter"].values]
    figure, panels = _panels(names, height=1.5 + 0.25 * len(labels))
    for name, axes in panels:
        value, title = _sliced(data, name, [])
        slope, error = (_sliced(data, f"{name}_derivative{end}", ["parameter"])[0].values for end in ("", "_error"))
        relative = np.isfinite(value.item()) and value.item() != 0
        factor = data["point"].values / value.item() if relative else 1.0
        axes.barh(labels, np.nan_to_num(slope * factor), xerr=np.nan_to_num(np.abs(error * factor)))
        axes.axvline(0, color="black", linewidth=0.6)
        axes.invert_yaxis()
        axes.set(title=title, xlabel="elasticity" if relative else "derivative")
    return figure


def draw_calibration(data: xr.Dataset) -> "Figure":
    """Each value's targets, beside the fit."""
    quantities = data["quantity"].values.tolist()
    figure, panels = _panels(list(dict.fromkeys(quantities)), height=4.2)
    for name, axes in panels:
        part = data.isel(target=[quantity == name for quantity in quantities])
        places = np.arange(part.sizes["target"])
        axes.plot(places, part["wanted"].values, "o", markerfacecolor="white", label="target")
        axes.plot(places, part["fitted"].values, "x", label="fitted")
        shown = evenly(len(places), 16)
        ticks = [literal(str(part["target"].values[place])[len(name) + 2 : -1]) for place in shown]
        axes.set_xticks(shown, ticks, rotation=45, horizontalalignment="right", fontsize="small")
        axes.update_datalim([(0, 0)])
        axes.autoscale_view()
        axes.set_title(words(name))
    panels[0][1].legend(frameon=False)
    return figure
