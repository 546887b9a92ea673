"""The values that a model reports, and their HDF5 file."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.estimate import Estimate
from pdecredit.io.source import FilePath
from pdecredit.runs.spec import Spec
from pdecredit.solution.solution import Solution
from pdecredit.solution.summary import table

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from pdecredit.io.hdf5 import Stored


class Result:
    """`result["equity"]` is a reported value, as an `Estimate` ordered (regime, at, horizon).

    `solution` is the solved problem behind it, for anything that was not reported; a loaded result has none.
    """

    def __init__(
        self,
        *,
        model: str,
        parameters: dict[str, Any],
        values: dict[str, Estimate],
        labels: Mapping[str, Sequence[Any]],
        state: str,
        spec: Spec | dict[str, Any] | None,
        surfaces: "Callable[[], xr.Dataset] | None",
        solution: Solution | None = None,
    ) -> None:
        self.model, self.parameters, self.values, self.solution = model, parameters, values, solution
        self._labels, self._state, self._spec, self._make_surfaces = labels, state, spec, surfaces
        self._surfaces: xr.Dataset | None = None

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.values:
            raise KeyError(f"{name!r} was not reported; the values are {', '.join(self.values)}")
        return self.values[name]

    @property
    def spec(self) -> dict[str, Any]:
        """The complete spec. `run(result.spec)` gives the same numbers; for your own model, put in its class."""
        if self._spec is None:
            raise InputError("this file holds a solved problem and no code, so it has no spec to run again")
        return self._spec.to_dict() if isinstance(self._spec, Spec) else self._spec

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and numbers, with None for what is undefined or infinite."""
        values = {name: _plain(found.value, found.value) for name, found in self.values.items()}
        errors = {name: _plain(found.error, found.value) for name, found in self.values.items()}
        return {"model": self.model, "parameters": self.parameters, "values": values, "errors": errors}

    def to_xarray(self) -> "xr.Dataset":
        """The reported values on labelled axes, each beside its `<name>_error`."""
        errors = self._dataset("error")
        return self._dataset("value").assign({f"{name}_error": error for name, error in errors.items()})

    def surfaces(self) -> "xr.Dataset":
        """The values over a range of states (and times to maturity), each beside its `<name>_error`."""
        import xarray as xr

        if self._surfaces is None:
            self._surfaces = self._make_surfaces() if self._make_surfaces else xr.Dataset()
        return self._surfaces

    def save(self, path: FilePath) -> None:
        """Write the surfaces, the values and the spec to HDF5. A failure leaves any existing file as it was."""
        from pdecredit.io import hdf5

        if self._spec is None:
            hdf5.write(path, self.surfaces(), kind="solution")
            return
        groups = {"values": self._dataset("value"), "errors": self._dataset("error")}
        attributes = {"spec": json.dumps(self.spec), "at": self._state}
        hdf5.write(path, self.surfaces(), groups, kind="result", attributes=attributes)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the surfaces with their boundaries, and the curves; save the figure if a path is given."""
        from pdecredit.solution.plots import plot

        return plot(self.surfaces(), self._dataset("value"), path)

    def summary(self) -> str:
        return f"{self.model}\n{table(self.values, self._labels, self._state)}"

    def __repr__(self) -> str:
        return self.summary()

    def _dataset(self, part: str) -> "xr.Dataset":
        import xarray as xr

        variables = {}
        for name, found in self.values.items():
            axes = found.axes or tuple(f"{name}_axis_{place + 1}" for place in range(found.value.ndim))
            variables[name] = axes, getattr(found, part)
        used = {axis for axes, _ in variables.values() for axis in axes}
        return xr.Dataset(variables, {axis: list(points) for axis, points in self._labels.items() if axis in used})


def _plain(numbers: Array, values: Array) -> Any:
    defined = np.isfinite(values)
    return numbers.tolist() if defined.all() else np.where(defined, numbers, None).tolist()  # type: ignore[call-overload]


def restore(stored: "Stored") -> Result:
    """The result that a file of kind "result" or "solution" holds."""
    root = stored.root
    if stored.kind == "result":
        spec = json.loads(str(stored.attributes["spec"]))
        model, parameters, state = spec["model"], spec["parameters"], str(stored.attributes["at"])
        values, errors = stored.groups["values"], stored.groups["errors"]
    else:
        spec, model, parameters, state = None, "a solved problem", {}, str(stored.attributes["state"])
        names = [str(name) for name, array in root.items() if state not in array.dims and f"{name}_error" in root]
        values, errors = root[names], root[[f"{name}_error" for name in names]]
        errors = errors.rename({f"{name}_error": name for name in names})
    root.attrs = {key: value for key, value in stored.attributes.items() if key not in _FILE_ATTRIBUTES}
    return Result(
        model=model,
        parameters=parameters,
        values={
            str(name): Estimate(a.values, errors[name].values, tuple(map(str, a.dims))) for name, a in values.items()
        },
        labels={str(axis): points.values.tolist() for axis, points in values.coords.items()},
        state=state,
        spec=spec,
        surfaces=lambda: root,
    )


_FILE_ATTRIBUTES = ("spec", "at", "kind", "format_version", "pdecredit_version")
