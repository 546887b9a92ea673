"""The file that an unfinished sweep appends to. A record that a crash cut short fails its checksum and is dropped."""

import io
import json
import os
import struct
import sys
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pdecredit.errors import InputError
from pdecredit.io.json_text import as_json
from pdecredit.io.source import FilePath, as_path, one_line
from pdecredit.studies.outcomes import Failure, Outcome, Slot

_SIGNATURE = b"pdecredit sweep journal 1\n"
_FRAME = struct.Struct("<III")  # the lengths of a record's JSON and of its numbers, and the checksum of both
_SECONDS_BETWEEN_SYNCS = 5.0


def journal_path(out: FilePath) -> Path:
    return as_path(f"{os.fspath(out)}.unfinished")


class Journal:
    """A record holds one chunk of cases or, as the first does, says which sweep this is and which code solves it."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._stream, self._name, self._synced = stream, name, time.monotonic()
        self.identity: Any = None
        self.offsets: dict[int, int] = {}
        stream.seek(0)
        if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
            raise InputError(f"{name}: this is not an unfinished sweep; move it out of the way")
        self._end = 0
        while record := self._record():
            if "chunk" in record[0]:
                self.offsets[record[0]["chunk"]] = self._end
            else:
                self.identity = record[0]
            self._end = stream.tell()

    def begin(self, identity: object) -> None:
        """Drop what is torn, or everything if no chunk was finished."""
        self._stream.truncate(self._end if self.offsets else 0)
        if not self.offsets:
            self._end = 0
            self._write(_SIGNATURE + _framed(identity, b""))
        elif identity != self.identity:  # or else undoing an edit would hide that later chunks were solved with it
            self._write(_framed(identity, b""))

    def append(self, chunk: int, outcomes: Sequence[Outcome | Failure]) -> None:
        solved = [outcome for outcome in outcomes if isinstance(outcome, Outcome)]
        layouts = list(dict.fromkeys(outcome.layout for outcome in solved))
        cases = [item if isinstance(item, Failure) else layouts.index(item.layout) for item in outcomes]
        numbers = b"".join(outcome.numbers.astype("<f8").tobytes() for outcome in solved)
        offset = self._end
        self._write(_framed({"chunk": chunk, "layouts": layouts, "cases": cases}, numbers))
        self.offsets[chunk] = offset

    def read(self, chunk: int) -> list[Outcome | Failure]:
        self._stream.seek(self.offsets[chunk])
        if (record := self._record()) is None:
            raise InputError(f"{self._name}: the file was changed while the sweep ran; resume to mend it")
        layouts = [
            tuple(Slot(name, tuple(axes), tuple(shape), tuple(map(tuple, labels))) for name, axes, shape, labels in row)
            for row in record[0]["layouts"]
        ]
        sizes = [2 * sum(int(np.prod(slot.shape)) for slot in layout) for layout in layouts]
        numbers, outcomes = np.frombuffer(record[1], "<f8"), list[Outcome | Failure]()
        for case in record[0]["cases"]:
            if isinstance(case, int):
                outcomes.append(Outcome(layouts[case], numbers[: sizes[case]].reshape(1, 2, -1)))
                numbers = numbers[sizes[case] :]
            else:
                outcomes.append(Failure(*case))
        return outcomes

    def _record(self) -> tuple[Any, bytes] | None:
        frame = self._stream.read(_FRAME.size)
        if len(frame) < _FRAME.size:
            return None
        text, numbers, checksum = _FRAME.unpack(frame)
        start = self._stream.tell()
        if not text or start + text + numbers > self._stream.seek(0, os.SEEK_END):
            return None
        self._stream.seek(start)
        body = self._stream.read(text + numbers)
        return (json.loads(body[:text]), body[text:]) if zlib.crc32(body) == checksum else None

    def _write(self, record: bytes) -> None:
        self._stream.seek(self._end)
        self._stream.write(record)
        self._stream.flush()
        self._end += len(record)
        if time.monotonic() > self._synced + _SECONDS_BETWEEN_SYNCS and not isinstance(self._stream, io.BytesIO):
            os.fsync(self._stream.fileno())
            self._synced = time.monotonic()


def _framed(content: object, numbers: bytes) -> bytes:
    text = as_json(content).encode()
    return _FRAME.pack(len(text), len(numbers), zlib.crc32(text + numbers)) + text + numbers


@contextmanager
def opened_journal(out: FilePath | None) -> Iterator[Journal]:
    """The journal beside `out`, which is removed if the block succeeds; with no `out`, one in memory."""
    if out is None:
        yield Journal(io.BytesIO(), "memory")
        return
    path, worthless = journal_path(out), False
    try:
        with path.open("a+b") as stream:
            _lock(stream, path)
            journal = Journal(stream, str(path))
            try:
                yield journal
                worthless = True
            finally:
                worthless = worthless or not journal.offsets
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or one_line(error)}") from None
    finally:
        if worthless:
            path.unlink(missing_ok=True)


def _lock(stream: BinaryIO, path: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):  # a file system without locks
            try:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{path}: another sweep is still writing this file") from None
