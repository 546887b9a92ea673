"""A result cut down to its numbers, so that it is cheap to send and to store, and many of them as one dataset."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, SolveError
from pdecredit.io.source import one_line, too_large
from pdecredit.limits import MAX_RESULT_BYTES
from pdecredit.runs.result import Result, axis_names

if TYPE_CHECKING:
    import xarray as xr

MISFIT = "has other axes here than in the first case solved; solve the two apart"


class Slot(NamedTuple):
    """One reported value. `labels` holds the points of each axis, or nothing for an axis that has none."""

    name: str
    axes: tuple[str, ...]
    shape: tuple[int, ...]
    labels: tuple[tuple[Any, ...], ...]


Layout = tuple[Slot, ...]


class Outcome(NamedTuple):
    """`numbers` is ordered (case, value or error, entry), with the entries of all the slots end to end."""

    layout: Layout
    numbers: Array

    def parts(self) -> Iterator[tuple[Slot, Array]]:
        start = 0
        for slot in self.layout:
            stop = start + math.prod(slot.shape)
            yield slot, self.numbers[..., start:stop].reshape(*self.numbers.shape[:-1], *slot.shape)
            start = stop


class Failure(NamedTuple):
    reason: str
    bad_input: bool = False

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, InputError | SolveError):
            return cls(str(error) or type(error).__name__, isinstance(error, InputError))
        return cls(f"{type(error).__name__}: {one_line(error)}")


def outcome_of(result: Result, *, case_per_state: bool = False) -> Outcome:
    """With `case_per_state`, each point of the `at` axis becomes a case, and the values lose that axis."""
    cases = len(result._labels.get("at", (0,))) if case_per_state else 1
    slots, columns = [], [np.empty((cases, 2, 0))]
    for name, found in result.values.items():
        axes = axis_names(name, found)
        numbers = np.array((found.value, found.error))
        if case_per_state and "at" in axes:
            numbers = np.moveaxis(numbers, 1 + axes.index("at"), 0)
            axes = tuple(axis for axis in axes if axis != "at")
        else:
            numbers = numbers[None].repeat(cases, axis=0)
        slots.append(Slot(name, axes, numbers.shape[2:], tuple(tuple(result._labels.get(axis, ())) for axis in axes)))
        columns.append(numbers.reshape(cases, 2, -1))
    return Outcome(tuple(slots), np.concatenate(columns, axis=2))


def agree(one: Array, other: Array) -> bool:
    """Whether two sets of `Outcome.numbers` are the same to within their errors."""
    if one.shape != other.shape:
        return False
    a, b = one[:, 0], other[:, 0]
    with np.errstate(invalid="ignore"):
        close = np.abs(a - b) <= one[:, 1] + other[:, 1] + 1e-14 * np.abs(a)
    return bool((close | (a == b) | (np.isnan(a) & np.isnan(b))).all())


def stored_name(name: str, taken: Collection[str]) -> str:
    """The variable for a value whose own name an axis or one of the study's variables may have."""
    return f"solved_{name}" if name in taken else name


class Collector:
    """The outcomes of many cases, as one array a value. A value that a case lacks is NaN there."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.failures = np.full(count, "", dtype=object)
        self.slots: dict[str, Slot] = {}
        self.numbers: dict[str, Array] = {}
        self._axes: dict[str, tuple[int, tuple[Any, ...]]] = {}
        self._accepted: Layout | None = None

    def add(self, cases: Any, outcome: Outcome | Failure) -> None:
        """Record the outcome under a slice or a list of case numbers."""
        if isinstance(outcome, Failure):
            self.failures[cases] = outcome.reason
        elif misfit := self._misfit(outcome.layout):
            self.failures[cases] = f"{misfit} {MISFIT}"
        else:
            for slot, numbers in outcome.parts():
                self.numbers[slot.name][cases] = numbers

    def _misfit(self, layout: Layout) -> str:
        """The name of a value that does not fit the arrays; if there is none, make room for those that are new."""
        if layout == self._accepted:
            return ""
        for slot in layout:
            known = (self._axes.get(axis, points) == points for axis, points in _points(slot).items())
            if self.slots.get(slot.name, slot) != slot or not all(known):
                return slot.name
        check_size(self.count, layout)
        for slot in layout:
            if slot.name not in self.slots:
                self.slots[slot.name] = slot
                self.numbers[slot.name] = np.full((self.count, 2, *slot.shape), np.nan)
                self._axes |= _points(slot)
        self._accepted = layout
        return ""

    def dataset(self, axes: Sequence[str], shape: Sequence[int], taken: Collection[str]) -> "xr.Dataset":
        """Each value beside its `<name>_error`, with the cases spread over `axes`. `taken` names are avoided."""
        import xarray as xr

        for axis in self._axes.keys() & {*axes, *taken}:
            raise InputError(f"{axis!r} names an axis of the model's values, which this study needs for itself")
        variables = {}
        for name, slot in zip(self.names(taken), self.slots.values(), strict=True):
            for part, suffix in enumerate(("", "_error")):
                numbers = self.numbers[slot.name][:, part].reshape((*shape, *slot.shape))
                variables[name + suffix] = (*axes, *slot.axes), numbers
        return xr.Dataset(variables, {axis: list(labels) for axis, (_, labels) in self._axes.items() if labels})

    def names(self, taken: Collection[str]) -> list[str]:
        return [stored_name(name, taken) for name in self.slots]


def _points(slot: Slot) -> dict[str, tuple[int, tuple[Any, ...]]]:
    return dict(zip(slot.axes, zip(slot.shape, slot.labels, strict=True), strict=True))


def check_size(count: int, layout: Layout) -> None:
    if 16 * count * sum(math.prod(slot.shape) for slot in layout) > MAX_RESULT_BYTES:
        raise too_large(f"{count:,} cases of this report", "a result", MAX_RESULT_BYTES)
