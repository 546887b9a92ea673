"""One checksum of everything that a saved file holds. It does not depend on how HDF5 lays that out."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

CHECKSUM = "checksum"
"""The root attribute that holds it."""


def checksum(file: Any) -> str:
    """The SHA-256 of every name, axis, attribute, label and number in an open `h5netcdf.File`."""
    digest = hashlib.sha256()
    for name, group in [("", file), *sorted(file.groups.items())]:
        for part in _group(name, group):
            digest.update(part)
    return f"sha256:{digest.hexdigest()}"


def _group(name: str, group: Any) -> Iterator[Any]:
    yield _text(["group", name])
    yield from _attributes(group.attrs)
    for key, variable in sorted(group.variables.items()):
        yield _text(["variable", key, variable.dimensions, [int(size) for size in variable.shape]])
        yield from _attributes(variable.attrs)
        yield from _entries(variable[...])


def _attributes(attributes: Mapping[str, Any]) -> Iterator[Any]:
    for name in sorted(set(attributes) - {CHECKSUM}):
        yield _text(["attribute", name])
        yield from _entries(attributes[name])


def _entries(content: Any) -> Iterator[Any]:
    entries = np.asarray(content, dtype=object if isinstance(content, str | bytes) else None).ravel()
    if entries.dtype.kind in "OSU":
        yield _text([entry.decode() if isinstance(entry, bytes) else entry for entry in entries.tolist()])
    else:
        entries = entries.astype(entries.dtype.newbyteorder("<"), copy=False)
        yield _text([entries.dtype.str, entries.size])
        yield entries.view(np.uint8)


def _text(content: list[Any]) -> bytes:
    return json.dumps(content).encode()
