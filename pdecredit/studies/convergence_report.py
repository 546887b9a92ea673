"""What `converge` returns: its levels and orders as text, plain numbers and a table."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.runs.frames import Frame, entry_names, frame_of
from pdecredit.solution.tables import table
from pdecredit.studies.ladder import SETTINGS
from pdecredit.studies.orders import FAILED, NOT_ASYMPTOTIC, ROUND_OFF
from pdecredit.studies.study import Study, aligned, plain

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

PLACE = ("scheme", "level")
COSTS = (*SETTINGS, "nodes", "seconds")

_ALONG = "_along"
_PLACE_ALONG = {"scheme": "along", "level": "level_along"}
_MARKS = {"": "", NOT_ASYMPTOTIC: "*", ROUND_OFF: "~", FAILED: ""}


def with_axes(data: "xr.Dataset", axes: "xr.Dataset") -> "xr.Dataset":
    """A study's dataset, joined by a like one in which each ladder refines one axis and is named after it."""
    axes = axes.rename({name: f"{name}{_ALONG}" for name in axes.data_vars} | _PLACE_ALONG)
    for name in {*axes.data_vars, *_PLACE_ALONG.values()} & {*data.variables, *data.dims}:
        raise InputError(f"the model reports {name!r}, a name that this study needs for itself; rename it")
    axes["along"].attrs["long_name"] = "the axis that is refined alone"
    return data.merge(axes, compat="no_conflicts", join="exact", combine_attrs="override")


