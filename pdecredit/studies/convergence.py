"""`converge`: how fast the values settle as the grid is refined."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError
from pdecredit.grid.stencils import ORDERS
from pdecredit.io.progress import progress
from pdecredit.io.spec import normalise
from pdecredit.runs.frames import Frame, entry_names, frame_of
from pdecredit.runs.spec import Spec, SpecLike, read_spec
from pdecredit.solution.tables import table
from pdecredit.studies.exact import exact_values
from pdecredit.studies.ladder import SETTINGS, Ladder, Level
from pdecredit.studies.orders import FAILED, NOT_ASYMPTOTIC, ROUND_OFF, largest, trend
from pdecredit.studies.outcomes import Collector, Failure
from pdecredit.studies.study import Study, aligned, labelled, plain

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_PLACE = ("scheme", "level")
_COSTS = (*SETTINGS, "nodes", "seconds")
_OWN_NAMES = (*_PLACE, *_COSTS, "quantity", "failure", "flag", "observed_order", "distance", "true_error")
_DESCRIPTIONS = {
    "space": ("refinement in space", "1"),
    "time": ("refinement in time", "1"),
    "reach": ("distance of the far edges", "1"),
    "nodes": ("nodes of the grid", "1"),
    "seconds": ("time to solve", "s"),
    "failure": ("why the level failed", ""),
    "flag": ("why the level was left out of the observed order", ""),
    "observed_order": ("observed order of convergence", "1"),
    "distance": ("largest gap from the best extrapolation", "unit of the quantity"),
    "true_error": ("largest gap from the exact value", "unit of the quantity"),
}
_MARKS = {"": "", NOT_ASYMPTOTIC: "*", ROUND_OFF: "~", FAILED: ""}


def converge(
    spec: SpecLike,
    ladder: Mapping[str, Any] | None = None,
    *,
    order: int | None = None,
    compare: bool = False,
    exact: Any = None,
) -> Study:
    """Solve along a ladder of resolutions, which replaces the spec's `[ladder]`, and measure the order.

    `compare` also runs the monotone scheme and every other order. `exact` holds exact values by name, to measure
    true errors against; a shipped model's closed form is used by default.
    """
    checked = read_spec(spec)
    if order is not None:
        checked = checked.with_numerics({"scheme": "fitted", "order": order})
    given = checked.studies.get("ladder", {}) if ladder is None else normalise(ladder)
    ladders = [Ladder(checked, given)]
    complete = checked.to_dict() | {"ladder": ladders[0].levels[0] | ladders[0].refined}
    if compare:
        schemes: list[dict[str, Any]] = [
            {"scheme": "monotone"},
            *({"scheme": "fitted", "order": order} for order in ORDERS),
        ]
        others = [Ladder(checked.with_numerics(scheme), given) for scheme in schemes]
        ladders += [other for other in others if other.name != ladders[0].name]
    climbed: list[list[Level]] = []
    with progress("converge", sum(len(each.levels) for each in ladders)) as advance:
        for each in ladders:
            climbed.append([])
            for level in each.climb():
                climbed[-1].append(level)
                advance()
            _check_any_solved(climbed[0])
    data, names = _dataset(checked, ladders, climbed, exact)
    data = labelled(data, checked.model, complete, names, _DESCRIPTIONS, refined=ladders[0].measure)
    return Convergence(data, [spec])


def _check_any_solved(levels: list[Level]) -> None:
    failures = [level.outcome for level in levels if isinstance(level.outcome, Failure)]
    if len(failures) == len(levels):
        raise InputError(failures[0].reason) if failures[0].bad_input else SolveError(failures[-1].reason)


def _dataset(
    spec: Spec, ladders: list[Ladder], climbed: list[list[Level]], exact: Any
) -> "tuple[xr.Dataset, list[str]]":
    shape = len(ladders), max(map(len, climbed))
    collector, costs = Collector(math.prod(shape)), np.full((len(_COSTS), *shape), np.nan)
    collector.failures[:] = "not run"
    for scheme, levels in enumerate(climbed):
        for place, level in enumerate(levels):
            collector.failures[scheme * shape[1] + place] = ""
            collector.add([scheme * shape[1] + place], level.outcome)
            costs[:, scheme, place] = *(level.settings[key] for key in SETTINGS), level.nodes, level.seconds
    data, names = collector.dataset(_PLACE, shape, _OWN_NAMES), collector.names(_OWN_NAMES)
    data = data.assign_coords(scheme=[each.name for each in ladders], quantity=names)
    data = data.assign({key: (_PLACE, cost) for key, cost in zip(_COSTS, costs, strict=True)})
    data["failure"] = _PLACE, collector.failures.reshape(shape)
    known = exact_values(spec, exact, {name: data[name].shape[2:] for name in names})
    return _with_trends(data, ladders, known), names


def _with_trends(data: "xr.Dataset", ladders: list[Ladder], exact: Mapping[str, Any]) -> "xr.Dataset":
    names, solved = data["quantity"].values.tolist(), data["failure"].values == ""
    orders = np.full((len(ladders), len(names)), np.nan)
    flags = np.full((*solved.shape, len(names)), FAILED, dtype=object)
    distances, true_errors = np.full((2, *flags.shape), np.nan)
    for column, name in enumerate(names):
        values, errors = data[name].values, data[f"{name}_error"].values
        limits, bands = np.full((2, len(ladders), *values.shape[2:]), np.nan)
        for scheme, ladder in enumerate(ladders):
            if len(kept := np.flatnonzero(solved[scheme])):
                promised = ladder.order if ladder.measure == "space" else math.inf
                found = trend(ladder.log_widths()[kept], values[scheme, kept], errors[scheme, kept], promised)
                orders[scheme, column], flags[scheme, kept, column], limits[scheme], bands[scheme] = found
        best = min(np.flatnonzero(solved.any(axis=1)), key=lambda scheme: largest(bands[scheme]))
        with np.errstate(invalid="ignore"):
            for place in zip(*np.nonzero(solved), strict=True):
                distances[*place, column] = largest(values[place] - limits[best])
                true_errors[*place, column] = largest(values[place] - exact[name]) if name in exact else np.nan
        axes = ("scheme", *data[name].dims[2:])
        data[f"{name}_extrapolated"], data[f"{name}_band"] = (axes, limits), (axes, bands)
        if name in exact:
            data[f"{name}_exact"] = axes[1:], exact[name]
    by_level = {"flag": flags, "distance": distances, "true_error": true_errors}
    data = data.assign({key: ((*_PLACE, "quantity"), array) for key, array in by_level.items()})
    return data.assign(observed_order=(("scheme", "quantity"), orders))


class Convergence(Study):
    """The first scheme is the one asked for; any others are there to compare."""

    kind = "convergence"

    def _content(self) -> dict[str, Any]:
        first, *others = map(self._scheme, range(self._data.sizes["scheme"]))
        return {"refined": self._data.attrs["refined"], **first, "compared": others}

    def _scheme(self, scheme: int) -> dict[str, Any]:
        data = self._data.isel(scheme=scheme)

        def by_quantity(values: Any) -> dict[str, Any]:
            return dict(zip(self._names, values, strict=True))

        levels = [
            {key: plain(data[key].values[level]) for key in _COSTS}
            | {
                "values": self._by_name(scheme=scheme, level=level),
                "errors": self._by_name("_error", scheme=scheme, level=level),
                "true_errors": by_quantity(plain(data["true_error"].values[level])),
                "flags": by_quantity(data["flag"].values[level].tolist()),
                "failure": str(data["failure"].values[level]),
            }
            for level in np.flatnonzero(np.isfinite(data["seconds"].values)).tolist()
        ]
        return {
            "scheme": str(data["scheme"].item()),
            "values": self._by_name("_extrapolated", scheme=scheme),
            "errors": self._by_name("_band", scheme=scheme),
            "observed_order": by_quantity(plain(data["observed_order"].values)),
            "levels": levels,
        }

    def summary(self) -> str:
        data = self._data.isel(scheme=0)
        data = data.isel(level=np.isfinite(data["seconds"].values))
        lines = [f"{self.spec['model']}: {data['scheme'].item()}, refining {data.attrs['refined']}", ""]
        rows = [[key, *(_number(cost, ".4g") for cost in data[key].values)] for key in _COSTS]
        rows.append(["", *[""] * data.sizes["level"], "order"])
        for column, name in enumerate(self._names):
            values, flags = data[name].values.reshape(data.sizes["level"], -1), data["flag"].values[:, column]
            moves = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values), posinf=0.0)
            shown = values[:, moves.argmax()] if moves.size else np.full(len(values), np.nan)
            cells = [_number(value, ".12g") + _MARKS[flag] for value, flag in zip(shown, flags, strict=True)]
            rows.append([name, *cells, _number(data["observed_order"].values[column], ".2f")])
            if np.isfinite(true_errors := data["true_error"].values[:, column]).any():
                rows.append(["  true error", *(_number(error, ".1e") for error in true_errors)])
        lines += [aligned(rows), "Each row shows the entry that moves most."]
        lines.append("Left out of the order: * outside the asymptotic range, ~ down at round-off.")
        lines += [f"level {i + 1} failed: {reason}" for i, reason in enumerate(data["failure"].values) if reason]
        limits = self._estimates("_extrapolated", "_band", scheme=0)
        lines += ["", "Extrapolated, with the error band:", table(limits, self._labels(), data.attrs["state"])]
        if self._data.sizes["scheme"] > 1:
            orders = self["observed_order"].values.T
            rows = [[name, *(_number(order, ".2f") for order in orders[i])] for i, name in enumerate(self._names)]
            lines += ["", aligned([["Observed orders:", *self["scheme"].values.tolist()], *rows])]
        return "\n".join(lines)

    def _frame(self) -> Frame:
        """Each scheme's levels, then their extrapolation with its band, and then the order of each entry's value."""
        labels, values, errors = [], [], []
        for place in range(self._data.sizes["scheme"]):
            data = self._data.isel(scheme=place)
            scheme, sizes = data["scheme"].item(), [data[f"{name}_band"].size for name in self._names]
            for level in np.flatnonzero(np.isfinite(data["seconds"].values)).tolist():
                labels.append([scheme, level + 1, *(data[key].values[level] for key in (*_COSTS, "failure"))])
                values.append(self._entries(data.isel(level=level), ""))
                errors.append(self._entries(data.isel(level=level), "_error"))
            labels += [[scheme, row, *[None] * (len(_COSTS) + 1)] for row in ("extrapolated", "observed order")]
            values += [self._entries(data, "_extrapolated"), data["observed_order"].values.repeat(sizes)]
            errors += [self._entries(data, "_band"), np.full(sum(sizes), np.nan)]
        columns = list(zip((*_PLACE, *_COSTS, "failure"), np.array(labels, dtype=object).T, strict=True))
        return frame_of(columns, entry_names(self._data, self._names, 2), [np.array(values)], [np.array(errors)])

    def _entries(self, data: "xr.Dataset", suffix: str) -> Array:
        return np.concatenate([np.empty(0), *(data[name + suffix].values.ravel() for name in self._names)])

    def _draw(self) -> "Figure":
        from pdecredit.studies.plots import draw_convergence

        return draw_convergence(self._data, self._names)


def _number(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style)
