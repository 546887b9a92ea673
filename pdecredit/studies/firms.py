"""The rows of a table as parameters, and solving together those that differ only in the state."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pdecredit.errors import InputError
from pdecredit.io.cells import cell_of, has_kind
from pdecredit.io.names import normal_key, trimmed
from pdecredit.io.spec import parse_assignment
from pdecredit.io.tables import Table
from pdecredit.modelling.model import parameter_rules
from pdecredit.modelling.parameters import ANYTHING, Rules
from pdecredit.runs.run import run
from pdecredit.runs.spec import Spec
from pdecredit.studies.addresses import Address, assigned, find_address
from pdecredit.studies.outcomes import Failure, Outcome, agree, outcome_of

_FEWEST_TO_SHARE = 3
_STATES_CHECKED = 12


def table_of(columns: Mapping[Any, Any]) -> Table:
    """A table from a mapping of names to columns, such as a pandas DataFrame."""
    try:
        cells = {str(name): [cell_of(item) for item in column] for name, column in columns.items()}
    except (AttributeError, TypeError):
        raise InputError("firms must be the path of a table, or a mapping of column names to lists") from None
    keys = [normal_key(name) for name in cells]
    if len(set(map(len, cells.values()))) != 1 or len(set(keys)) < len(keys):
        raise InputError("the columns of firms must have different names and the same length")
    rows = [list(row) for row in zip(*cells.values(), strict=True)]
    return Table("firms", list(cells), keys, rows, list(range(1, len(rows) + 1)), True)


class Firm(NamedTuple):
    """The values of the parameter columns other than the state, and the states to price them at, in order."""

    values: tuple[Any, ...]
    states: tuple[float | None, ...]


Priced = tuple[Sequence[float | None], Outcome | Failure | None]
"""Some of a firm's states, and their outcome: None if they must be solved one by one."""


@dataclass(frozen=True)
class Pricer:
    """`columns` holds the position in the table of each address; the state, if it has a column, is apart."""

    spec: Spec
    addresses: list[Address]
    columns: list[int]
    state_column: int | None

    @classmethod
    def of(cls, spec: Spec, table: Table) -> "Pricer":
        found = {place: address for place, key in enumerate(table.keys) if (address := find_address(spec.model, key))}
        if not found:
            names = ", ".join(parameter_rules(spec.model))
            raise InputError(f"{table.path}: no column is named after a parameter of {spec.model_name}: {names}")
        for place in found:
            if all(has_kind(row[place], "formula") for row in table.rows):
                table.cell(0, place)  # which raises: the fault is the workbook's, and not any one row's
        state = next((place for place, address in found.items() if address == Address(spec.model.state or "")), None)
        others = {place: address for place, address in found.items() if place != state}
        return cls(spec if state is None else replace(spec, at=None), list(others.values()), list(others), state)

    def values_in(self, table: Table, row: int) -> tuple[Any, ...]:
        rules = parameter_rules(self.spec.model)
        pairs = zip(self.columns, self.addresses, strict=True)
        return tuple(_cell(table, row, column, rules[address.name]) for column, address in pairs)

    def state_in(self, table: Table, row: int) -> float | None:
        if self.state_column is None:
            return None
        if (state := table.number(row, self.state_column)) is None:
            raise _empty(table, row, self.state_column)
        return state

    def spec_of(self, values: tuple[Any, ...], state: float | None) -> Spec:
        spec = self.spec if state is None else self.spec.with_parameters({str(self.spec.model.state): state})
        return assigned(spec, self.addresses, values)

    def price(self, firms: Sequence[Firm]) -> list[list[Priced]]:
        return [list(self._priced(firm)) for firm in firms]

    def _priced(self, firm: Firm) -> Iterator[Priced]:
        if len(firm.states) < _FEWEST_TO_SHARE:
            yield from self._shared(firm.values, firm.states)
            return
        valid = []
        for state in firm.states:
            try:
                self.spec_of(firm.values, state).build()
                valid.append(state)
            except Exception as error:
                yield [state], Failure.of(error)
        yield from self._shared(firm.values, valid)

    def _shared(self, values: tuple[Any, ...], states: Sequence[float | None]) -> Iterator[Priced]:
        """One solve serves all the states unless the problem itself depends on the current state, as with a par
        coupon or an optimal choice. A second solve, from the other end of the states, shows if it does."""
        if len(states) < _FEWEST_TO_SHARE:
            yield from (([state], self._solve(values, state)) for state in states)
            return
        first = self._solve(values, states[0], states)
        sample = np.linspace(1, len(states) - 1, min(len(states) - 1, _STATES_CHECKED)).round().astype(int)
        check = self._solve(values, states[-1], [states[i] for i in sample]) if isinstance(first, Outcome) else first
        middle = len(states) // 2
        if isinstance(first, Outcome) and isinstance(check, Outcome):
            shared = first.layout == check.layout and agree(first.numbers[sample], check.numbers)
            yield states, first if shared else None
        elif all(self._fails(values, states[place], check) for place in (middle, 0, -1)):
            yield states, check
        else:  # a few states are at fault
            yield from self._shared(values, states[:middle])
            yield from self._shared(values, states[middle:])

    def _fails(self, values: tuple[Any, ...], state: float | None, like: Outcome | Failure) -> bool:
        alone = self._solve(values, state)
        return isinstance(alone, Failure) and alone == like

    def _solve(self, values: tuple[Any, ...], state: float | None, at: Any = None) -> Outcome | Failure:
        try:
            result = run(self.spec_of(values, state).with_report({"at": at}))
            return outcome_of(result, case_per_state=self.spec.at is None)
        except Exception as error:  # a user's model may fail in any way, and the other rows must go on
            return Failure.of(error)


def _cell(table: Table, row: int, column: int, rules: Rules) -> Any:
    text = trimmed(table.cell(row, column))
    if not text:
        if rules.baseline is None and not rules.required:
            return None
        raise _empty(table, row, column)
    if text.lower() in rules.words:
        return text.lower()
    if text.startswith("["):
        return parse_assignment(f"{rules.name}={text}")[1]
    if rules.kind == ANYTHING and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if rules.kind == "true or false":
        return {"true": True, "false": False}.get(text.lower(), text)
    # Text is never taken for an undeclared parameter's value: "n/a" would reach the function as if it were meant.
    return table.number(row, column) if "number" in rules.kind or rules.kind == ANYTHING else text


def _empty(table: Table, row: int, column: int) -> InputError:
    return InputError(f"{table.path}, line {table.lines[row]}, column {table.keys[column]!r}: the cell is empty")
