"""Naming what a study varies: a parameter, as in `tax`, or one entry of it, as in `growth.B` or `generator.G.B`."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.io.names import normal_key
from pdecredit.modelling.functions import FunctionModel
from pdecredit.modelling.model import Model, parameter_rules
from pdecredit.runs.spec import Spec


@dataclass(frozen=True)
class Address:
    """`entry` holds a regime's name, or a position counted from 1, for each axis of the parameter."""

    name: str
    entry: tuple[str, ...] = ()

    def index(self, model: Model) -> tuple[int, ...]:
        if not self.entry:
            return ()
        value = getattr(model, self.name)
        shape = np.shape(value) if isinstance(value, np.ndarray | list | tuple) else ()
        if len(shape) != len(self.entry):
            example = ".".join([self.name, *"12"[: len(shape)]])
            raise InputError(f"{self.name} has no entry {'.'.join(self.entry)!r}; write it as in {example}")
        index = tuple(_position(self.name, part, model, size) for part, size in zip(self.entry, shape, strict=True))
        if self._is_generator(model) and index[0] == index[1]:
            raise InputError(f"the diagonal of {self.name} follows from its other entries; vary one of those")
        return index

    def label(self, model: Model) -> str:
        """The address with regimes spelt as the model spells them."""
        if not self.entry:
            return self.name
        index, names = self.index(model), _entry_names(model, len(getattr(model, self.name)))
        # A function's list may be as long as the regimes and have nothing to do with them, so a position stays one.
        by_position = isinstance(model, FunctionModel) and all(map(str.isdecimal, self.entry))
        return ".".join([self.name, *(str(place + 1) if by_position else names[place] for place in index)])

    def numbers(self, model: Model) -> Array:
        """The number here, or those of every regime. Raises InputError if there is nothing to vary smoothly."""
        value = getattr(model, self.name)
        if self.entry:
            value = np.asarray(value)[self.index(model)]
        if isinstance(model, FunctionModel) and _is_whole(value, parameter_rules(type(model))[self.name].kind):
            value = float(value)  # Python lets its author write coupon=5 for 5.0
        if isinstance(value, float) and math.isinf(value):
            raise InputError(f"{self.name} is {value}, and only a finite number can be varied here")
        if isinstance(value, float) or (isinstance(value, np.ndarray) and value.ndim == 1):
            return np.atleast_1d(value)
        if np.ndim(value) and np.asarray(value).dtype.kind == "f":
            example = ".".join([self.name, *"12"[: np.ndim(value)]])
            raise InputError(f"{self.name} is varied one entry at a time, as in {example}")
        raise InputError(f"{self.name} is {value!r}, and only a parameter that is a real number can be varied here")

    def limits(self, model: Model) -> tuple[float, float]:
        """The range that the model accepts, ends included."""
        low, high = (0.0 if self._is_generator(model) else -math.inf), math.inf
        for word, bound in parameter_rules(type(model))[self.name].bounds:
            if word in ("above", "at least"):
                low = bound if word == "at least" else math.nextafter(bound, math.inf)
            else:
                high = bound if word == "at most" else math.nextafter(bound, -math.inf)
        return low, high

    def _is_generator(self, model: Model) -> bool:
        return len(self.entry) == 2 and parameter_rules(type(model))[self.name].kind.startswith("a square table")


def _is_whole(value: Any, kind: str) -> bool:
    """Whether this is a whole number in a place that takes any number."""
    return isinstance(value, int | np.integer) and not isinstance(value, bool) and kind != "a whole number"


def _entry_names(model: Model, size: int) -> list[str]:
    names = model.regime_names() or ()
    return list(names) if len(names) == size else [str(place + 1) for place in range(size)]


def _position(parameter: str, part: str, model: Model, size: int) -> int:
    names = _entry_names(model, size)
    keys = [normal_key(name) for name in names]
    if part in keys:
        return keys.index(part)
    if part.isdecimal() and 1 <= int(part) <= size:
        return int(part) - 1
    raise unknown_name(f"entry of {parameter}", part, names)


def find_address(model: type[Model], text: str) -> Address | None:
    head, *entry = map(normal_key, text.split("."))
    declared = {normal_key(name): name for name in parameter_rules(model)}
    return Address(declared[head], tuple(entry)) if head in declared else None


def read_addresses(model: type[Model], texts: Iterable[object]) -> list[Address]:
    found: list[Address] = []
    for text in map(str, texts):
        if (address := find_address(model, text)) is None:
            raise unknown_name("parameter", text, parameter_rules(model))
        found.append(address)
    return found


def distinct_labels(addresses: Sequence[Address], model: Model) -> list[str]:
    labels = [address.label(model) for address in addresses]
    places = [(address.name, address.index(model)) for address in addresses]
    for label, place in zip(labels, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{label} is named twice")
    return labels


def dotted(table: Mapping[str, Any], is_leaf: Callable[[Any], bool]) -> Iterator[tuple[str, Any]]:
    """TOML reads `growth.B = ...` as a table inside a table; this gives the dotted keys back."""
    for key, value in table.items():
        if isinstance(value, dict) and value and not is_leaf(value):
            yield from ((f"{key}.{inner}", leaf) for inner, leaf in dotted(value, is_leaf))
        else:
            yield key, value


def assigned(spec: Spec, addresses: Sequence[Address], values: Iterable[Any]) -> Spec:
    """The spec with each address set to its value. Entries are set after whole parameters."""
    pairs = list(zip(addresses, values, strict=True))
    spec = spec.with_parameters({address.name: value for address, value in pairs if not address.entry})
    if not any(address.entry for address in addresses):
        return spec
    model, tables = spec.build(), dict[str, Array]()
    for address, value in pairs:
        if address.entry:
            index = address.index(model)
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise InputError(f"{address.label(model)} must be a number, not {value!r}")
            table = tables.setdefault(address.name, np.array(getattr(model, address.name), dtype=float))
            table[index] = value
            if address._is_generator(model):
                table[index[0], index[0]] = 0.0
                table[index[0], index[0]] = -table[index[0]].sum()
    return spec.with_parameters({name: table.tolist() for name, table in tables.items()})
