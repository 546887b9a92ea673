"""TOML as people type it: slips that have one meaning are mended, and the others are explained."""

import re
import tomllib
from typing import Any

from pdecredit.errors import InputError
from pdecredit.io.source import FilePath, one_line, quoted

_CURLY_DOUBLE = "\u201c\u201d\u201e\u00ab\u00bb"
_CURLY_SINGLE = "\u2018\u2019\u201a"
_ODD_CHARACTERS = {0xA0: " ", 0x2009: " ", 0x202F: " ", 0x3000: " ", 0x200B: "", 0x2212: "-", 0x2013: "-"}

# Comments and proper strings are matched only so that nothing inside them is mended.
_TOKEN = re.compile(
    rf"""
      (?P<kept> \#.* | "{{3}}[\s\S]*?"{{3}} | '{{3}}[\s\S]*?'{{3}} | "[^"\\\n]*+(?:\\.[^"\\\n]*+)*" | '[^'\n]*+' )
    | ["{_CURLY_DOUBLE}] (?P<double> [^"{_CURLY_DOUBLE}\n]*+ ) ["{_CURLY_DOUBLE}]
    | ['{_CURLY_SINGLE}] (?P<single> [^'{_CURLY_SINGLE}\n]*+ ) ['{_CURLY_SINGLE}]
    | (?P<bare> [^\#"'{_CURLY_DOUBLE}{_CURLY_SINGLE}]+ )
    """,
    re.VERBOSE,
)
# A number straight after "digit," is left alone: [5,5%] may be one percentage or two entries.
_VALUE_START = r"(?<![\w.+-])(?<!\d,)"
_PERCENTAGE = re.compile(_VALUE_START + r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)? *%")
_BARE_FRACTION = re.compile(_VALUE_START + r"([+-]?)(\.\d)")
_BOOLEAN = re.compile(r"(=[ \t]*)(true|false)\b", re.IGNORECASE)
_SPACED_KEY = re.compile(r"^[ \t]*+([A-Za-z][\w-]*+(?: ++[\w-]++)+)(?=[ \t]*=)", re.MULTILINE)


def loads(text: str) -> dict[str, Any]:
    """Parse `text`, mending it only if it is not TOML as it stands. Mending keeps the line numbers."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(_TOKEN.sub(_mend, text))


def syntax_error(path: FilePath, text: str, error: ValueError) -> InputError:
    """The parser's complaint, with the line at fault and its likely fix."""
    lines = text.rstrip().split("\n")
    cause, _, place = one_line(error).partition(" (at ")
    if not place:
        return InputError(f"{path}: not valid TOML: {cause}")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    return InputError(f"{path}, line {number}: cannot read {quoted(line)}: {_advice(line, cause)}")


def _mend(token: re.Match[str]) -> str:
    if token["kept"] is not None:
        return token[0]
    if token["bare"] is None:
        return '"' + (token["double"] or token["single"] or "").replace("\\", "\\\\").replace('"', '\\"') + '"'
    text = token[0].translate(_ODD_CHARACTERS)
    text = _BARE_FRACTION.sub(r"\g<1>0\2", text)
    text = _PERCENTAGE.sub(r'"\g<0>"', text)
    text = _BOOLEAN.sub(lambda match: match[0].lower(), text)
    return _SPACED_KEY.sub(r'"\1"', text)


def _advice(line: str, cause: str) -> str:
    name, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
    if "overwrite" in cause or "twice" in cause:
        return "it is given twice"
    if not equals and not name.startswith(("[", "]")) and "array" not in cause:
        return "write each setting as name = value, and start a comment with #"
    if equals and not value:
        return "the value is missing"
    if re.match(r"[+-]?[\d.]+%? *,", value) or re.search(r"\d,[\d.]+ *%", value):
        return "a comma is ambiguous here; write a number as 0.25 or 1000, and a list as [5.5, 5]"
    if re.fullmatch(r"[^\W\d][\w -]{0,60}", value):
        return f'text needs quotes, as in "{value}"'
    if re.fullmatch(r"[\d. ]+[/*^][\d. /*^]+", value):
        return "a spec does no arithmetic; write the number itself"
    return f"not valid TOML ({cause[:1].lower()}{cause[1:]})"
