"""`sweep`: comparative statics over every combination of some parameters."""

import json
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from pdecredit._version import __version__
from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.io.atomic import check_writable
from pdecredit.io.progress import progress
from pdecredit.io.source import FilePath, as_path
from pdecredit.io.spec import normalise
from pdecredit.runs.spec import SpecLike, read_spec
from pdecredit.studies.addresses import distinct_labels
from pdecredit.studies.cases import Cases
from pdecredit.studies.journal import Journal, journal_path, opened_journal
from pdecredit.studies.outcomes import Collector, Outcome, agree, check_size
from pdecredit.studies.study import Study, aligned, as_json, attributes, axes_of, check_distinct
from pdecredit.studies.workers import Workers

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_REASONS_SHOWN = 5


def sweep(
    spec: SpecLike,
    over: Mapping[str, Any] | None = None,
    *,
    out: FilePath | None = None,
    resume: bool = False,
    workers: int | Executor | None = None,
    scheduler: str | None = None,
) -> Study:
    """Solve every combination of the values in `over`, which replaces the spec's `[sweep]`.

    A case that fails has NaN for its values and its reason in `failure`. With `out`, cases reach the disk as they
    finish, and `resume` carries on from them. `workers` is a number of processes (by default, all cores) or an
    Executor; `scheduler` is the address of a Dask scheduler.
    """
    checked = read_spec(spec)
    table = checked.studies.get("sweep", {}) if over is None else normalise(over)
    cases = Cases.read(checked, table)
    first = cases.first_valid()
    axes = distinct_labels(cases.addresses, first.build())
    complete = json.loads(as_json(first.to_dict() | {"sweep": table}))
    identity = {"spec": complete, "axes": axes, "version": __version__}
    pool = Workers(workers, scheduler, checked.model)
    if out is not None:
        check_distinct([out, journal_path(out)], [spec])
        check_writable(out)
        if resume and as_path(out).exists() and not journal_path(out).exists():
            return Sweep(_finished(out, cases, identity), [spec])
    elif resume:
        raise InputError("resume needs out, the file of the sweep to carry on")
    with opened_journal(out) as journal:
        if out is not None and journal.offsets:
            _check_resumable(journal, cases, identity, out, resume)
        journal.begin(identity)
        with pool:
            _fill(journal, cases, pool)
        study = Sweep(_dataset(journal, cases, axes, complete), [spec])
        if out is not None:
            study.save(out)
    return study


def _fill(journal: Journal, cases: Cases, pool: Workers) -> None:
    missing = [chunk for chunk in cases.chunks if chunk not in journal.offsets]
    with progress("sweep", cases.count) as advance:
        advance(sum(len(cases.in_chunk(chunk)) for chunk in journal.offsets))
        for position, outcomes in pool.map(cases.solve_chunk, missing):
            if isinstance(outcomes[0], Outcome):
                check_size(cases.count, outcomes[0].layout)
            journal.append(missing[position], outcomes)
            advance(len(outcomes))


def _dataset(journal: Journal, cases: Cases, axes: list[str], spec: dict[str, Any]) -> "xr.Dataset":
    collector = Collector(cases.count)
    for chunk in cases.chunks:
        for case, outcome in zip(cases.in_chunk(chunk), journal.read(chunk), strict=True):
            collector.add(slice(case, case + 1), outcome)
    taken = [*axes, "failure"]
    data = collector.dataset(axes, cases.shape, taken)
    data["failure"] = axes, collector.failures.reshape(cases.shape)
    data = data.assign_coords(dict(zip(axes, cases.coordinates(), strict=True)))
    return data.assign_attrs(attributes(spec, cases.spec.model.state, collector.names(taken)))


def _check_resumable(journal: Journal, cases: Cases, identity: dict[str, Any], out: FilePath, resume: bool) -> None:
    path = journal_path(out)
    if not resume:
        raise InputError(f"{path} holds an unfinished sweep; resume it (--resume), or delete it to start again")
    _check_identity(path, journal.identity, identity)
    for chunk in sorted(journal.offsets):
        for case, outcome in zip(cases.in_chunk(chunk), journal.read(chunk), strict=True):
            if isinstance(outcome, Outcome):
                _check_model(path, cases, case, outcome.numbers)
                return


