"""Specs, from a TOML file, a mapping or `name=value`, in one normal form."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from pdecredit import limits
from pdecredit.errors import InputError
from pdecredit.io import toml_text
from pdecredit.io.names import normal_key, trimmed
from pdecredit.io.source import FilePath, decode, quoted, read_bytes

_LABEL_KEYS = frozenset({"regimes", "reference_regime", "name"})
_TEXT_KEYS = _LABEL_KEYS | {"model"}
_PLAIN_TYPES = frozenset({float, int, bool, type(None)})
_NUMBER = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[eE]([+-]?\d{1,4}))?\s*(%?)")


def read_toml(path: FilePath) -> dict[str, Any]:
    """The normalised content of a TOML file, in any common encoding."""
    text = decode(read_bytes(path, "a spec", limits.MAX_SPEC_BYTES), path, "a spec")
    try:
        return normalise(toml_text.loads(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        raise toml_text.syntax_error(path, text, error) from None
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested too deeply") from None


def normalise(mapping: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with keys in snake case, numeric text and percentages as numbers, and sequences as lists.

    The value of `model` is put in hyphenated lower case. Those of `regimes`, `reference_regime` and `name` stay text.
    """
    if not isinstance(mapping, (dict, Mapping)):
        raise InputError(f"a spec must be a mapping of names to values, not {type(mapping).__name__}")
    try:
        return _table(mapping)
    except RecursionError:
        raise InputError("lists or tables are nested too deeply") from None


def parse_assignment(text: str) -> tuple[str, object]:
    """The normalised name and value of `name=value`. The value is TOML, a percentage or bare text."""
    name, equals, value = (trimmed(part) for part in text.partition("="))
    if not (name and equals and value):
        raise InputError(f"cannot read {quoted(text)}: write name=value, as in tax=0.25")
    key = ".".join(normal_key(part) for part in name.split("."))
    last = key.rpartition(".")[2]
    if last in _LABEL_KEYS and re.fullmatch(r"[\w.+-]+", value):
        return key, value
    try:
        parsed = toml_text.loads(f"value = {value}")
    except (ValueError, RecursionError):
        parsed = {"value": _bare_value(name, value)}
    if len(parsed) > 1:
        raise InputError(f"cannot read {quoted(text)}: give one name=value at a time")
    return key, normalise({last: parsed["value"]})[last]


def _bare_value(name: str, value: str) -> str | list[str]:
    shown = quoted(f"{name}={value}")
    # A shell strips the quotes from ["G","B"].
    if re.fullmatch(r"\[[\w .+-]++(?:,[\w .+-]++)*\]", value) and not re.search(r"\d +[\d.+-]", value):
        return value[1:-1].split(",")
    if value[0] in "[{\"'" or "\n" in value:
        raise InputError(f"cannot read {shown}: write a list as [5.5, 5], and close every bracket and quote")
    if "," in value:
        raise InputError(
            f"{shown} is ambiguous: write a list in brackets, as {quoted(f'{name}=[{value}]')}, "
            "and a number with a decimal point and no commas"
        )
    return value


def _table(mapping: Mapping[Any, Any]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for given, value in mapping.items():
        if not isinstance(given, str):
            raise InputError(f"the key {given!r} must be text")
        key = normal_key(given)
        if key in table:
            first = next(other for other in mapping if normal_key(other) == key)
            raise InputError(f"{key!r} is given twice, as {first!r} and {given!r}")
        if key in _TEXT_KEYS:
            table[key] = _text_value(key, value)
        else:
            table[key] = value if type(value) in _PLAIN_TYPES else _value(value)
    return table


def _value(value: Any) -> Any:
    if isinstance(value, dict):
        return _table(value)
    if isinstance(value, (list, tuple, range)):
        return [item if type(item) in _PLAIN_TYPES else _value(item) for item in value]
    if isinstance(value, str):
        return _number_or_text(value)
    if isinstance(value, Mapping):
        return _table(value)
    if hasattr(value, "tolist"):  # numpy arrays and scalars
        plain = value.tolist()
        return plain if type(plain) is type(value) else _value(plain)
    return value


def _number_or_text(given: str) -> int | float | str:
    text = trimmed(str(given))
    number = _NUMBER.fullmatch(text.replace("\u2212", "-"))
    if number is None:
        return text
    digits, exponent, percent = number.groups()
    if not (exponent or percent or "." in digits) and len(digits) < 20:
        return int(digits)
    # Shifting the exponent makes "1.1%" the very float 0.011, which dividing by 100 does not.
    return float(f"{digits}e{int(exponent or 0) - 2 * len(percent)}")


def _text_value(key: str, value: Any) -> Any:
    if key == "model":
        return _model_name(value) if isinstance(value, str) else _value(value)
    # A lone number under `regimes` is not a list of names, so it is left for the model to judge.
    return value if key == "regimes" and type(value) is int else _labels(value)


@lru_cache(maxsize=256)
def _model_name(text: str) -> str:
    return re.sub("_+", "-", normal_key(text))


def _labels(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, (list, tuple, range)):
        return [_labels(item) for item in value]
    if isinstance(value, str) or type(value) is int:
        return trimmed(str(value))
    return _value(value)
