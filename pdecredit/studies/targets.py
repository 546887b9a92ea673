"""What a calibration aims at: entries of the reported values, each with a target and a weight."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdecredit.arrays import Array
from pdecredit.errors import InputError, unknown_name
from pdecredit.io.names import normal_key
from pdecredit.runs.result import Result
from pdecredit.studies.outcomes import Slot, outcome_of


class Target(NamedTuple):
    """`entry` counts through the value's array. A residual is measured as a share of `size`."""

    label: str
    name: str
    entry: int
    wanted: float
    size: float
    weight: float


def read_targets(table: Any, result: Result) -> list[Target]:
    """`result` shows what the model reports, and on which axes."""
    slots = {normal_key(slot.name): slot for slot in outcome_of(result).layout}
    targets = []
    for key, given in table.items():
        if key not in slots:
            error = unknown_name("target", key, slots)
            raise error if "horizon" in result._labels else InputError(f"{error} (a curve needs horizons in [report])")
        several = isinstance(given, list) and given and all(isinstance(item, dict) for item in given)
        for item in given if several else [given]:
            targets += _entries(slots[key], item if isinstance(item, dict) else {"target": item}, result._state)
    return targets


def single_targets(table: Mapping[str, Any]) -> dict[str, float]:
    """The target of each value that has just one."""
    found = {}
    for name, given in table.items():
        while isinstance(given, dict) or (isinstance(given, list) and len(given) == 1):
            given = given.get("target") if isinstance(given, dict) else given[0]
        if type(given) in (int, float) and np.isfinite(given):
            found[name] = float(given)
    return found


def _entries(slot: Slot, given: Mapping[str, Any], state: str) -> list[Target]:
    for key in given.keys() - {"target", "weight", *slot.axes}:
        raise unknown_name(f"key of the target {slot.name}", key, ("target", "weight", *slot.axes))
    if "target" not in given:
        raise InputError(f"the target {slot.name} needs its numbers, as in {{target = 0.02}}")
    picks = [
        _picked(slot, place, given[axis]) if axis in given else range(slot.shape[place])
        for place, axis in enumerate(slot.axes)
    ]
    shape = tuple(map(len, picks))
    wanted = _shaped(given["target"], shape, f"the target {slot.name}", slot)
    weight = given.get("weight", 1.0)
    weights = _shaped(weight if isinstance(weight, list) else np.full(shape, weight), shape, "weight", slot)
    if np.isinf(wanted).any() or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"the target {slot.name} must be finite, and its weight finite and at least 0")
    size = np.max(np.abs(wanted), initial=0.0, where=~np.isnan(wanted) & (weights > 0)) or 1.0
    targets = []
    for index in np.ndindex(shape):
        if not np.isnan(wanted[index]) and weights[index] > 0:
            places = [pick[place] for pick, place in zip(picks, index, strict=True)]
            entry = int(np.ravel_multi_index(places, slot.shape)) if places else 0
            numbers = float(wanted[index]), float(size), float(weights[index])
            targets.append(Target(_label(slot, places, state), slot.name, entry, *numbers))
    return targets


def _picked(slot: Slot, place: int, given: Any) -> list[int]:
    def text(label: Any) -> str:
        return f"{label:.12g}" if isinstance(label, int | float) else normal_key(str(label))

    known = [text(label) for label in slot.labels[place] or range(1, slot.shape[place] + 1)]
    chosen = given if isinstance(given, list) else [given]
    for label in chosen:
        if text(label) not in known:
            reported = ", ".join(map(str, slot.labels[place] or known))
            raise InputError(
                f"the target {slot.name} is not reported at {slot.axes[place]} {label}, only at {reported}"
            )
    return [known.index(text(label)) for label in chosen]


def _shaped(given: Any, shape: tuple[int, ...], what: str, slot: Slot) -> Array:
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or a list of numbers") from None
    if [size for size in numbers.shape if size != 1] != [size for size in shape if size != 1]:
        sizes = " by ".join(f"{size} ({axis})" for axis, size in zip(slot.axes, shape, strict=True) if size != 1)
        hint = f"; or choose fewer with the keys {', '.join(slot.axes)}" if sizes else ""
        raise InputError(f"{what} must have {sizes + ' numbers' if sizes else 'one number'}{hint}")
    return numbers.reshape(shape)


def _label(slot: Slot, places: list[int], state: str) -> str:
    parts = []
    for axis, size, labels, place in zip(slot.axes, slot.shape, slot.labels, places, strict=True):
        label = labels[place] if labels else place + 1
        if size > 1 or axis == "horizon":
            parts.append(f"{state if axis == 'at' else axis} {f'{label:g}' if isinstance(label, float) else label}")
    return f"{slot.name} ({', '.join(parts)})" if parts else slot.name
