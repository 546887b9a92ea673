"""What every study returns: labelled data that describes, saves and plots itself."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.estimate import Estimate
from pdecredit.io.delimited import Style
from pdecredit.io.descriptions import Descriptions, described
from pdecredit.io.figures import save_figure
from pdecredit.io.formats import Format, format_of
from pdecredit.io.json_text import as_json
from pdecredit.io.source import FilePath, as_path
from pdecredit.modelling.model import Model, descriptions_of
from pdecredit.runs.frames import Frame, entry_names, frame_of
from pdecredit.runs.shown import Shown

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


class Study(Shown):
    """The result of `converge`, `sweep`, `batch`, `sensitivity` or `calibrate`, as `kind` says.

    `study["equity"]` is a variable of `to_xarray()`.
    """

    kind: ClassVar[str]
    _usual_format: ClassVar[Format] = "hdf5"

    def __init__(self, data: "xr.Dataset", sources: Sequence[object] = ()) -> None:
        self._data, self._sources = data, sources

    @property
    def spec(self) -> dict[str, Any]:
        """The complete spec; that of a calibration holds the fitted parameters."""
        return json.loads(self._data.attrs["spec"])

    def __getitem__(self, name: str) -> "xr.DataArray":
        if name not in self._data.variables:
            raise KeyError(f"there is no {name!r}; the variables are {', '.join(map(str, self._data.variables))}")
        return self._data[name]

    def to_xarray(self) -> "xr.Dataset":
        """Every variable of the study, on labelled axes."""
        return self._data.copy()

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and numbers, with None for what is undefined or infinite."""
        spec = self.spec
        return {"model": spec["model"], "parameters": spec["parameters"], **self._content()}

    def save(self, path: FilePath, *, same_style: bool = False) -> None:
        """Write `to_xarray()` to HDF5, or a table if the name ends in .csv, .tsv or .xlsx.

        With `same_style`, a batch's text has the delimiter, decimal mark and encoding of the table that was read.
        A failure leaves any existing file as it was.
        """
        check_distinct([path], self._sources)
        self._save(path, style=self._input_style(path) if same_style else None)

    def _save(self, path: FilePath, *, style: Style | None = None, **attributes: str) -> None:
        from pdecredit.io import hdf5

        if format_of(path, self._usual_format) == "table":
            self._write_table(path, style)
        else:
            hdf5.write(path, self._storable(), kind=self.kind, attributes=attributes)

    def _storable(self) -> "xr.Dataset":
        return self._data

    def _input_style(self, path: FilePath) -> Style | None:
        raise InputError(f"same_style applies only to a batch, and this is a {self.kind}")

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the study; save the figure if a path is given."""
        check_distinct([path], self._sources)
        figure = self._draw()
        if path is not None:
            save_figure(figure, path)
        return figure

    def _title(self) -> str:
        return self.summary().partition("\n")[0]

    @property
    def _names(self) -> list[str]:
        """The variables that hold the model's values."""
        return json.loads(self._data.attrs["reported"])

    def _content(self) -> dict[str, Any]:
        raise NotImplementedError

    def _draw(self) -> "Figure":
        raise NotImplementedError

    def _frame_by_case(self, labels: Sequence[tuple[str, Array]], leading: int, suffix: str = "") -> Frame:
        """A row for each point of the `leading` axes, with the `labels` and then each entry of each value."""
        names, count = [name + suffix for name in self._names], len(labels[0][1])
        values, errors = ([self[name + end].values.reshape(count, -1) for name in names] for end in ("", "_error"))
        return frame_of(labels, entry_names(self._data, names, leading), values, errors)

    def _by_name(self, suffix: str = "", **place: int) -> dict[str, Any]:
        return {name: plain(self._data[name + suffix].isel(place).values) for name in self._names}

    def _estimates(self, suffix: str, error_suffix: str, **place: int) -> dict[str, Estimate]:
        data = self._data.isel(place)
        return {
            name: Estimate(data[name + suffix].values, data[name + error_suffix].values, axes_of(data[name + suffix]))
            for name in self._names
        }

    def _labels(self) -> dict[str, list[Any]]:
        return {str(axis): points.values.tolist() for axis, points in self._data.coords.items()}


def axes_of(array: "xr.DataArray") -> tuple[str, ...]:
    return tuple(map(str, array.dims))


def labelled(
    data: "xr.Dataset",
    model: type[Model],
    spec: Mapping[str, Any],
    reported: Sequence[str],
    own: Descriptions,
    **extra: str,
) -> "xr.Dataset":
    """The dataset with the attributes that every study has. `own` describes the study's own variables."""
    known = dict(descriptions_of(model))
    for name in map(str, data.variables):
        parameter, _, entry = name.partition(".")
        if entry and parameter in known:
            known[name] = f"{known[parameter][0]} ({entry})", known[parameter][1]
        elif name in reported and name not in known:
            value = name.removeprefix("solved_")
            known |= {name: known[value]} if value in known else {}
    attributes = {"spec": as_json(spec), "state": model.state or "at", "reported": json.dumps(list(reported))}
    return described(data.assign_attrs(attributes | extra), known | dict(own))


def plain(numbers: Any) -> Any:
    numbers = np.asarray(numbers, dtype=float)
    return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(len(row[place]) for row in rows if place < len(row)) for place in range(max(map(len, rows)))]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def check_distinct(outputs: Iterable[FilePath | None], sources: Iterable[object]) -> None:
    """Refuse to write over a file among `sources`, or twice to one file."""
    paths = [as_path(path) for path in outputs if path is not None]
    if len({path.absolute() for path in paths}) < len(paths):
        raise InputError(f"{paths[0]}: two outputs cannot share one file")
    for source in sources:
        for path in paths:
            with suppress(OSError):  # one of the two is no file
                if isinstance(source, str | PathLike) and path.samefile(as_path(source)):
                    raise InputError(f"{path}: this is an input file; write the output under another name")
