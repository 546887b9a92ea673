"""`calibrate`: fit parameters, within bounds, so that reported values meet targets."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError, unknown_name
from pdecredit.estimate import Estimate
from pdecredit.io.progress import progress
from pdecredit.io.spec import normalise
from pdecredit.modelling.model import parameter_rules
from pdecredit.runs.frames import Frame, frame_of
from pdecredit.runs.result import Result
from pdecredit.runs.spec import Spec, SpecLike, read_spec
from pdecredit.solution.tables import cell
from pdecredit.studies.accurate import run_from, tightened
from pdecredit.studies.addresses import Address, assigned, distinct_labels, dotted, read_addresses
from pdecredit.studies.fitting import Fit, LeastSquares
from pdecredit.studies.study import Study, aligned, labelled, plain
from pdecredit.studies.targets import Target, read_targets, single_targets

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_KEYS = ("fit", "targets")
_DESCRIPTIONS = {
    "estimate": ("fitted parameter", "unit of the parameter"),
    "standard_error": ("standard error of the fitted parameter", "unit of the parameter"),
    "start": ("where the search started", "unit of the parameter"),
    "at_bound": ("whether a bound holds the parameter back", ""),
    "wanted": ("target", "unit of the quantity"),
    "fitted": ("value at the fit", "unit of the quantity"),
    "residual": ("value at the fit, less the target", "unit of the quantity"),
}


def calibrate(
    spec: SpecLike,
    fit: Sequence[str] | Mapping[str, Sequence[float]] | None = None,
    targets: Mapping[str, Any] | None = None,
) -> Study:
    """Fit parameters by weighted least squares, starting from the spec's values.

    `fit` lists the parameters, or maps each to its (lower, upper) bounds. `targets` maps reported values to
    numbers, or to tables of `target`, `weight` and the points to use. They replace those of the spec's
    `[calibrate]`. Raises SolveError if the fit fails or a parameter is not identified.
    """
    checked = read_spec(spec)
    given = {key: value for key, value in zip(_KEYS, (fit, targets), strict=True) if value is not None}
    table = checked.studies.get("calibrate", {}) | normalise(given)
    addresses, bounds = _read_fit(checked, table)
    checked = _with_models_start(checked, addresses, table["targets"])
    checked, start, low, high = _search_box(checked, addresses, bounds)
    labels = distinct_labels(addresses, checked.build())
    try:
        working, latest, _ = tightened(checked)
    except SolveError as error:
        raise SolveError(f"the fit cannot start, as there is no solution at the starting values: {error}") from None
    aims = read_targets(table["targets"], latest)
    if len(aims) < len(addresses):
        raise InputError(f"{', '.join(labels)} are not identified: they outnumber the targets ({len(aims)})")
    wanted, sizes, weights = np.array([(aim.wanted, aim.size, aim.weight) for aim in aims]).T

    is_solved = assigned(working, addresses, start.tolist()).build() == working.build()
    known = {start.tobytes(): _entries(latest, aims)} if is_solved else {}

    with progress("calibrate") as advance:

        def fitted(point: Array) -> Estimate:
            nonlocal latest
            if (key := point.tobytes()) not in known:
                advance()
                latest = run_from(assigned(working, addresses, point.tolist()), latest)
                known[key] = _entries(latest, aims)
            return known[key]

        found = LeastSquares(lambda point: (fitted(point) - wanted) / sizes, weights, labels, start, low, high).solve()
        data = _dataset(labels, start, found, aims, fitted(found.point))
    complete = assigned(checked, addresses, found.point.tolist()).to_dict() | {"calibrate": table}
    return Calibration(labelled(data, checked.model, complete, (), _DESCRIPTIONS), [spec])


def _read_fit(spec: Spec, table: Mapping[str, Any]) -> tuple[list[Address], list[tuple[float, float]]]:
    for key in table.keys() - set(_KEYS):
        raise unknown_name("calibrate key", key, _KEYS)
    fit = table.get("fit")
    fit = [fit] if isinstance(fit, str) else fit
    if not (fit and isinstance(fit, list | dict)):
        raise InputError('[calibrate] needs the parameters to fit, as in fit = ["tax"] or fit = {tax = [0.1, 0.4]}')
    if not (isinstance(table.get("targets"), dict) and table["targets"]):
        raise InputError("[calibrate] needs targets, as in targets = {leverage = 0.4}")
    pairs = (
        [(name, [-math.inf, math.inf]) for name in fit]
        if isinstance(fit, list)
        else list(dotted(fit, lambda value: not all(isinstance(item, list | dict) for item in value.values())))
    )
    for name, ends in pairs:
        numbers = isinstance(ends, list) and len(ends) == 2 and all(type(end) in (int, float) for end in ends)
        if not (numbers and ends[0] < ends[1]):
            raise InputError(f"the bounds of {name} must be [lower, upper], with the lower one first, not {ends!r}")
    addresses = read_addresses(spec.model, (name for name, _ in pairs))
    return addresses, [(float(low), float(high)) for _, (low, high) in pairs]


def _with_models_start(spec: Spec, addresses: list[Address], targets: Mapping[str, Any]) -> Spec:
    """Let the model start what the user left at its baseline, which may be in quite another currency unit."""
    rules = parameter_rules(spec.model)
    names = [address.name for address in addresses if not address.entry]
    fit = [name for name in names if np.array_equal(spec.parameters.get(name, base := rules[name].baseline), base)]
    try:
        model = spec.build()
    except InputError:  # a fitted parameter may have no value until its bounds give it one
        return spec
    start = model.calibration_start(fit, single_targets(targets))
    return spec.with_parameters({name: value for name, value in start.items() if name in fit})


def _search_box(
    spec: Spec, addresses: list[Address], bounds: list[tuple[float, float]]
) -> tuple[Spec, Array, Array, Array]:
    """The spec at its starting values, those values, and bounds that the model accepts.

    A parameter with no number within its bounds starts midway between them.
    """
    rules = parameter_rules(spec.model)
    for address, (low, high) in zip(addresses, bounds, strict=True):
        rule = rules[address.name]
        current = spec.parameters.get(address.name, None if rule.required else rule.baseline)
        if isinstance(current, str | None) and not address.entry and math.isfinite(high - low):
            spec = spec.with_parameters({address.name: (low + high) / 2})
    model, rows = spec.build(), []
    for address, (low, high) in zip(addresses, bounds, strict=True):
        start, limits = float(address.numbers(model).mean()), address.limits(model)
        low, high = max(low, limits[0]), min(high, limits[1])
        if not low < high:
            raise InputError(f"the bounds of {address.name} leave no room within the values that the model accepts")
        if not low <= start <= high and not math.isfinite(start := (low + high) / 2):
            raise InputError(f"{address.name} starts outside its bounds; set it under [parameters]")
        rows.append((start, low, high))
    starts, lows, highs = np.array(rows).T
    return assigned(spec, addresses, starts.tolist()), starts, lows, highs


def _entries(result: Result, aims: list[Target]) -> Estimate:
    numbers = np.full((2, len(aims)), np.nan)
    for place, aim in enumerate(aims):
        with suppress(KeyError, IndexError):
            numbers[:, place] = result[aim.name].value.flat[aim.entry], result[aim.name].error.flat[aim.entry]
        if not np.isfinite(numbers[:, place]).all():
            raise SolveError(f"{aim.label} is undefined")
    return Estimate(*numbers)


def _dataset(labels: list[str], start: Array, fit: Fit, aims: list[Target], fitted: Estimate) -> "xr.Dataset":
    import xarray as xr

    wanted = np.array([aim.wanted for aim in aims])
    by_parameter = {"estimate": fit.point, "estimate_error": fit.error, "standard_error": fit.standard_error}
    by_parameter |= {"start": start, "at_bound": fit.at_bound}
    by_target = {"wanted": wanted, "fitted": fitted.value, "fitted_error": fitted.error}
    by_target["residual"] = fitted.value - wanted
    return xr.Dataset(
        {name: ("parameter", values) for name, values in by_parameter.items()}
        | {name: ("target", values) for name, values in by_target.items()},
        {"parameter": labels, "target": [aim.label for aim in aims], "quantity": ("target", [a.name for a in aims])},
    )


class Calibration(Study):
    kind = "calibration"

    def _content(self) -> dict[str, Any]:
        labels = self._labels()
        keys = {"values": "estimate", "errors": "estimate_error", "standard_errors": "standard_error"}
        columns = zip(labels["target"], *(plain(self[key]) for key in ("wanted", "fitted", "residual")), strict=True)
        return {
            **{key: dict(zip(labels["parameter"], plain(self[name]), strict=True)) for key, name in keys.items()},
            "at_bound": self["parameter"].values[self["at_bound"].values].tolist(),
            "targets": [dict(zip(("name", "wanted", "fitted", "residual"), row, strict=True)) for row in columns],
        }

    def summary(self) -> str:
        def columns(*names: str) -> Any:
            return zip(*(self[name].values.tolist() for name in names), strict=True)

        parameters = [["parameter", "estimate", "standard error", "start"]]
        for name, value, error, spread, start, at_bound in columns(
            "parameter", "estimate", "estimate_error", "standard_error", "start", "at_bound"
        ):
            note = "none: at a bound" if at_bound else "none: exact fit" if math.isnan(spread) else f"{spread:.2g}"
            parameters.append([name, f"{value:.6g}" if at_bound else cell(value, error), note, f"{start:.6g}"])
        targets = [["target", "wanted", "fitted", "residual"]]
        for name, wanted, fitted, residual in columns("target", "wanted", "fitted", "residual"):
            targets.append([name, f"{wanted:.7g}", f"{fitted:.7g}", f"{residual:.2g}"])
        return "\n\n".join([f"{self.spec['model']}: a calibration", aligned(parameters), aligned(targets)])

    def _frame(self) -> Frame:
        """The parameters and then the targets, each with the columns that apply to it."""
        data, axes = self._data, ("parameter", "target")

        def column(*names: str | None) -> Array:
            parts = zip(names, axes, strict=True)
            cells = ([None] * data.sizes[axis] if name is None else data[name].values.tolist() for name, axis in parts)
            return np.array([cell for part in cells for cell in part], dtype=object)

        labels = [("kind", np.repeat(axes, [data.sizes[axis] for axis in axes])), ("name", column(*axes))]
        labels += [(name, column(name, None)) for name in ("start", "standard_error", "at_bound")]
        labels += [(name, column(None, name)) for name in ("wanted", "residual")]
        values, errors = (column(f"estimate{end}", f"fitted{end}").astype(float) for end in ("", "_error"))
        return frame_of(labels, ["fitted"], [values], [errors])

    def _draw(self) -> "Figure":
        from pdecredit.studies.plots import draw_calibration

        return draw_calibration(self._data)
