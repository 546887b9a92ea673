"""Cells that came with a type, from a workbook or a DataFrame, and can be written back as they were."""

import datetime
import math
import re
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias

import numpy as np

Kind: TypeAlias = Literal["number", "text", "other", "error", "formula"]

GENERAL = "General"
_ID_FORMAT = re.compile(r"0+(?:[- ]0+)*")  # as 000000 or 00000-0000


class Typed(str):
    """A cell's text, with the `value` and `number_format` behind it.

    The kind "other" is a date, a time or a truth value. A "formula" is one with no result, and is its own text.
    """

    __slots__ = ("doubtful", "kind", "number_format", "value")

    kind: Kind
    value: Any
    number_format: str
    doubtful: bool


def typed(text: str, kind: Kind, value: Any = None, number_format: str = GENERAL) -> Typed:
    cell = Typed(text)
    cell.kind, cell.value, cell.number_format, cell.doubtful = kind, value, number_format, False
    return cell


def in_doubt(cell: str) -> Typed:
    """The cell, marked as the result of a formula in a workbook that asks to be calculated again."""
    marked = cell if isinstance(cell, Typed) else typed(cell, "text", cell)
    marked.doubtful = True
    return marked


def has_kind(cell: object, kind: Kind) -> bool:
    return type(cell) is Typed and cell.kind == kind


def cell_of(value: Any, number_format: str = GENERAL) -> str:
    """The cell for a value of any type. Whatever stands for a missing value gives an empty one."""
    if isinstance(value, np.datetime64 | np.timedelta64):  # in nanoseconds, either would turn into a whole number
        value = value.astype(f"{value.dtype.char}8[us]")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str):
        # Only text that could be taken for a number needs to be marked as text.
        return typed(value, "text", value, number_format) if value[-1:].isdigit() else str(value)
    if _is_missing(value):
        return ""
    if isinstance(value, bool):
        return typed(str(value).upper(), "other", value)
    if isinstance(value, Real):
        number = int(value) if isinstance(value, Integral) else float(value)
        return typed(_number_text(number, number_format), "number", number, number_format)
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        if getattr(value, "tzinfo", None) is not None:  # a workbook has no time zones
            return str(value)
        is_a_day = isinstance(value, datetime.datetime) and value.time() == datetime.time()
        return typed(str(value.date() if is_a_day else value), "other", value, number_format)  # type: ignore[union-attr]
    return str(list(value) if isinstance(value, tuple) else value)


def _is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA is neither equal nor unequal to itself
        return True
    except ValueError:  # a column inside a cell
        return False


def _number_text(number: float, number_format: str) -> str:
    """Every digit, and the zeros and dashes with which an id is shown."""
    pattern = number_format.replace("\\", "").replace('"', "")
    if not (_ID_FORMAT.fullmatch(pattern) and 0 <= number < math.inf and number == int(number)):
        return str(number)
    places = pattern.count("0")
    digits = str(int(number)).zfill(places)
    rest = iter(digits[-places:])
    return digits[:-places] + "".join(next(rest) if mark == "0" else mark for mark in pattern)
