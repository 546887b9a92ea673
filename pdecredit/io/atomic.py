"""Writing a file so that it is either complete or untouched."""

import errno
import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pdecredit.errors import InputError
from pdecredit.io.source import FilePath, as_path, one_line


class KeptElsewhereError(InputError):
    """A file was written whole, but under another name than was asked for. The message gives that name."""


def check_writable(path: FilePath) -> None:
    """Raise `InputError` now if `path` could not be written later. Leaves nothing behind."""
    with _draft_of(path) as (draft, target):
        if target.exists():
            try:
                os.close(os.open(target, os.O_WRONLY))
            except PermissionError:  # as Windows says of a file that Excel has open
                raise InputError(f"{path}: cannot write: the file is locked; close the program that has it") from None
        draft.write_bytes(b"\0")  # a full disk may still take an empty file
        _flush(draft)


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield an empty file beside `path`, with the same suffix, that becomes `path` if the block succeeds.

    A symbolic link is followed, and a file that is replaced keeps its permissions. An `OSError` in the block is
    reported as an `InputError` about `path`. If `path` then cannot be replaced, the new file is kept beside it.
    """
    with _draft_of(path) as (draft, target):
        yield draft
        _flush(draft)
        try:
            draft.replace(target)
        except OSError as error:
            raise KeptElsewhereError(
                f"{path}: cannot replace it ({_cause(error)}), perhaps because another program has it open; "
                f"the new file is {_kept(draft, target)}"
            ) from None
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
        raise InputError(f"{path}: cannot write: {_cause(error)}") from None


def _cause(error: OSError) -> str:
    return "the disk is full" if error.errno == errno.ENOSPC else error.strerror or one_line(error)


def _kept(draft: Path, target: Path) -> Path:
    """Copy the draft to the first free name such as `out.new.csv`. Renaming it may be the very thing that fails."""
    for number in itertools.count(1):
        kept = target.with_name(f"{target.stem[:48]}.new{number if number > 1 else ''}{target.suffix[:16]}")
        with suppress(FileExistsError):
            kept.touch(exist_ok=False)
            break
    try:
        shutil.copy(draft, kept)
        _flush(kept)
    except BaseException:
        kept.unlink()
        raise
    return kept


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
