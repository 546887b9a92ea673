"""Opening an input file, and decoding its text however it was saved."""

import codecs
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from pdecredit.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Western words seldom string more accented letters together; whole words of them mean another code page.
_LONGEST_ACCENTED_RUN = 3
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # around text copied from a Markdown page


def as_path(path: FilePath) -> Path:
    """The path with `~` expanded."""
    text = os.fspath(path)
    if not text or "\0" in text:
        raise InputError(f"{text!r} is not a file name")
    try:
        return Path(text).expanduser()
    except RuntimeError:  # "~name" where there is no such user
        return Path(text)


def quoted(text: str) -> str:
    """A user's text as it appears in a message: one short line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def one_line(error: BaseException) -> str:
    """A library's message, fit to go inside one of ours."""
    return " ".join(str(error).split())[:200] or type(error).__name__


def too_large(path: FilePath, what: str, limit: int) -> InputError:
    """The error for a file past its size limit."""
    return InputError(f"{path}: too large for {what}; the limit is {limit / 2**20:,.0f} MiB")


@contextmanager
def opened(path: FilePath, what: str, limit: int) -> Iterator[BinaryIO]:
    """The file, open for reading, once it is known to exist and to be within `limit` bytes."""
    try:
        location = as_path(path)
        status = location.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: is a directory, not {what}")
        if status.st_size > limit:
            raise too_large(path, what, limit)
        with location.open("rb") as stream:
            yield stream
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or one_line(error)}") from None


def read_bytes(path: FilePath, what: str, limit: int) -> bytes:
    """The file's content. A pipe has no size to check beforehand, so the limit also applies while reading."""
    data = bytearray()
    with opened(path, what, limit) as stream:
        while block := stream.read(2**20):
            data += block
            if len(data) > limit:
                raise too_large(path, what, limit)
    return bytes(data)


def decode(data: bytes, path: FilePath, what: str) -> str:
    """The text, with newline as its only line end and no byte-order mark."""
    if data.startswith(HDF5_SIGNATURE):
        raise InputError(f"{path}: is an HDF5 file, not {what}")
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path}: the {encoding.upper()} text is cut or damaged at byte {error.start}") from None
        text = _windows_text(data, path, what)
    # Files joined end to end carry a mark in the middle; some tools end a file with Ctrl-Z or padding.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: holds a NUL character, so it is not a text file and cannot be {what}")
    return _CODE_FENCE.sub("", text) if text.lstrip().startswith("```") else text


def encoding_of(data: bytes) -> tuple[str, bool]:
    """The encoding in which `decode` reads the bytes, and whether they start with a byte-order mark."""
    encoding = _unicode_encoding(data)
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return "cp1252", False
    return encoding, data.startswith("\ufeff".encode(encoding))


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as zeros in every other byte.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) // 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _windows_text(data: bytes, path: FilePath, what: str) -> str:
    """Windows-1252, alone or pasted into UTF-8. Each run of non-ASCII bytes is taken as the one or the other."""

    def as_utf8(run: re.Match[bytes]) -> bytes:
        with suppress(UnicodeDecodeError):
            return run[0].decode("utf-8").encode()
        with suppress(UnicodeDecodeError):
            if len(set(run[0])) <= _LONGEST_ACCENTED_RUN:
                return run[0].decode("cp1252").encode()
        line = len(data[: run.end()].splitlines())
        raise InputError(f"{path}, line {line}: not UTF-8, UTF-16 or Windows-1252 text; save {what} as UTF-8")

    return re.sub(rb"[\x80-\xff]+", as_utf8, data).decode()
