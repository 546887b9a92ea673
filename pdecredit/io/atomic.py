"""Writing a file so that it is either complete or untouched."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pdecredit.errors import InputError
from pdecredit.io.source import FilePath, as_path, one_line


def check_writable(path: FilePath) -> None:
    """Raise `InputError` now if `path` could not be written later. Leaves nothing behind."""
    with _draft_of(path) as (draft, _):
        draft.write_bytes(b"\0")  # a full disk may still take an empty file
        _flush(draft)


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield an empty file beside `path`, with the same suffix, that becomes `path` if the block succeeds.

    A symbolic link is followed, and a file that is replaced keeps its permissions. An `OSError` in the block is
    reported as an `InputError` about `path`.
    """
    with _draft_of(path) as (draft, target):
        yield draft
        _flush(draft)
        draft.replace(target)
        with suppress(OSError):  # not every system can flush a directory
            _flush(target.parent, os.O_RDONLY)


@contextmanager
def _draft_of(path: FilePath) -> Iterator[tuple[Path, Path]]:
    try:
        target = _target(path)
        draft = target.with_name(f".{target.stem[:32]}.{secrets.token_hex(6)}.partial{target.suffix[:16]}")
        draft.touch(exist_ok=False)
        try:
            with suppress(OSError):  # a new file, or a file system without permissions
                shutil.copymode(target, draft)
            yield draft, target
        finally:
            with suppress(OSError):
                draft.unlink()
    except OSError as error:
        cause = "the disk is full" if error.errno == errno.ENOSPC else error.strerror or one_line(error)
        raise InputError(f"{path}: cannot write: {cause}") from None


def _target(path: FilePath) -> Path:
    given = as_path(path)
    target = Path(os.path.realpath(given))
    if given.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        cause = "it is a directory; give a file name"
    elif target.is_symlink():
        cause = "its symbolic links form a loop"
    elif given.exists() and not given.is_file():
        cause = "it is a device or a pipe; give a file name"
    elif not target.parent.is_dir():
        cause = f"there is no directory {target.parent}"
    elif target.exists() and not os.access(target, os.W_OK):
        cause = "the file is read-only"
    else:
        return target
    raise InputError(f"{path}: cannot write: {cause}")


def _flush(path: Path, flags: int = os.O_RDWR) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
