"""Drawing surfaces and curves. It works on datasets, so a saved file plots like a fresh result."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.io.descriptions import described
from pdecredit.io.figures import evenly, literal, new_panels, save_figure, shades, words
from pdecredit.io.source import FilePath
from pdecredit.solution.plot_contours import BOUNDARY, EXERCISE, draw_contours, draw_edge, hatch_beyond
from pdecredit.solution.plot_shapes import parted_at_jumps, states_to_draw
from pdecredit.solution.tables import cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panel = Callable[[Any], None]
"""Draws on the axes that it is given."""

SMOOTH = 20
"""With this many horizons, straight lines between them look like a curve."""

_TIME = "time_to_maturity"
_BOUNDARIES = ("lower", "upper", "stop")
_THRESHOLD = "refinancing_threshold"  # where equity may jump
_STYLES = ("-", "--", ":", "-.")
_FEW_REGIMES = 4
_DISTINCT_COLOURS = 10
_TIMES_DRAWN = np.array([0, 0.1, 0.4, 1])  # shares of a claim's life: most changes just before it matures
_FAR_APART = 10  # the ratio of two boundaries past which the state is drawn in logs
_LONGEST_TITLE = 40
_LETTERS_AN_INCH, _LINES_AN_INCH = 13, 7  # of a note
_MOST_ENTRIES = 8  # of one scalar, in a note
_ROUNDING = 1e-12


def plot(surfaces: xr.Dataset | None, values: xr.Dataset | None, path: FilePath | None) -> "Figure":
    """Panels for the `surfaces`, with their boundaries, and one for each of the `values` that is a curve over horizons.

    If `values` has a coordinate `reported`, it says which horizons get a dot.
    """
    surfaces, values = (described(xr.Dataset() if data is None else data) for data in (surfaces, values))
    surfaces = _along_the_state_that_varies(surfaces)
    state = surfaces.attrs.get("state")
    reported_at = values["at"].values if "at" in values.coords else np.empty(0)
    found = {str(name): array for name, array in surfaces.items() if not _is_an_error(str(name), surfaces)}
    functions = [name for name, array in found.items() if array.sizes.get(state, 0) > 1]
    functions = [name for name in functions if np.isfinite(found[name]).any()]
    constant = [name for name in functions if _is_constant(name, surfaces)]
    constant = constant if len(constant) < len(functions) else []
    panels = [
        panel for name in functions if name not in constant for panel in _over_states(name, surfaces, reported_at)
    ]
    panels += [
        partial(_levels, array)
        for name, array in found.items()
        if state not in array.dims and _has_own_panel(array) and not _is_constant(name, surfaces)
    ]
    panels += [partial(_levels, found[side]) for side in _sides_that_curve(surfaces)]
    curves = [array for name, array in values.items() if not _is_an_error(str(name), values)]
    panels += [partial(_curves, array) for array in curves if array.sizes.get("horizon", 0) > 1]
    if not panels:
        raise InputError("there is nothing to plot: no surfaces, and no curve over two or more horizons")
    figure, grid = new_panels(len(panels))
    for draw, axes in zip(panels, grid, strict=True):
        draw(axes)
    _name_regimes(figure)
    notes = [
        f"Not drawn: {words(name)}, which is {_constant_value(name, surfaces):.6g} throughout." for name in constant
    ]
    if any(line.get_markerfacecolor() == "white" and len(line.get_xdata()) for axes in grid for line in axes.lines):
        notes.append("An open dot is a boundary, or a switch of policy.")
    if any(line.get_color() == EXERCISE for axes in grid for line in axes.lines):
        notes.append("Black marks where a claim is put or called.")
    if any(part.get_hatch() for axes in grid for part in axes.collections):
        notes.append("Hatched states are past a boundary.")
    lines = [*_scalar_lines(found, surfaces, int(_LETTERS_AN_INCH * figure.get_figwidth()))]
    if "issue_regime" in surfaces.attrs and surfaces.sizes.get("regime", 1) > 1:
        issue = literal(surfaces.attrs["issue_regime"])
        lines.append(f"Claims and boundaries are of an issue in regime {issue}; the policy is by regime at issue.")
    figure.set_figheight(figure.get_figheight() + len(lines) / _LINES_AN_INCH)
    if notes:
        lines.append((" " if len(panels) > 1 else "\n").join(notes))
    if lines:
        figure.supxlabel("\n".join(lines), fontsize="small")
    if path is not None:
        save_figure(figure, path)
    return figure


def _scalar_lines(found: Mapping[str, xr.DataArray], surfaces: xr.Dataset, width: int) -> Iterator[str]:
    """Each scalar that has no panel, with its error. The entries of one are kept whole as its line wraps."""
    for name, array in found.items():
        is_scalar = name not in _BOUNDARIES and array.dims in ((), ("regime",), (f"{name}_entry",))
        if not is_scalar or not array.size or (_has_own_panel(array) and not _is_constant(name, surfaces)):
            continue
        errors = surfaces.get(f"{name}_error", xr.zeros_like(array))
        entries = [*map(cell, array.values.ravel()[:_MOST_ENTRIES], errors.values.ravel())]
        if array.dims == ("regime",) and len(set(entries)) == 1:
            entries = entries[:1]
        elif array.dims == ("regime",):
            regimes = array["regime"].values
            entries = [f"{entry} in regime {literal(regime)}" for entry, regime in zip(entries, regimes, strict=False)]
        if array.size > len(entries) == _MOST_ENTRIES:
            entries.append(f"and {array.size - _MOST_ENTRIES:,} more")
        line = f"{words(name)} = {entries[0]}"
        for entry in entries[1:]:
            if len(line) + len(entry) > width:
                yield f"{line},"
                line = entry
            else:
                line += f", {entry}"
        yield line


def _along_the_state_that_varies(surfaces: xr.Dataset) -> xr.Dataset:
    """At one level of the first of two states, the second is the one to draw along."""
    first, second = (surfaces.attrs.get(key) for key in ("state", "second_state"))
    if second is None or surfaces.sizes[first] > 1:
        return surfaces
    edges = [name for name, array in surfaces.items() if second in array.dims and first not in array.dims]
    return surfaces.drop_vars(edges).assign_attrs(state=second, second_state=first)


def _sides_that_curve(surfaces: xr.Dataset) -> list[str]:
    """The boundaries that vary with a second state. Over contours, the variation is often too slight to read."""
    second = surfaces.attrs.get("second_state", "")
    sides = [side for side in ("lower", "upper") if side in surfaces and second in surfaces[side].dims]
    return [side for side in sides if _moves(surfaces[side], second) and not _is_constant(side, surfaces)]


def _is_an_error(name: str, data: xr.Dataset) -> bool:
    return name.endswith("_error") and name.removesuffix("_error") in data


def _finite(array: xr.DataArray) -> Array:
    return array.values[np.isfinite(array.values)]


def _noise(name: str, data: xr.Dataset) -> float:
    errors = _finite(data[f"{name}_error"]) if f"{name}_error" in data else np.empty(0)
    return float(_ROUNDING * np.abs(_finite(data[name])).max() + (np.median(errors) if errors.size else 0.0))


def _is_constant(name: str, data: xr.Dataset) -> bool:
    known = _finite(data[name])
    return not known.size or bool(np.ptp(known) <= _noise(name, data))


def _constant_value(name: str, data: xr.Dataset) -> float:
    value = float(np.median(_finite(data[name])))
    return value if abs(value) > _noise(name, data) else 0.0


def _has_own_panel(array: xr.DataArray) -> bool:
    """Whether a number that does not depend on the state says more in a panel than as a mark on the others."""
    if array.dims == ("regime",):
        return array.size > _FEW_REGIMES
    others = [axis for axis in array.dims if axis != "regime"]
    return len(others) == 1 and others[0] in array.coords and array.name not in _BOUNDARIES


def _titled(array: xr.DataArray) -> tuple[xr.DataArray, str]:
    """The array in the units in which it is drawn, and its title."""
    name, long_name = str(array.name), array.attrs["long_name"]
    title = literal(long_name) if len(long_name) <= _LONGEST_TITLE else words(name)
    if array.attrs.get("units") == "1/year" and name.endswith(("spread", "premium")):
        return 1e4 * array, f"{title} (basis points)"
    return array, title


def _by_regime(array: xr.DataArray) -> list[tuple[dict[str, int], dict[str, Any]]]:
    """For each regime, what selects it and how its lines look. `gid` tells the figure's legend of it."""
    if "regime" not in array.dims:
        return [({}, {"color": "C0"})]
    names = array["regime"].values
    colours = [f"C{place}" for place in range(len(names))] if len(names) <= _DISTINCT_COLOURS else shades(len(names))
    return [({"regime": place}, {"color": colours[place], "gid": literal(name)}) for place, name in enumerate(names)]


