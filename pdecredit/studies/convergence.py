"""`converge`: how fast the values settle as the grid is refined."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pdecredit.errors import InputError, SolveError
from pdecredit.grid.stencils import ORDERS
from pdecredit.io.progress import progress
from pdecredit.io.spec import normalise
from pdecredit.runs.spec import Spec, SpecLike, read_spec
from pdecredit.studies.convergence_report import COSTS, PLACE, Convergence, with_axes
from pdecredit.studies.exact import exact_values
from pdecredit.studies.ladder import Ladder, Level
from pdecredit.studies.orders import FAILED, largest, trend
from pdecredit.studies.outcomes import Collector, Failure
from pdecredit.studies.study import Study, labelled
from pdecredit.studies.two_states import axes_in_two_states

if TYPE_CHECKING:
    import xarray as xr

_OWN_NAMES = (*PLACE, *COSTS, "quantity", "failure", "flag", "observed_order", "distance", "true_error")
_DESCRIPTIONS = {
    "space": ("refinement in space", "1"),
    "second_space": ("refinement in the second state", "1"),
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
    true errors against; a shipped model's closed form is used by default. A ladder that refines two states
    is followed by one along each state alone, and one in time.
    """
    checked = read_spec(spec)
    if order is not None:
        checked = checked.with_numerics({"scheme": "fitted", "order": order})
    given = checked.studies.get("ladder", {}) if ladder is None else normalise(ladder)
    axes = axes_in_two_states(checked)
    ladders = [Ladder(checked, given, axes)]
    complete, alone = checked.to_dict() | {"ladder": ladders[0].as_table()}, ladders[0].along_each_axis()
    if compare:
        schemes: list[dict[str, Any]] = [
            {"scheme": "monotone"},
            *({"scheme": "fitted", "order": order} for order in ORDERS),
        ]
        others = [Ladder(checked.with_numerics(scheme), given, axes) for scheme in schemes]
        ladders += [other for other in others if other.name != ladders[0].name]
    climbed: list[list[Level]] = []
    with progress("converge", sum(len(each.levels) for each in (*ladders, *alone.values()))) as advance:
        for each in (*ladders, *alone.values()):
            climbed.append([])
            for level in each.climb():
                climbed[-1].append(level)
                advance()
            _check_any_solved(climbed[0])
    data, names = _dataset(checked, ladders, climbed[: len(ladders)], exact)
    data = labelled(data, checked.model, complete, names, _DESCRIPTIONS, refined=ladders[0].measure)
    if alone:
        parts, _ = _dataset(checked, list(alone.values()), climbed[len(ladders) :], exact, one_limit=False)
        parts = parts.assign_coords(scheme=list(alone))
        data = with_axes(data, labelled(parts, checked.model, complete, names, _DESCRIPTIONS))
    return Convergence(data, [spec])


def _check_any_solved(levels: list[Level]) -> None:
    failures = [level.outcome for level in levels if isinstance(level.outcome, Failure)]
    if len(failures) == len(levels):
        raise InputError(failures[0].reason) if failures[0].bad_input else SolveError(failures[-1].reason)


def _dataset(
    spec: Spec, ladders: list[Ladder], climbed: list[list[Level]], exact: Any, *, one_limit: bool = True
) -> "tuple[xr.Dataset, list[str]]":
    """Ladders that hold different axes coarse do not tend to `one_limit`, so each is measured against its own."""
    shape, settings = (len(ladders), max(map(len, climbed))), list(ladders[0].levels[0])
    keys = [*settings, "nodes", "seconds"]
    collector, costs = Collector(math.prod(shape)), np.full((len(keys), *shape), np.nan)
    collector.failures[:] = "not run"
    for scheme, levels in enumerate(climbed):
        for place, level in enumerate(levels):
            collector.failures[scheme * shape[1] + place] = ""
            collector.add([scheme * shape[1] + place], level.outcome)
            costs[:, scheme, place] = *(level.settings[key] for key in settings), level.nodes, level.seconds
    data, names = collector.dataset(PLACE, shape, _OWN_NAMES), collector.names(_OWN_NAMES)
    data = data.assign_coords(scheme=[each.name for each in ladders], quantity=names)
    data = data.assign({key: (PLACE, cost) for key, cost in zip(keys, costs, strict=True)})
    data["failure"] = PLACE, collector.failures.reshape(shape)
    known = exact_values(spec, exact, {name: data[name].shape[2:] for name in names})
    return _with_trends(data, ladders, known, one_limit), names


def _with_trends(data: "xr.Dataset", ladders: list[Ladder], exact: Mapping[str, Any], one_limit: bool) -> "xr.Dataset":
    names, solved = data["quantity"].values.tolist(), data["failure"].values == ""
    orders = np.full((len(ladders), len(names)), np.nan)
    flags = np.full((*solved.shape, len(names)), FAILED, dtype=object)
    distances, true_errors = np.full((2, *flags.shape), np.nan)
    for column, name in enumerate(names):
        values, errors = data[name].values, data[f"{name}_error"].values
        limits, bands = np.full((2, len(ladders), *values.shape[2:]), np.nan)
        for scheme, ladder in enumerate(ladders):
            if len(kept := np.flatnonzero(solved[scheme])):
                promised = ladder.order if ladder.measure in ("space", "second_space") else math.inf
                found = trend(ladder.log_widths()[kept], values[scheme, kept], errors[scheme, kept], promised)
                orders[scheme, column], flags[scheme, kept, column], limits[scheme], bands[scheme] = found
        best = min(np.flatnonzero(solved.any(axis=1)), key=lambda scheme: largest(bands[scheme]))
        with np.errstate(invalid="ignore"):
            for place in zip(*np.nonzero(solved), strict=True):
                distances[*place, column] = largest(values[place] - limits[best if one_limit else place[0]])
                true_errors[*place, column] = largest(values[place] - exact[name]) if name in exact else np.nan
        axes = ("scheme", *data[name].dims[2:])
        data[f"{name}_extrapolated"], data[f"{name}_band"] = (axes, limits), (axes, bands)
        if name in exact:
            data[f"{name}_exact"] = axes[1:], exact[name]
    by_level = {"flag": flags, "distance": distances, "true_error": true_errors}
    data = data.assign({key: ((*PLACE, "quantity"), array) for key, array in by_level.items()})
    return data.assign(observed_order=(("scheme", "quantity"), orders))
