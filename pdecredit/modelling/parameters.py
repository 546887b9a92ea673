"""Declaring parameters, and saying in one line what is wrong with one."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias, get_args, get_origin

import numpy as np
from pydantic import Field, PlainValidator
from pydantic.fields import FieldInfo

from pdecredit.arrays import Array
from pdecredit.errors import InputError
from pdecredit.problem.regimes import checked_generator

ANYTHING = "any value"
"""The kind of a function's argument whose default and annotation say nothing."""

_COMPARISONS = {"above": operator.gt, "at least": operator.ge, "below": operator.lt, "at most": operator.le}


def _numbers(value: Any) -> Array:
    entries = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    entries = entries if isinstance(entries, list | tuple) else [entries]
    if not entries or not all(isinstance(entry, int | float) and not isinstance(entry, bool) for entry in entries):
        raise ValueError
    return np.array(entries, dtype=float)


_PER_REGIME, _GENERATOR = PlainValidator(_numbers), PlainValidator(checked_generator)

_KINDS: list[tuple[Any, str]] = [
    (_PER_REGIME, "a number, or a list of one for each regime"),
    (_GENERATOR, "a square table of numbers"),
    (tuple, "a list"),
    (list, "a list"),
    (Sequence, "a list"),
    (bool, "true or false"),
    (float, "a number"),
    (int, "a whole number"),
    (Callable, "a function"),
]

PerRegime: TypeAlias = Annotated[Array, _PER_REGIME]
"""One number for each regime. A single number serves them all; the model always sees a full array."""

Generator: TypeAlias = Annotated[Array, _GENERATOR]
"""The switching rates between regimes: a square table whose rows sum to zero."""


@dataclass(frozen=True)
class _Limits:
    bounds: tuple[tuple[str, float], ...]
    example: Any


@dataclass(frozen=True)
class Kind:
    """Marks a type that cannot say in words what it accepts."""

    text: str


@dataclass(frozen=True)
class Unbounded:
    """Marks a type that accepts infinite numbers, as a function's `cap=math.inf` must."""


def parameter(
    default: Any = ...,
    description: str = "",
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    example: Any = None,
) -> Any:
    """Declare a model's parameter. With `...` for its default it is required, and should have an `example`."""
    given = zip(_COMPARISONS, (above, at_least, below, at_most), strict=True)
    field = Field(default, description=description)
    field.metadata.append(_Limits(tuple((word, bound) for word, bound in given if bound is not None), example))
    return field


@dataclass(frozen=True)
class Rules:
    """What one parameter accepts."""

    name: str
    description: str
    per_regime: bool
    words: tuple[str, ...]
    kind: str
    bounds: tuple[tuple[str, float], ...]
    required: bool
    baseline: Any
    finite: bool

    @classmethod
    def of(cls, name: str, field: FieldInfo) -> "Rules":
        parts = [*_flatten(field.annotation), *field.metadata]
        limits = next((part for part in parts if isinstance(part, _Limits)), _Limits((), None))
        per_regime = any(part == _PER_REGIME for part in parts)
        words = tuple(part for part in parts if isinstance(part, str))
        kind = next((text for marker, text in _KINDS if any(part == marker for part in parts)), "" if words else "text")
        kind = next((part.text for part in parts if isinstance(part, Kind)), kind)
        required, finite = field.is_required(), not any(isinstance(part, Unbounded) for part in parts)
        baseline = limits.example if required else field.default
        return cls(name, field.description or "", per_regime, words, kind, limits.bounds, required, baseline, finite)

    @property
    def fixed(self) -> bool:
        """Whether the bounds leave one number, as where a model is a special case of another."""
        return len(self.bounds) == 2 and self.bounds[0][1] == self.bounds[1][1]

    def expected(self) -> str:
        return " or ".join(filter(None, [self.kind, *(f'"{word}"' for word in self.words)]))

    def check_bounds(self, value: Any) -> None:
        numbers = value.ravel().tolist() if isinstance(value, np.ndarray) else value
        for number in numbers if isinstance(numbers, list | tuple) else (numbers,):
            if not isinstance(number, int | float):
                continue
            if number != number or (self.finite and not abs(number) < 1e100):
                raise InputError(f"{self.name} must be a finite number, not {number}")
            for word, bound in self.bounds:
                if not _COMPARISONS[word](number, bound):
                    percentage = word in ("below", "at most") and 0 < bound <= 5 and 1 < number <= 100
                    hint = f'; for {number:g}%, write {number / 100:g} or "{number:g}%"' if percentage else ""
                    allowed = " and ".join(f"{word} {bound:g}" for word, bound in self.bounds)
                    if self.fixed:
                        allowed = f"{bound:g} in this model"
                    raise InputError(f"{self.name} must be {allowed}, not {number:g}{hint}")


def _flatten(annotation: Any) -> list[Any]:
    origin = get_origin(annotation)
    if origin is Literal:
        return list(get_args(annotation))
    return (
        [annotation] if origin is None else [origin, *(part for arg in get_args(annotation) for part in _flatten(arg))]
    )