def _name_regimes(figure: "Figure") -> None:
    lines = {str(line.get_gid()): line for axes in figure.axes for line in axes.lines[::-1] if line.get_gid()}
    if len(lines) > 1:
        names = [[*lines][::-1][place] for place in evenly(len(lines), _DISTINCT_COLOURS)]
        figure.legend([lines[name] for name in names], names, title="regime", loc="outside right upper", frameon=False)


def _over_states(name: str, surfaces: xr.Dataset, reported_at: Array) -> Iterator[Panel]:
    """One panel for a function of the state. With a second axis, one for each of a few regimes."""
    state = surfaces.attrs["state"]
    edges = (*_BOUNDARIES, f"{name}_switch", f"{name}_exercise")
    kept = [name, *(edge for edge in edges if edge in surfaces and edge != name)]
    data, notes = surfaces[kept].drop_duplicates(state).sortby(state), []
    if _THRESHOLD in surfaces and name != _THRESHOLD:  # as a coordinate, so that it is not taken for an edge
        data = data.assign_coords({_THRESHOLD: surfaces[_THRESHOLD]})
    others = sorted((str(axis) for axis in data[name].dims if axis not in (state, "regime")), key=_TIME.__eq__)
    for axis in others:
        data = data.dropna(axis, how="all", subset=[name])
        data = data.sortby(axis) if axis in data.coords else data.assign_coords({axis: 1 + np.arange(data.sizes[axis])})
    second = next((axis for axis in others if data.sizes[axis] > 1), None)
    for axis in others:
        if axis != second:
            data = data.isel({axis: -1 if axis == _TIME else 0})
            notes.append(f"{words(axis)} {data[axis].item():.4g}")
    if second != _TIME and _TIME in data.dims:  # the boundaries today, for what does not mature
        data = data.sortby(_TIME).isel({_TIME: -1})
    if second is None:
        yield partial(_lines, data, name, notes, reported_at)
        return
    if second == surfaces.attrs.get("second_state"):
        draw = partial(_surface, second, _titled(data[name])[0].values)
    elif any(_moves(edge, second) for edge in _edges(data, name)):
        draw = partial(_surface, second, None)
    else:
        draw = partial(_slices, second)
    for regime in evenly(data.sizes["regime"], _FEW_REGIMES) if "regime" in data[name].dims else [None]:
        part = data if regime is None else data.isel(regime=regime)
        where = notes if regime is None else [f"regime {literal(part['regime'].item())}", *notes]
        yield partial(draw, part, name, where, reported_at)


