"""Estimates as plain-text tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdecredit.estimate import Estimate
from pdecredit.problem.boundaries import LOWER, SIDES, STOP, UPPER

if TYPE_CHECKING:
    from pdecredit.solution.solution import Solution

_MAX_ROWS = 40


def cell(value: float, error: float) -> str:
    """A value to the digits that its error supports."""
    if not np.isfinite(value):
        return "undefined" if np.isnan(value) else str(value)
    if not error:
        return f"{value:.12g}"
    digits = int(np.clip(np.ceil(np.log10(max(abs(value), error) / error)) + 1, 2, 12))
    return f"{value:.{digits}g} ± {error:.0e}"


def table(values: Mapping[str, Estimate], labels: Mapping[str, Sequence[Any]], state: str) -> str:
    """One block for each value, with regimes across the page and its other axes down it."""
    rows: list[list[str]] = []
    regimes = [str(name) for name in labels.get("regime", ())]
    for name, estimate in values.items():
        axes = list(estimate.axes or [f"entry {place + 1}" for place in range(estimate.value.ndim)])
        across = axes.index("regime") if "regime" in axes else None
        value, error = (
            part[..., None] if across is None else np.moveaxis(part, across, -1)
            for part in (estimate.value, estimate.error)
        )
        down = [axis for place, axis in enumerate(axes) if place != across]
        places = list(np.ndindex(value.shape[:-1]))
        for count, index in enumerate(places[:_MAX_ROWS]):
            where = ", ".join(_label(axis, place, labels, state) for axis, place in zip(down, index, strict=True))
            rows.append([name if count == 0 else "", where, *map(cell, value[index], error[index])])
        if len(places) > _MAX_ROWS:
            rows.append(["", f"and {len(places) - _MAX_ROWS:,} more"])
    if regimes and rows:
        rows.insert(0, ["", "regime", *regimes])
    widths = [
        max(len(row[place]) for row in rows if place < len(row)) for place in range(max(map(len, rows), default=0))
    ]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _label(axis: str, place: int, labels: Mapping[str, Sequence[Any]], state: str) -> str:
    label = labels[axis][place] if axis in labels else place + 1
    return f"{state if axis == 'at' else axis} {f'{label:g}' if isinstance(label, float) else label}"


def summarise(solution: "Solution") -> str:
    problem, values = solution.problem, {}
    for side in sorted(problem.boundaries.keys() & {LOWER, UPPER}):
        values[f"{SIDES[side]} boundary"] = solution._thresholds(side)
    labels: dict[str, Sequence[Any]] = {"regime": problem.regimes.names} if problem.has_regimes else {}
    if not problem.claims:
        return "A process with no claims\n" + table(values, labels, problem.state.name)
    values |= {name: solution.scalar(name) for name in problem.scalars}
    labels["at"] = sorted(set(solution._solved.main.task.focus))
    if labels["at"]:
        values |= {name: solution[name](labels["at"]) for name in (*problem.claims, *problem.controls)}
    lines = [
        f"{', '.join(problem.claims)} on {len(solution.nodes)} nodes at order {solution.order}; "
        f"relative error {solution.error:.0e}",
        table(values, labels, problem.state.name),
    ]
    for regime, name in enumerate(problem.regimes.names):
        where = f" in regime {name}" if problem.has_regimes else ""
        if STOP in problem.boundaries:
            spans = [f"[{float(low):.7g}, {float(high):.7g}]" for low, high in solution.stopping_intervals(regime)]
            lines.append(f"stops{where}: {', '.join(spans) or 'nowhere'}")
        for control in problem.controls:
            if (choices := solution._process.layout.choices.get((control, regime))) is not None:
                pairs = zip(solution.switches(control, regime), choices[1:], strict=True)
                lines.append(
                    f"{control}{where}: {choices[0]:g}" + "".join(f", then {to:g} from {at!r}" for at, to in pairs)
                )
    return "\n".join(filter(None, lines))
