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
from pdecredit.io.atomic import KeptElsewhereError, check_writable
from pdecredit.io.formats import format_of
from pdecredit.io.json_text import as_json
from pdecredit.io.progress import progress
from pdecredit.io.source import FilePath, as_path
from pdecredit.io.spec import normalise
from pdecredit.runs.frames import Frame
from pdecredit.runs.spec import SpecLike, read_spec
from pdecredit.studies.cases import Cases
from pdecredit.studies.journal import Journal, journal_path, opened_journal
from pdecredit.studies.outcomes import Collector, Outcome, check_size
from pdecredit.studies.resuming import Saved, by_variable, check_cases, check_identity, finished_case
from pdecredit.studies.study import Study, aligned, axes_of, check_distinct, labelled
from pdecredit.studies.workers import Workers

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_REASONS_SHOWN = 5
_DESCRIPTIONS = {"failure": ("why the case failed", "")}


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

    A case that fails has NaN for its values and its reason in `failure`. With `out`, an HDF5 file or a table,
    cases reach the disk as they finish, and `resume` carries on from them. `workers` is a number of processes (by
    default, all cores) or an Executor; `scheduler` is the address of a Dask scheduler.
    """
    checked = read_spec(spec)
    table = checked.studies.get("sweep", {}) if over is None else normalise(over)
    cases = Cases.read(checked, table)
    complete = json.loads(as_json(cases.first_valid().to_dict() | {"sweep": table}))
    pool = Workers(workers, scheduler, checked, table)
    identity = {"spec": complete, "axes": cases.labels, "version": __version__}
    if out is not None:
        check_distinct([out, journal_path(out)], [spec])
        format_of(out)
        check_writable(out)
        identity["code"] = pool.code.digest
        if resume and as_path(out).exists() and not journal_path(out).exists():
            with pool:
                return Sweep(_finished(out, cases, identity, pool), [spec])
    elif resume:
        raise InputError("resume needs out, the file of the sweep to carry on")
    with opened_journal(out) as journal:
        if out is not None and journal.offsets and not resume:
            raise InputError(
                f"{journal_path(out)} holds an unfinished sweep; resume it (--resume), or delete it to start again"
            )
        with pool:
            if out is not None and journal.offsets:
                _check_journal(journal_path(out), journal, cases, identity, pool)
            journal.begin(identity)
            _fill(journal, cases, pool)
        study = Sweep(_dataset(journal, cases, complete), [spec])
        if out is not None:
            _deliver(study, out, pool.code.digest)
    return study


def _deliver(study: Study, out: FilePath, code: str) -> None:
    try:
        study._save(out, code=code)
    except KeptElsewhereError:
        raise
    except InputError as error:
        raise InputError(f"{error}; the cases are kept in {journal_path(out)}, so resume to write them again") from None


def _fill(journal: Journal, cases: Cases, pool: Workers) -> None:
    missing = [chunk for chunk in cases.chunks if chunk not in journal.offsets]
    with progress("sweep", cases.count) as advance:
        advance(sum(len(cases.in_chunk(chunk)) for chunk in journal.offsets))
        for position, outcomes in pool.map(cases.solve_chunk, missing):
            if isinstance(outcomes[0], Outcome):
                check_size(cases.count, outcomes[0].layout)
            journal.append(missing[position], outcomes)
            advance(len(outcomes))


def _dataset(journal: Journal, cases: Cases, spec: dict[str, Any]) -> "xr.Dataset":
    collector = Collector(cases.count)
    for chunk in cases.chunks:
        for case, outcome in zip(cases.in_chunk(chunk), journal.read(chunk), strict=True):
            collector.add(slice(case, case + 1), outcome)
    axes, taken = cases.labels, cases.own_names
    data = collector.dataset(axes, cases.shape, taken)
    data["failure"] = axes, collector.failures.reshape(cases.shape)
    data = data.assign_coords(dict(zip(axes, cases.coordinates(), strict=True)))
    return labelled(data, cases.spec.model, spec, collector.names(taken), _DESCRIPTIONS)


def _check_journal(path: FilePath, journal: Journal, cases: Cases, identity: dict[str, Any], pool: Workers) -> None:
    def read(chunk: int) -> list[Saved]:
        return [by_variable(outcome, cases) for outcome in journal.read(chunk)]

    check_identity(path, journal.identity, identity)
    same_code = journal.identity.get("code") == identity["code"]
    check_cases(path, cases, sorted(journal.offsets), read, pool, same_code=same_code)


def _finished(out: FilePath, cases: Cases, identity: dict[str, Any], pool: Workers) -> "xr.Dataset":
    from pdecredit.io import hdf5

    if format_of(out) == "table":
        raise InputError(
            f"{out}: there is no unfinished sweep to resume; run without --resume to write this table anew"
        )
    stored = hdf5.read(out)
    if stored.kind != Sweep.kind:
        raise InputError(f"{out}: cannot resume, as this file is not a sweep")
    data, code = stored.root, stored.root.attrs.pop("code", None)
    study = Sweep(data)
    names, version = study._names, stored.attributes["pdecredit_version"]

    def read(chunk: int) -> list[Saved]:
        places = (tuple(map(int, np.unravel_index(case, cases.shape))) for case in cases.in_chunk(chunk))
        return [finished_case(data, names, place) for place in places]

    check_identity(out, {"spec": study.spec, "axes": list(axes_of(study["failure"])), "version": version}, identity)
    check_cases(out, cases, cases.chunks, read, pool, same_code=code == identity["code"])
    return data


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

    def _frame(self) -> Frame:
        failures = self["failure"]
        axes = axes_of(failures)
        points = np.meshgrid(*(self[axis].values for axis in axes), indexing="ij")
        labels = [(axis, grid.ravel()) for axis, grid in zip(axes, points, strict=True)]
        return self._frame_by_case([*labels, ("failure", failures.values.ravel())], len(axes))

    def _draw(self) -> "Figure":
        from pdecredit.studies.plots import draw_sweep

        return draw_sweep(self._data, self._names)