def _edges(data: xr.Dataset, name: str) -> list[xr.DataArray]:
    return [edge for other, edge in data.items() if other != name]


def _moves(edge: xr.DataArray, axis: str) -> bool:
    """Whether a boundary changes along an axis, or is there only at some points of it."""
    if axis not in edge.dims:
        return False
    return bool(((edge.max(axis) > edge.min(axis)) | (edge.notnull().any(axis) & edge.isnull().any(axis))).any())


def _positions(data: xr.Dataset, name: str) -> Array:
    """Every boundary and switch that lies among the states."""
    x = data[data.attrs["state"]].values
    positions = np.concatenate([np.empty(0), *(edge.values.ravel() for edge in _edges(data, name))])
    return np.unique(positions[(positions > x[0]) & (positions < x[-1])])


def _framed(
    axes: Any, data: xr.Dataset, name: str, notes: list[str], reported_at: Array, *, cropped: bool = True
) -> tuple[Array, xr.DataArray]:
    """Label the axes, and give the states worth drawing and the function there, with the state as its last axis."""
    state = data.attrs["state"]
    array, title = _titled(data[name].transpose(..., state))
    x, marks = data[state].values, np.append(_positions(data, name), reported_at)
    shown = states_to_draw(x, array.values.reshape(-1, len(x)), marks) if cropped else slice(None)
    axes.set(title="\n".join(filter(None, [title, ", ".join(notes)])), xlabel=words(state))
    return x[shown], array[..., shown]


def _dash(axes: Any, positions: Array) -> None:
    for position in positions:
        axes.axvline(position, color="grey", linestyle="--", linewidth=0.8)


