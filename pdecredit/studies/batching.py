"""`batch`: a table of firms in, one row of results each out."""

import json
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from difflib import get_close_matches
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from pdecredit.errors import InputError, warn
from pdecredit.io.delimited import Style
from pdecredit.io.formats import format_of, suffix_of
from pdecredit.io.names import normal_key
from pdecredit.io.progress import progress
from pdecredit.io.source import FilePath
from pdecredit.io.tables import Table, read_table
from pdecredit.modelling.model import parameter_rules
from pdecredit.runs.frames import Frame, entry_names
from pdecredit.runs.spec import SpecLike, read_spec
from pdecredit.studies.addresses import distinct_labels
from pdecredit.studies.firms import Firm, Pricer, table_of
from pdecredit.studies.outcomes import Collector, Failure, Outcome
from pdecredit.studies.study import Study, labelled
from pdecredit.studies.sweeping import ranges, reasons
from pdecredit.studies.workers import Workers

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MOST_STATES_A_SOLVE = 5_000
_MOST_FIRMS_A_TASK = 16
_FOOTERS = ("total", "totals", "grand_total", "sum", "average", "mean")
_OWN_NAMES = ("row", "error", "bad_input")
_DESCRIPTIONS = {"error": ("why the row failed", ""), "bad_input": ("whether the row's input was at fault", "")}


def batch(
    spec: SpecLike,
    firms: FilePath | Mapping[str, Sequence[Any]],
    *,
    workers: int | Executor | None = None,
    scheduler: str | None = None,
) -> Study:
    """Price each row of a table, or of a mapping of columns. A column named after a parameter overrides it.

    A row that fails has NaN for its values and its reason in `error`. `save` writes a table, or HDF5 if the name
    ends in .h5. `workers` and `scheduler` are as for `sweep`.
    """
    checked = read_spec(spec)
    checked.build_numerics()
    pool = Workers(workers, scheduler, checked)
    names = [normal_key(name) for name in parameter_rules(checked.model)]
    table = read_table(firms, expected=names) if isinstance(firms, str | PathLike) else table_of(firms)
    if not table.rows:
        raise InputError(f"{table.path}: there are no rows below the header")
    book = _Book(Pricer.of(checked, table), table)
    complete = book.complete_spec()
    with pool:
        book.price(pool)
    return Batch(book.dataset(complete), [spec, firms])


