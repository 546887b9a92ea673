"""The cases of a sweep, and the fixed chunks in which they are solved."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdecredit.errors import InputError
from pdecredit.io.json_text import as_json
from pdecredit.limits import MAX_SWEEP_CASES
from pdecredit.runs.result import Result
from pdecredit.runs.spec import Spec
from pdecredit.studies.accurate import run_from
from pdecredit.studies.addresses import Address, assigned, distinct_labels, dotted, read_addresses
from pdecredit.studies.outcomes import Failure, Outcome, outcome_of

_RANGE_KEYS = {"start", "stop", "count"}
_LONGEST_CHUNK = 32
_MAX_AXES = 20
_CASES_TRIED = 2_000


@dataclass(frozen=True)
class EvenRange:
    """The points of `numpy.linspace`, without the memory, and with 0.3 in place of 0.30000000000000004."""

    start: float
    stop: float
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, place: int) -> float:
        if place in (0, self.count - 1):
            return float(self.stop if place else self.start)
        point = self.start + (self.stop - self.start) * place / (self.count - 1)
        return round(point, 13 - math.floor(math.log10(max(abs(self.start), abs(self.stop))))) + 0.0


@dataclass(frozen=True)
class Cases:
    """Every combination of the axes' points, numbered with the last axis running fastest."""

    spec: Spec
    addresses: list[Address]
    axes: list[list[Any] | EvenRange]

    @classmethod
    def read(cls, spec: Spec, table: Mapping[str, Any]) -> "Cases":
        given = list(dotted(table, lambda value: bool(value.keys() & _RANGE_KEYS)))
        if not 1 <= len(given) <= _MAX_AXES:
            raise InputError(f"[sweep] needs 1 to {_MAX_AXES} parameters, each with its values, as in tax = [0.1, 0.2]")
        cases = cls(
            spec,
            read_addresses(spec.model, (key for key, _ in given)),
            [axis_points(f"[sweep] {key}", points) for key, points in given],
        )
        if cases.count > MAX_SWEEP_CASES:
            raise InputError(f"[sweep] has {cases.count:,} cases; the limit is {MAX_SWEEP_CASES:,}")
        return cases

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def chunk_length(self) -> int:
        """It depends on the sweep alone, so warm starts are the same however the work is shared or interrupted."""
        return min(math.ceil(math.sqrt(self.count) / 2), _LONGEST_CHUNK)

    @property
    def chunks(self) -> range:
        return range(math.ceil(self.count / self.chunk_length))

    def in_chunk(self, chunk: int) -> range:
        return range(self.count)[chunk * self.chunk_length : (chunk + 1) * self.chunk_length]

    @cached_property
    def labels(self) -> list[str]:
        """The name of each axis."""
        return distinct_labels(self.addresses, self.first_valid().build())

    @property
    def own_names(self) -> list[str]:
        """What the sweep's dataset has besides the model's values."""
        return [*self.labels, "failure"]

    def spec_of(self, case: int) -> Spec:
        return assigned(self.spec, self.addresses, self._point(case))

    def describe(self, case: int) -> str:
        return ", ".join(
            f"{label} = {as_json(value)}" for label, value in zip(self.labels, self._point(case), strict=True)
        )

    def _point(self, case: int) -> list[Any]:
        values = []
        for axis in reversed(self.axes):
            case, place = divmod(case, len(axis))
            values.append(axis[place])
        return values[::-1]

    def first_valid(self) -> Spec:
        """A case that the model accepts. If a wide sample has none, the spec itself is at fault."""
        errors = []
        for case in np.linspace(0, self.count - 1, min(self.count, _CASES_TRIED)).round():
            try:
                spec = self.spec_of(int(case))
                spec.build()
            except InputError as error:
                errors.append(error)
            else:
                return spec
        raise errors[0]

    def coordinates(self) -> list[list[Any]]:
        """The labels of each axis: numbers, or text if any point is a word or a list."""
        return [_coordinate([axis[place] for place in range(len(axis))]) for axis in self.axes]

    def solve(self, numbers: range) -> list[Outcome | Failure]:
        """Solve these cases in turn, each starting from the last one that was solved."""
        outcomes: list[Outcome | Failure] = []
        earlier: Result | None = None
        for case in numbers:
            try:
                earlier = run_from(self.spec_of(case), earlier)
                outcomes.append(outcome_of(earlier, case_per_state=self.spec.at is None))
            except Exception as error:  # a user's model may fail in any way, and the other cases must go on
                outcomes.append(Failure.of(error))
        return outcomes

    def solve_chunk(self, chunk: int) -> list[Outcome | Failure]:
        return self.solve(self.in_chunk(chunk))


def _coordinate(points: list[Any]) -> list[Any]:
    if all(_is_number(point) or (isinstance(point, float) and math.isinf(point)) for point in points):
        return [float(point) for point in points]
    texts = [as_json(point) for point in points]
    texts = [json.loads(text) if text.startswith('"') else text for text in texts]
    # Every lambda has the same name.
    return texts if len(set(texts)) == len(texts) else [f"{place}: {text}" for place, text in enumerate(texts, 1)]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def axis_points(name: str, given: Any) -> list[Any] | EvenRange:
    """The points that a list or a range gives. `name` says in a message where it was written."""
    if isinstance(given, list) and given:
        distinct = {float(point) if _is_number(point) else json.dumps(point, default=id) for point in given}
        if len(distinct) < len(given):
            raise InputError(f"{name} lists a value twice")
        return given
    if not (isinstance(given, dict) and given.keys() == _RANGE_KEYS and all(map(_is_number, given.values()))):
        raise InputError(f"{name} must be a list of values, or a range such as {{start = 0.1, stop = 0.3, count = 5}}")
    start, stop, count = given["start"], given["stop"], given["count"]
    if count != int(count) or not 1 <= count <= MAX_SWEEP_CASES:
        raise InputError(f"{name}: count must be a whole number from 1 to {MAX_SWEEP_CASES:,}, not {count}")
    if count > 1 and abs(stop - start) <= 1e-12 * count * max(abs(start), abs(stop)):
        raise InputError(f"{name}: start and stop are too close for {count} different values")
    return EvenRange(start, stop, int(count))