class Convergence(Study):
    """The first scheme is the one asked for; any others are there to compare."""

    kind = "convergence"

    def _schemes(self) -> list["xr.Dataset"]:
        return [self._data.isel(scheme=place) for place in range(self._data.sizes["scheme"])]

    def _axes(self) -> dict[str, "xr.Dataset"]:
        """The ladder along each axis alone, with the variables of a scheme."""
        if "along" not in self._data.dims:
            return {}
        names = {name: str(name).removesuffix(_ALONG) for name, array in self._data.items() if "along" in array.dims}
        axes = self._data[list(names)].rename(names | {new: old for old, new in _PLACE_ALONG.items()})
        return {str(name): axes.sel(scheme=name) for name in axes["scheme"].values}

    @property
    def _costs(self) -> list[str]:
        return [key for key in COSTS if key in self._data]

    def _content(self) -> dict[str, Any]:
        first, *others = ({"scheme": str(data["scheme"].item()), **self._ladder(data)} for data in self._schemes())
        along = {name: self._ladder(data) for name, data in self._axes().items()}
        content = {"refined": self._data.attrs["refined"], **first, "compared": others}
        return content | ({"along": along} if along else {})

    def _ladder(self, data: "xr.Dataset") -> dict[str, Any]:
        def by_quantity(values: Any) -> dict[str, Any]:
            return dict(zip(self._names, values, strict=True))

        def by_name(suffix: str, *level: int) -> dict[str, Any]:
            return {name: plain(data[name + suffix].values[level]) for name in self._names}

        levels = [
            {key: plain(data[key].values[level]) for key in self._costs}
            | {
                "values": by_name("", level),
                "errors": by_name("_error", level),
                "true_errors": by_quantity(plain(data["true_error"].values[level])),
                "flags": by_quantity(data["flag"].values[level].tolist()),
                "failure": str(data["failure"].values[level]),
            }
            for level in _levels_run(data)
        ]
        return {
            "values": by_name("_extrapolated"),
            "errors": by_name("_band"),
            "observed_order": by_quantity(plain(data["observed_order"].values)),
            "levels": levels,
        }

    def summary(self) -> str:
        schemes, axes = self._schemes(), self._axes()
        refined = "both states" if axes else self._data.attrs["refined"]
        lines = [f"{self.spec['model']}: {schemes[0]['scheme'].item()}, refining {refined}", ""]
        lines += [self._levels_table(schemes[0]), "Each row shows the entry that moves most."]
        lines += ["Left out of the order: * outside the asymptotic range, ~ down at round-off.", *_failures(schemes[0])]
        limits = self._estimates("_extrapolated", "_band", scheme=0)
        lines += ["", "Extrapolated, with the error band:", table(limits, self._labels(), self._data.attrs["state"])]
        for name, data in axes.items():
            lines += ["", f"Refining {name} alone:", self._levels_table(data), *_failures(data)]
        if axes:
            lines += ["", self._orders_table("Observed orders along:", {refined: schemes[0]} | axes)]
        if len(schemes) > 1:
            lines += ["", self._orders_table("Observed orders:", {data["scheme"].item(): data for data in schemes})]
        return "\n".join(lines)

    def _levels_table(self, data: "xr.Dataset") -> str:
        data = data.isel(level=_levels_run(data))
        rows = [
            [key, *(_number(cost, ".5g" if key == "nodes" else ".4g") for cost in data[key].values)]
            for key in self._costs
        ]
        rows.append(["", *[""] * data.sizes["level"], "order"])
        for column, name in enumerate(self._names):
            values, flags = data[name].values.reshape(data.sizes["level"], -1), data["flag"].values[:, column]
            moves = np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values), posinf=0.0)
            shown = values[:, moves.argmax()] if moves.size else np.full(len(values), np.nan)
            cells = [_number(value, ".12g") + _MARKS[flag] for value, flag in zip(shown, flags, strict=True)]
            rows.append([name, *cells, _number(data["observed_order"].values[column], ".2f")])
            if np.isfinite(true_errors := data["true_error"].values[:, column]).any():
                rows.append(["  true error", *(_number(error, ".1e") for error in true_errors)])
        return aligned(rows)

    def _orders_table(self, heading: str, ladders: dict[str, "xr.Dataset"]) -> str:
        orders = np.transpose([data["observed_order"].values for data in ladders.values()])
        rows = [[name, *(_number(order, ".2f") for order in orders[i])] for i, name in enumerate(self._names)]
        return aligned([[heading, *ladders], *rows])

    def _frame(self) -> Frame:
        """Each ladder's levels, then their extrapolation with its band, and then the order of each entry's value."""
        ladders = {str(data["scheme"].item()): data for data in self._schemes()}
        ladders |= {f"{next(iter(ladders))} along {name}": data for name, data in self._axes().items()}
        labels, values, errors, keys = [], [], [], (*self._costs, "failure")
        for scheme, data in ladders.items():
            sizes = [data[f"{name}_band"].size for name in self._names]
            for level in _levels_run(data):
                labels.append([scheme, level + 1, *(data[key].values[level] for key in keys)])
                values.append(self._entries(data.isel(level=level), ""))
                errors.append(self._entries(data.isel(level=level), "_error"))
            labels += [[scheme, row, *[None] * len(keys)] for row in ("extrapolated", "observed order")]
            values += [self._entries(data, "_extrapolated"), data["observed_order"].values.repeat(sizes)]
            errors += [self._entries(data, "_band"), np.full(sum(sizes), np.nan)]
        columns = list(zip((*PLACE, *keys), np.array(labels, dtype=object).T, strict=True))
        return frame_of(columns, entry_names(self._data, self._names, 2), [np.array(values)], [np.array(errors)])

    def _entries(self, data: "xr.Dataset", suffix: str) -> Array:
        return np.concatenate([np.empty(0), *(data[name + suffix].values.ravel() for name in self._names)])

    def _draw(self) -> "Figure":
        from pdecredit.studies.plots import draw_convergence

        return draw_convergence(self._data, self._names, self._axes())


def _levels_run(data: "xr.Dataset") -> list[int]:
    return np.flatnonzero(np.isfinite(data["seconds"].values)).tolist()


def _failures(data: "xr.Dataset") -> list[str]:
    reasons = {level: data["failure"].values[level] for level in _levels_run(data)}
    return [f"level {level + 1} failed: {reason}" for level, reason in reasons.items() if reason]


def _number(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style)
