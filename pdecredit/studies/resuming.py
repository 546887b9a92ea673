"""Whether the cases that a sweep saved are those that its model would give now."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, warn
from pdecredit.io.progress import progress
from pdecredit.io.source import FilePath
from pdecredit.studies.cases import Cases
from pdecredit.studies.outcomes import MISFIT, Failure, Outcome, agree, stored_name
from pdecredit.studies.workers import Workers

if TYPE_CHECKING:
    import xarray as xr

Saved = Mapping[str, Array] | Failure
"""One case: the numbers of each variable, ordered (1, value or error, ...), or why there are none."""


def check_identity(path: FilePath, saved: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    if saved["version"] != wanted["version"]:
        raise InputError(f"{path}: cannot resume, as it was made by pdecredit {saved['version']}")
    changed = [key for key, part in wanted["spec"].items() if saved["spec"].get(key) != part]
    if saved["axes"] != wanted["axes"] or "sweep" in changed:
        changed = ["sweep"]
    if changed:
        raise InputError(f"{path}: cannot resume, as it was made from another spec (see {' and '.join(changed)})")


def check_cases(
    path: FilePath,
    cases: Cases,
    chunks: Sequence[int],
    read: Callable[[int], Sequence[Saved]],
    pool: Workers,
    *,
    same_code: bool,
) -> None:
    """Solve finished chunks again, and refuse if any case comes out otherwise than `read(chunk)` has it.

    An edit can change any one case and no other, so after one every chunk is solved. Otherwise the last and the
    first are, for what the code reads from elsewhere.
    """
    order = list(dict.fromkeys([chunks[-1], chunks[0], *([] if same_code else chunks)]))
    if not same_code:
        warn(f"{path}: the model's code may have changed, so every saved case is being checked")
    with progress("check", len(order)) as advance:
        for position, outcomes in pool.map(cases.solve_chunk, order):
            chunk = order[position]
            for case, saved, outcome in zip(cases.in_chunk(chunk), read(chunk), outcomes, strict=True):
                if not _is_same(saved, by_variable(outcome, cases)):
                    raise InputError(
                        f"{path}: cannot resume, as the model no longer gives what was saved for "
                        f"{cases.describe(case)}; delete the file to start again"
                    )
            advance()


def by_variable(outcome: Outcome | Failure, cases: Cases) -> Saved:
    if isinstance(outcome, Failure):
        return outcome
    return {stored_name(slot.name, cases.own_names): numbers for slot, numbers in outcome.parts()}


def finished_case(data: "xr.Dataset", names: Sequence[str], place: tuple[int, ...]) -> Saved:
    if reason := data["failure"].values[place]:
        return Failure(str(reason))
    return {name: np.array([[data[name].values[place], data[f"{name}_error"].values[place]]]) for name in names}


def _is_same(saved: Saved, again: Saved) -> bool:
    if isinstance(saved, Failure):
        return isinstance(again, Failure) or MISFIT in saved.reason  # which failed only beside the other cases
    if isinstance(again, Failure) or not again.keys() <= saved.keys():
        return False
    # A finished file also has room for the values that only other cases report.
    return all(
        agree(again[name], numbers) if name in again else np.isnan(numbers).all() for name, numbers in saved.items()
    )
