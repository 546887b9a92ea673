"""Names that netCDF allows, for variables and axes that a user may have called anything.

A name starts with a letter, a digit, an underscore or a character beyond ASCII. It holds no slash or control
character, does not end in a space, is in Unicode's composed form, and fits in 256 bytes.
"""

import json
import re
import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from typing import Any
from urllib.parse import quote, unquote

ORIGINALS = "original_names"
"""The attribute of a group that maps each name back, if undoing its `%2F` escapes is not enough."""

_FORBIDDEN = re.compile(r"[%/\x00-\x1f\x7f]| $")
_FIRST = re.compile(r"[A-Za-z0-9_]|[^\x00-\x7f]")
_MOST_BYTES = 230  # which leaves room for a number, and for the prefix that netCDF may add


def stored_names(
    names: Iterable[Hashable], listed: Collection[Hashable], barred: Collection[str]
) -> dict[Hashable, str]:
    """A different, allowed name for each, and none of those `barred`.

    Those `listed` in an attribute, between spaces, lose their own.
    """
    wanted = {name: _allowed(str(name), name in listed) for name in names}
    found: dict[Hashable, str] = {
        name: stored for name, stored in wanted.items() if stored == name and name not in barred
    }
    taken = {*found.values(), *barred}
    for name, stem in wanted.items():
        if name not in found:
            found[name] = next(free for free in _numbered(stem, len(wanted)) if free not in taken)
            taken.add(found[name])
    return found


def record(names: Mapping[Hashable, str]) -> dict[str, str]:
    """The attributes, if any, that `restorer` needs."""
    originals = {stored: str(name) for name, stored in names.items() if unquote(stored) != str(name)}
    return {ORIGINALS: json.dumps(originals)} if originals else {}


def restorer(attributes: Mapping[Any, Any]) -> Callable[[str], str]:
    """The function from a name in the group with these attributes to the name that it was given."""
    originals = json.loads(attributes.get(ORIGINALS, "{}"))
    return lambda stored: originals[stored] if stored in originals else unquote(stored)


def _allowed(name: str, without_spaces: bool) -> str:
    name = unicodedata.normalize("NFC", name.encode(errors="replace").decode())
    name = _FORBIDDEN.sub(lambda found: f"%{ord(found[0]):02X}", name)
    if without_spaces:
        name = re.sub(r"\s", lambda found: quote(found[0]), name)
    name = name if _FIRST.match(name) else f"_{name}"
    return name.encode()[:_MOST_BYTES].decode(errors="ignore").rstrip(" ")


def _numbered(stem: str, most: int) -> Iterable[str]:
    return (f"{stem}_{number}" if number > 1 else stem for number in range(1, most + 2))