def _finished(out: FilePath, cases: Cases, identity: dict[str, Any]) -> "xr.Dataset":
    from pdecredit.io import hdf5

    stored = hdf5.read(out)
    if stored.kind != Sweep.kind:
        raise InputError(f"{out}: cannot resume, as this file is not a sweep")
    study = Sweep(stored.root)
    axes = list(axes_of(study["failure"]))
    _check_identity(
        out, {"spec": study.spec, "axes": axes, "version": stored.attributes["pdecredit_version"]}, identity
    )
    for case in np.flatnonzero(study["failure"].values == "")[:1]:
        place = dict(zip(axes, map(int, np.unravel_index(case, cases.shape)), strict=True))
        found = study._estimates("", "_error", **place).values()
        numbers = np.concatenate([np.array((item.value, item.error)).reshape(2, -1) for item in found], axis=1)
        _check_model(out, cases, int(case), numbers[None])
    return stored.root


def _check_identity(path: FilePath, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
    if saved["version"] != wanted["version"]:
        raise InputError(f"{path}: cannot resume, as it was made by pdecredit {saved['version']}")
    changed = [key for key, part in wanted["spec"].items() if saved["spec"].get(key) != part]
    if saved["axes"] != wanted["axes"] or "sweep" in changed:
        changed = ["sweep"]
    if changed:
        raise InputError(f"{path}: cannot resume, as it was made from another spec (see {' and '.join(changed)})")


def _check_model(path: FilePath, cases: Cases, case: int, saved: Array) -> None:
    """A spec does not hold a model's code, so a finished case is solved again to see if that has changed."""
    (again,) = cases.solve(range(case, case + 1))
    # A finished file also has room for the values that only later cases report.
    if not (isinstance(again, Outcome) and agree(again.numbers, saved[..., : again.numbers.shape[-1]])):
        raise InputError(f"{path}: cannot resume, as the model no longer gives the values that were saved")


def reasons(failures: Array) -> list[str]:
    """The commonest reasons for failure, each with its count."""
    counts = Counter(reason for reason in failures.ravel().tolist() if reason)
    lines = [f"  {count:,} of them: {reason}" for reason, count in counts.most_common(_REASONS_SHOWN)]
    others = len(counts) - _REASONS_SHOWN
    return lines + [f"  and {others:,} other reasons"] * (others > 0)


def ranges(data: "xr.Dataset", names: list[str]) -> list[str]:
    """The lowest and highest of each value, and its largest error."""
    rows = [["", "lowest", "highest", "largest error"]]
    for name in names:
        values = data[name].values
        if (defined := np.isfinite(values)).any():
            values, error = values[defined], data[f"{name}_error"].values[defined].max()
            rows.append([name, f"{values.min():.7g}", f"{values.max():.7g}", f"{error:.0e}"])
    return [aligned(rows)] if len(rows) > 1 else []


class Sweep(Study):
    kind = "sweep"

    def _content(self) -> dict[str, Any]:
        labels = self._labels()
        return {
            "sweep": {axis: labels[axis] for axis in axes_of(self["failure"])},
            "values": self._by_name(),
            "errors": self._by_name("_error"),
            "failure": self["failure"].values.tolist(),
        }

    def summary(self) -> str:
        failures = self["failure"]
        axes = " by ".join(f"{axis} ({size:,})" for axis, size in failures.sizes.items())
        failed = int((failures.values != "").sum())
        lines = [f"{self.spec['model']}: a sweep of {axes}", *ranges(self._data, self._names)]
        lines.append(f"{failures.size - failed:,} cases solved" + (f", {failed:,} failed" if failed else ""))
        return "\n".join(lines + reasons(failures.values))

    def _draw(self) -> "Figure":
        from pdecredit.studies.plots import draw_sweep

        return draw_sweep(self._data, self._names)
