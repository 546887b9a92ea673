"""Numbers as spreadsheets write them: either decimal mark, grouped digits, percentages and currency signs."""

import re
from collections.abc import Iterable

from pdecredit.io.cells import Typed, has_kind
from pdecredit.io.names import trimmed

POINT, COMMA = ".", ","

_PLAIN = re.compile(r"-?(?:0(?:\.\d++)?|[1-9]\d*+(?:\.(?!\d{3}$)\d++)?)")
_PLAIN_COMMA = re.compile(_PLAIN.pattern.replace(r"\.", ","))
_EITHER_WAY = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_LOOKALIKES = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x2009: " ", 0x202F: " ", 0x2019: "'"}
_LOOKALIKES |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
# No group here or in the other readers is possessive: Python before 3.11.5 matches such groups wrongly.
_DRESSED = re.compile(
    r"""
    (?P<sign>[+-]?)\ ?[$€£¥]?\ ?(?P<inner_sign>[+-]?)
    (?P<digits>[.,]?\d[\d.,']*(?:\ \d[\d.,']*)*)
    (?:[eE](?P<exponent>[+-]?\d{1,4}))?
    \ ?(?:(?P<percent>%)|[$€£¥])?
    """,
    re.VERBOSE,
)


def _digits_pattern(mark: str, separators: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{separators}])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == POINT else ""
    return re.compile(rf"(?P<whole>\d*|{thousands}{lakhs})(?:[{mark}](?P<fraction>\d*))?")


_DIGITS = {POINT: _digits_pattern(POINT, ", '"), COMMA: _digits_pattern(COMMA, ". '")}
_NO_SEPARATORS = str.maketrans("", "", "., '")


def is_plain(text: str) -> bool:
    """Whether `float(text)` is the only reading. True of most cells, which then need no further look."""
    return _PLAIN.fullmatch(text) is not None


def quick_value(text: str, mark: str) -> float | None:
    """The value of bare digits whose one separator is a decimal mark, by their form or because it is `mark`.

    None for anything else. This is a shortcut past `readings` for the bulk of a large table.
    """
    if type(text) is Typed and text.kind == "number":
        return _as_float(text.value)
    if is_plain(text):
        return float(text)
    if _PLAIN_COMMA.fullmatch(text) or (mark and mark in text and _EITHER_WAY.fullmatch(text)):
        return float(text.replace(COMMA, POINT))
    return None


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that fits it. Empty if it is not a number."""
    if type(text) is Typed and text.kind != "text":
        return dict.fromkeys(_DIGITS, _as_float(text.value)) if text.kind == "number" else {}
    text = trimmed(text)
    if not text.isascii():
        text = text.translate(_LOOKALIKES)
    if text.startswith('="') and text.endswith('"'):  # two ways to make a spreadsheet keep digits as text
        text = text[2:-1]
    text = text.removeprefix("'")
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    parts = _DRESSED.fullmatch(text)
    if parts is None or (parts["sign"] and parts["inner_sign"]):
        return {}
    sign = parts["sign"] + parts["inner_sign"]
    exponent = int(parts["exponent"] or 0) - (2 if parts["percent"] else 0)
    found = {}
    for mark, pattern in _DIGITS.items():
        digits = pattern.fullmatch(parts["digits"])
        if digits and not (digits["gap"] and parts["exponent"]):
            whole = digits["whole"].translate(_NO_SEPARATORS)
            found[mark] = float(f"{sign}{whole}.{digits['fraction'] or ''}e{exponent}")
    return found


def _as_float(number: float) -> float:
    return float(str(number))  # which is infinite, and no error, for a whole number past the range of floats


def marks_shown(cells: Iterable[str]) -> frozenset[str]:
    """The decimal marks that some cell can only be read with."""
    marks: set[str] = set()
    for cell in cells:
        if (POINT not in cell and COMMA not in cell) or has_kind(cell, "number") or _EITHER_WAY.fullmatch(cell):
            continue
        if is_plain(cell):
            marks.add(POINT)
        elif _PLAIN_COMMA.fullmatch(cell):
            marks.add(COMMA)
        elif cell[-1] not in ".," and len(found := readings(cell)) == 1:
            marks.update(found)
    return frozenset(marks)
