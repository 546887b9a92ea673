"""What every study returns: labelled data that describes, saves and plots itself."""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pdecredit.errors import InputError
from pdecredit.estimate import Estimate
from pdecredit.io.figures import save_figure
from pdecredit.io.source import FilePath, as_path

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


class Study:
    """The result of `converge`, `sweep`, `batch`, `sensitivity` or `calibrate`, as `kind` says.

    `study["equity"]` is a variable of `to_xarray()`.
    """

    kind: ClassVar[str]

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
        return self._data.copy()

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and numbers, with None for what is undefined or infinite."""
        spec = self.spec
        return {"model": spec["model"], "parameters": spec["parameters"], **self._content()}

    def summary(self) -> str:
        raise NotImplementedError

    def save(self, path: FilePath) -> None:
        """Write `to_xarray()` to HDF5. A failure leaves any existing file as it was."""
        from pdecredit.io import hdf5

        check_distinct([path], self._sources)
        hdf5.write(path, self._data, kind=self.kind)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the study; save the figure if a path is given."""
        check_distinct([path], self._sources)
        figure = self._draw()
        if path is not None:
            save_figure(figure, path)
        return figure

    def __repr__(self) -> str:
        return self.summary()

    @property
    def _names(self) -> list[str]:
        """The variables that hold the model's values."""
        return json.loads(self._data.attrs["reported"])

    def _content(self) -> dict[str, Any]:
        raise NotImplementedError

    def _draw(self) -> "Figure":
        raise NotImplementedError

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


def attributes(spec: Mapping[str, Any], state: str | None, reported: Iterable[str]) -> dict[str, str]:
    """The attributes of every study's dataset."""
    return {"spec": as_json(spec), "state": state or "at", "reported": json.dumps(list(reported))}


def as_json(content: object) -> str:
    """A parameter that is a function or another object is recorded by its name alone."""
    return json.dumps(content, default=lambda item: f"<{getattr(item, '__qualname__', type(item).__name__)}>")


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