class _Book:
    """The rows, grouped by firm and then by state, and what became of them."""

    def __init__(self, pricer: Pricer, table: Table) -> None:
        self.pricer, self.table = pricer, table
        self.collector, self.bad_input = Collector(len(table.rows)), np.zeros(len(table.rows), dtype=bool)
        self.states = np.full(len(table.rows), np.nan)
        self.groups: list[tuple[tuple[Any, ...], dict[float | None, list[int]]]] = []
        by_text: dict[tuple[str, ...], int] = {}
        by_value: dict[str, int] = {}
        for row, cells in enumerate(table.rows):
            text = tuple(cells[column] for column in pricer.columns)
            try:
                if text not in by_text:
                    values = pricer.values_in(table, row)
                    by_text[text] = by_value.setdefault(repr(values), len(self.groups))
                    if by_text[text] == len(self.groups):
                        self.groups.append((values, {}))
                self.states[row] = state = pricer.state_in(table, row)
                self.groups[by_text[text]][1].setdefault(state, []).append(row)
            except InputError as error:
                self._record([[row]], Failure.of(error))

    def complete_spec(self) -> dict[str, Any]:
        """The spec, less the parameters that columns give. Raises InputError if the fault is not in the rows."""
        pricer, faults = self.pricer, set()
        given = {address.name for address in pricer.addresses if not address.entry}
        given |= set() if pricer.state_column is None else {str(pricer.spec.model.state)}
        for values, state in ((values, state) for values, rows in self.groups for state in rows):
            try:
                valid = pricer.spec_of(values, state)
                model = valid.build()
            except InputError as error:
                faults.add(str(error))
                continue
            distinct_labels(pricer.addresses, model)
            spec = pricer.spec.with_parameters({name: valid.parameters[name] for name in given}).to_dict()
            return spec | {"parameters": {key: item for key, item in spec["parameters"].items() if key not in given}}
        if len(faults) == 1 and not any(name in fault for fault in faults for name in given):
            raise InputError(faults.pop())
        return {"model": pricer.spec.model_name, "parameters": pricer.spec.parameters}

    def price(self, pool: Workers) -> None:
        work = []
        for group, (values, rows) in enumerate(self.groups):
            states = sorted(rows, key=lambda state: state or 0.0)
            for start in range(0, len(states), _MOST_STATES_A_SOLVE):
                work.append((group, Firm(values, tuple(states[start : start + _MOST_STATES_A_SOLVE]))))
        with progress("batch", len(self.table.rows)) as advance:
            advance(int(self.bad_input.sum()))
            while work:
                work = list(self._round(work, pool, advance))

    def _round(self, work: list[tuple[int, Firm]], pool: Workers, advance: Any) -> Iterator[tuple[int, Firm]]:
        """Price the work, and yield the states that turn out to need a solve of their own."""
        size = min(1 + len(work) // 32, _MOST_FIRMS_A_TASK)
        bundles = [work[start : start + size] for start in range(0, len(work), size)]
        early, following = {}, 0
        for position, answer in pool.map(self.pricer.price, [[firm for _, firm in bundle] for bundle in bundles]):
            early[position] = answer
            while following in early:  # in order, so that the columns do not depend on which worker was first
                for (group, firm), priced in zip(bundles[following], early.pop(following), strict=True):
                    for states, outcome in priced:
                        if outcome is None:
                            yield from ((group, Firm(firm.values, (state,))) for state in states)
                        else:
                            advance(self._record([self.groups[group][1][state] for state in states], outcome))
                following += 1

    def _record(self, rows_by_state: list[list[int]], outcome: Outcome | Failure) -> int:
        rows = [row for same in rows_by_state for row in same]
        if isinstance(outcome, Failure):
            self.bad_input[rows] = outcome.bad_input
        else:
            outcome = outcome._replace(numbers=outcome.numbers.repeat(list(map(len, rows_by_state)), axis=0))
        self.collector.add(rows, outcome)
        return len(rows)

    def dataset(self, spec: dict[str, Any]) -> "xr.Dataset":
        table, pricer = self.table, self.pricer
        data = self.collector.dataset(["row"], [len(table.rows)], _OWN_NAMES)
        names = self.collector.names(_OWN_NAMES)
        data["error"], data["bad_input"] = ("row", self.collector.failures), ("row", self.bad_input)
        if pricer.state_column is not None:
            data = data.assign_coords(at=("row", self.states))
        entries = [entry + end for entry in entry_names(data, names, 1) for end in ("", "_error")]
        taken = {normal_key(str(name)) for name in (*data.variables, *data.dims, *entries)}
        columns = []
        for place, (key, header) in enumerate(zip(table.keys, table.headers, strict=True)):
            while key in taken or (key != table.keys[place] and key in table.keys):
                key, header = f"input_{key}", f"input_{header}"
            taken.add(key)
            data[key] = "row", np.array([row[place] for row in table.rows], dtype=object), {"long_name": str(header)}
            columns.append([key, header, place in (*pricer.columns, pricer.state_column)])
        unused = sorted(parameter_rules(pricer.spec.model).keys() - set(table.keys))
        extra = {"columns": json.dumps(columns), "unused": json.dumps(unused)}
        if style := table.style(place for place, (_, _, is_used) in enumerate(columns) if is_used):
            extra["style"] = json.dumps(style._asdict())
        return labelled(data, pricer.spec.model, spec, names, _DESCRIPTIONS, **extra)


class Batch(Study):
    kind = "batch"
    _usual_format = "table"

    @property
    def _columns(self) -> list[tuple[str, str, bool]]:
        """Each input column's variable, its header, and whether it gave a parameter."""
        return json.loads(self._data.attrs["columns"])

    def _content(self) -> dict[str, Any]:
        return {
            "columns": {header: self[key].values.tolist() for key, header, _ in self._columns},
            "values": self._by_name(),
            "errors": self._by_name("_error"),
            "error": self["error"].values.tolist(),
        }

    def _frame(self) -> Frame:
        columns = [(header, self[key].values) for key, header, _ in self._columns]
        return self._frame_by_case([*columns, ("error", self["error"].values)], 1)

    def _storable(self) -> "xr.Dataset":
        """The writer refuses the subclass of str that carries a cell's type."""
        as_text = np.frompyfunc(str, 1, 1)
        return self._data.assign({key: self[key].copy(data=as_text(self[key].values)) for key, _, _ in self._columns})

    def _input_style(self, path: FilePath) -> Style | None:
        is_text = format_of(path, self._usual_format) == "table" and suffix_of(path) != ".xlsx"
        if is_text and self._style is None:
            warn(f"{path}: the batch has no text file's style to follow, so this is plain CSV")
        return self._style

    @property
    def _style(self) -> Style | None:
        return Style(**json.loads(self._data.attrs["style"])) if "style" in self._data.attrs else None

    def summary(self) -> str:
        errors, unused = self["error"].values, json.loads(self._data.attrs["unused"])
        lines = [f"{self.spec['model']}: a batch of {len(errors):,} rows"]
        lines.append(f"parameters from the table: {', '.join(key for key, _, used in self._columns if used)}")
        if passed := [key for key, _, used in self._columns if not used]:
            lines.append(f"passed through: {', '.join(passed)}")
        for key in passed:
            for name in get_close_matches(key, unused, n=1, cutoff=0.8):
                lines.append(f"note: the column {key!r} was not used; is it meant to be {name!r}?")
            if normal_key(str(self[key].values[-1])).rstrip(":") in _FOOTERS:
                lines.append(f"note: the last row, {str(self[key].values[-1])!r}, was taken for a firm")
        failed = int((errors != "").sum())
        lines += ranges(self._data, self._names)
        lines.append(f"{len(errors) - failed:,} rows priced" + (f", {failed:,} failed" if failed else ""))
        return "\n".join(lines + reasons(errors))

    def _draw(self) -> "Figure":
        from pdecredit.studies.plots import draw_batch

        return draw_batch(self._data, self._names)
