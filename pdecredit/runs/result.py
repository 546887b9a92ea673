"""The values that a model reports, and their HDF5 file."""

import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError, warn
from pdecredit.estimate import Estimate
from pdecredit.io.descriptions import Descriptions, as_errors, described, descriptions_in
from pdecredit.io.formats import format_of
from pdecredit.io.json_text import as_json
from pdecredit.io.source import FilePath
from pdecredit.problem.view import At
from pdecredit.runs.frames import Frame, frame_of
from pdecredit.runs.shown import Shown
from pdecredit.runs.spec import Spec, checked_grid
from pdecredit.solution.solution import Solution
from pdecredit.solution.tables import shortfall, table

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from pdecredit.io.hdf5 import Stored


class Result(Shown):
    """`result["equity"]` is a reported value, as an `Estimate` ordered (regime, at, horizon).

    `solution` is the solved problem behind it, for anything that was not reported; a loaded result has none.
    `missed` gives the relative error of each value that does not meet `tol`; only a model's exempt ones can be there.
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
        surfaces: "Callable[..., xr.Dataset] | None",
        solution: Solution | None = None,
        descriptions: Descriptions,
        run_again: "Callable[..., Result] | None" = None,
        missed: Mapping[str, float] | None = None,
        second_at: Mapping[str, float] | None = None,
        state_name: str = "",
        issue_regime: str | None = None,
    ) -> None:
        # The parameter that holds a state is in lower case, and so are the keys of files; text has the user's case.
        self._printed_state, self._issue_regime = state_name if state_name.lower() == state else state, issue_regime
        self.missed, self._second_at = dict(missed or {}), dict(second_at or {})
        self.model, self.parameters, self.values, self.solution = model, parameters, values, solution
        self._labels, self._state, self._spec, self._make_surfaces = labels, state, spec, surfaces
        self._descriptions, self._run_again = descriptions, run_again
        self._surfaces: xr.Dataset | None = None

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.values:
            hint = ". Claims over a range of states are in surfaces()" * (self._make_surfaces is not None)
            raise KeyError(f"{name!r} was not reported; the values are {', '.join(self.values)}{hint}")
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
        plain = {"model": self.model, "parameters": self.parameters, "values": values, "errors": errors}
        return plain | ({"missed": self.missed} if self.missed else {})

    def to_xarray(self) -> "xr.Dataset":
        """The reported values on labelled axes, each beside its `<name>_error`."""
        errors = {f"{name}_error": error.variable for name, error in self._dataset("error").items()}
        return described(self._dataset("value").assign(errors).assign_coords(self._second_at), self._descriptions)

    def surfaces(self, at: At | None = None, time_left: ArrayLike | None = None) -> "xr.Dataset":
        """The values at the states `at` and the times to maturity `time_left`, each beside its `<name>_error`.

        By default these cover the boundaries, the states that were reported, and each claim's life. With two
        states, `at` may map the name of either to its levels.
        """
        import xarray as xr

        if grid := checked_grid(at, time_left):
            return described(self._surfaces_on(grid), self._descriptions)
        if self._surfaces is None:
            self._surfaces = described(
                self._make_surfaces() if self._make_surfaces else xr.Dataset(), self._descriptions
            )
        return self._surfaces

    def _surfaces_on(self, grid: dict[str, Any]) -> "xr.Dataset":
        if not isinstance(self._spec, Spec):
            raise InputError("a loaded result has only the states and times that were saved; run its spec again")
        if self._make_surfaces is None:
            raise InputError(f"{self.model} has no surfaces, so there are no states or times to choose")
        if not grid.keys() <= inspect.signature(self._make_surfaces).parameters.keys():
            raise InputError(f"{self.model} chooses the states and times of its own surfaces")
        is_the_solutions = self.solution is not None and self._make_surfaces == self.solution.to_xarray
        if isinstance(named := grid.get("at"), Mapping) and not is_the_solutions:
            for name in named.keys() - {self._state}:
                raise InputError(f"the surfaces of {self.model} take levels of {self._state} alone, not of {name!r}")
            grid = grid | {"at": named[self._state]}
        found = self._make_surfaces(**grid)
        if "time_left" in grid and "time_to_maturity" not in found.dims:
            raise InputError(f"no claim of {self.model} matures, so its surfaces have no times to choose")
        return found

    def save(self, path: FilePath, *, at: At | None = None, time_left: ArrayLike | None = None) -> None:
        """Write `surfaces(at, time_left)`, the values and the spec to HDF5; or the values alone, if the name is a
        table's. A failure leaves any existing file as it was."""
        from pdecredit.io import hdf5

        check_grid_applies(path, at is not None or time_left is not None)
        if format_of(path) == "table":
            self._write_table(path)
        elif self._spec is None:
            hdf5.write(path, self.surfaces(at, time_left), kind="solution")
        else:
            groups = {"values": self._dataset("value"), "errors": self._dataset("error")}
            attributes = {"spec": as_json(self.spec), "at": self._state}
            attributes |= {"missed": json.dumps(self.missed)} if self.missed else {}
            attributes |= {"second_at": json.dumps(self._second_at)} if self._second_at else {}
            hdf5.write(path, self.surfaces(at, time_left), groups, kind="result", attributes=attributes)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the surfaces with their boundaries, and the curves; save the figure if a path is given.

        To draw a curve between a few reported horizons, the spec is solved again on more. A loaded result cannot be.
        """
        from pdecredit.solution.plots import plot

        return plot(self.surfaces(), self._smooth_values(), path)

    def _smooth_values(self) -> "xr.Dataset":
        from pdecredit.solution.plots import SMOOTH

        values = self._dataset("value")
        reported = np.unique(values["horizon"].values) if "horizon" in values.coords else np.empty(0)
        if self._run_again is None or not isinstance(self._spec, Spec) or not 1 < len(reported) < SMOOTH:
            return values
        between = np.linspace(reported[0] ** 0.5, reported[-1] ** 0.5, 2 * SMOOTH)[1:-1] ** 2  # curves bend early
        horizons = np.union1d(reported, between)
        try:
            smooth = self._run_again(self._spec.with_report({"horizons": horizons}), guess=self)._dataset("value")
        except (InputError, SolveError) as error:
            warn(f"the curves are drawn through the reported horizons alone, as on more: {error}")
            return values
        return smooth.assign_coords(reported=("horizon", np.isin(smooth["horizon"].values, reported)))

    def summary(self) -> str:
        """Each value with its error, as the text that `pdecredit solve` prints."""
        missed = [shortfall(self.missed)] if self.missed else []
        return "\n".join([self._title(), table(self.values, self._labels, self._printed_state), *missed])

    def _title(self) -> str:
        title = self.model + "".join(f" at {name} {level:g}" for name, level in self._second_at.items())
        if self._issue_regime is None:
            return title
        return f"{title}, with the boundaries of an issue in regime {self._issue_regime}"

    def _frame(self) -> Frame:
        """A row for each entry of each value, with its place on each axis that the value has."""
        places = []
        for name, found in self.values.items():
            axes = axis_names(name, found)
            points = [self._labels.get(axis, range(1, size + 1)) for axis, size in zip(axes, found.shape, strict=True)]
            places += [(name, dict(zip(axes, place, strict=True))) for place in product(*points)]
        labels = [("quantity", np.array([name for name, _ in places], dtype=object))]
        for axis in dict.fromkeys(axis for _, place in places for axis in place):
            column = np.array([place.get(axis) for _, place in places], dtype=object)
            labels.append((self._state if axis == "at" else axis, column))
        values, errors = (
            np.concatenate([np.empty(0), *(getattr(found, part).ravel() for found in self.values.values())])
            for part in ("value", "error")
        )
        return frame_of(labels, ["value"], [values], [errors])

    def _dataset(self, part: str) -> "xr.Dataset":
        import xarray as xr

        variables = {name: (axis_names(name, found), getattr(found, part)) for name, found in self.values.items()}
        used = {axis for axes, _ in variables.values() for axis in axes}
        data = xr.Dataset(variables, {axis: list(points) for axis, points in self._labels.items() if axis in used})
        data = described(data, self._descriptions, self._state)
        return as_errors(data) if part == "error" else data


def axis_names(name: str, found: Estimate) -> tuple[str, ...]:
    return found.axes or tuple(f"{name}_axis_{place + 1}" for place in range(found.value.ndim))


def check_grid_applies(path: FilePath, has_grid: bool) -> None:
    if has_grid and format_of(path) == "table":
        raise InputError(
            f"{path}: a table holds the reported values, not the surfaces; choose its points with at and horizons"
        )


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
        second_at=json.loads(str(stored.attributes.get("second_at", "{}"))),
        state=state,
        state_name=str(root.attrs.get("state", "")),
        issue_regime=root.attrs.get("issue_regime") if spec is None and "regime" in root.dims else None,
        spec=spec,
        surfaces=lambda: root,
        descriptions=descriptions_in(values),
        missed=json.loads(str(stored.attributes.get("missed", "{}"))),
    )


_FILE_ATTRIBUTES = ("spec", "at", "second_at", "missed", "kind", "format_version", "pdecredit_version")