def _lines(data: xr.Dataset, name: str, notes: list[str], reported_at: Array, axes: Any) -> None:
    """A line for each regime. With several, a boundary is a dot on its own line, where a rule would cross them all."""
    x, array = _framed(axes, data, name, notes, reported_at)
    if x[0] > 0 and (ends := _positions(data, name)).size and ends[-1] > _FAR_APART * ends[0]:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    for regime, look in _by_regime(array):
        curve, positions = array.isel(regime).values, _positions(data.isel(regime), name)
        axes.plot(*parted_at_jumps(x, curve), **look)
        if array.sizes.get("regime", 1) > 1:
            heights = np.interp(positions, x, curve)
            axes.plot(positions, heights, "o", color=look["color"], markerfacecolor="white", markersize=4)
        else:
            _dash(axes, positions)


def _slices(second: str, data: xr.Dataset, name: str, notes: list[str], reported_at: Array, axes: Any) -> None:
    """A line for each of a few points of the second axis."""
    points = data[second].values
    places = evenly(len(points), 3)
    if second == _TIME:
        places = np.unique(np.abs(points - points[-1] * _TIMES_DRAWN[:, None]).argmin(axis=1)).tolist()
    data = data.isel({second: places})
    x, array = _framed(axes, data, name, notes, reported_at)
    colours = shades(len(places))[:: 1 if second == _TIME else -1]  # the darkest is today, or the first point
    for curve, colour in zip(array, colours, strict=True):
        parted = parted_at_jumps(x, curve.values, float(curve.coords.get(_THRESHOLD, np.nan)))
        axes.plot(*parted, color=colour, label=f"{curve[second].item():.3g}")
    _dash(axes, _positions(data, name))
    axes.legend(title=words(second), fontsize="small", title_fontsize="small", frameon=False)


def _surface(
    second: str, whole: Array | None, data: xr.Dataset, name: str, notes: list[str], reported_at: Array, axes: Any
) -> None:
    """Contours over the state and the second axis, under the boundaries. A second state's has all the first's levels,
    and the colours of the `whole` function in every regime."""
    array = _framed(axes, data, name, notes, reported_at, cropped=whole is None)[1]
    draw_contours(axes, array, array.values if whole is None else whole)
    for edge in _edges(data, name):
        draw_edge(axes, edge, data[second], EXERCISE if edge.name == f"{name}_exercise" else BOUNDARY)
        if whole is not None:
            hatch_beyond(axes, edge, data[second])
    axes.set_ylabel(words(second))


def _levels(array: xr.DataArray, axes: Any) -> None:
    """A number that does not depend on the state, against the regime or its other axis."""
    array, title = _titled(array)
    if array.dims == ("regime",):
        axes.plot(array.values, "o-", color="dimgrey", linewidth=0.8, markersize=4)
        ticks = evenly(array.size, _DISTINCT_COLOURS)
        axes.set_xticks(ticks, [literal(name) for name in array["regime"].values[ticks]])
        axes.set(title=title, xlabel="regime")
        return
    (axis,) = (axis for axis in array.dims if axis != "regime")
    array = array.sortby(axis)
    for regime, look in _by_regime(array):
        axes.plot(array[axis].values, array.isel(regime).values, **look)
    axes.set(title=title, xlabel=words(axis))


def _curves(array: xr.DataArray, axes: Any) -> None:
    """A line for each regime and each of a few states. Between few horizons it is a guide to the eye, and faint."""
    array, title = _titled(array.drop_duplicates("horizon").sortby("horizon"))
    horizons = array["horizon"].values
    dotted = array["reported"].values if "reported" in array.coords else np.full(len(horizons), len(horizons) < SMOOTH)
    places = evenly(array.sizes.get("at", 1), len(_STYLES))
    for regime, look in _by_regime(array):
        for place, style in zip(places, _STYLES, strict=False):
            curves = array.isel({**regime, "at": place}, missing_dims="ignore").transpose(..., "horizon").values
            for curve in curves.reshape(-1, len(horizons)):
                if len(horizons) >= SMOOTH:
                    axes.plot(horizons, curve, linestyle=style, **look)
                elif (known := np.isfinite(curve)).sum() > 1:
                    between = np.linspace(horizons[known][0], horizons[known][-1], 100)
                    guide = PchipInterpolator(horizons[known], curve[known])(between)
                    axes.plot(between, guide, linestyle=style, alpha=0.5, **look)
                axes.plot(horizons[dotted], curve[dotted], ".", color=look["color"])
    if len(places) > 1:
        for place, style in zip(places, _STYLES, strict=False):
            axes.plot([], [], linestyle=style, color="dimgrey", label=f"at {array['at'].values[place]:g}")
        axes.legend(fontsize="small", frameon=False)
    axes.set(title=title, xlabel="horizon (years)")
