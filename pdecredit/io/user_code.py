"""A user's own Python: importing what the command line names, and saying where it failed."""

import importlib
import os
import re
import site
import sys
import sysconfig
import traceback
import types
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pdecredit import limits
from pdecredit.errors import InputError, unknown_name
from pdecredit.io.source import as_path, decode, one_line, read_bytes

_WHAT = "a Python file"
_MODULE_NAME = re.compile(r"[^\W\d]\w+(?:\.[^\W\d]\w*)*")  # two letters or more, since C:firm is a path


class Reference(NamedTuple):
    """`firm.py:problem`, or `package.module:problem`."""

    home: str
    name: str

    @classmethod
    def parse(cls, text: str) -> "Reference | None":
        """None if the text names no code, as a spec's path or a model's name does not."""
        if text.lower().endswith(".py"):
            raise InputError(f"{text}: name the function or Model to run, as in {text}:problem")
        home, _, name = text.rpartition(":")
        is_code = name.isidentifier() and (home.lower().endswith(".py") or _MODULE_NAME.fullmatch(home))
        return cls(home, name) if is_code and not os.path.isfile(text) else None  # noqa: PTH113  (it never raises)

    @property
    def path(self) -> str | None:
        return self.home if self.home.lower().endswith(".py") else None

    def load(self) -> Any:
        """Run the file or import the module, and return what it calls `name`."""
        try:
            module = _imported(self.home) if self.path is None else _executed(self.path)
        except InputError:
            raise
        except (Exception, SystemExit) as error:  # a user's file may fail in any way
            raise InputError(f"cannot load {self.home}: {fault_in(error)}") from error
        if not hasattr(module, self.name):
            own = [name for name, item in vars(module).items() if getattr(item, "__module__", "") == module.__name__]
            raise InputError(f"{self.home}: {unknown_name('function or Model', self.name, own)}")
        return getattr(module, self.name)


def _imported(name: str) -> types.ModuleType:
    _search(Path.cwd())  # as `python -m pdecredit` does, and the `pdecredit` script does not
    return importlib.import_module(name)


def _executed(path: str) -> types.ModuleType:
    """Run from the source itself: cached bytecode can miss an edit made within a second of the last."""
    data, location = read_bytes(path, _WHAT, limits.MAX_SPEC_BYTES), as_path(path).resolve()
    declares_encoding = re.match(rb"(?:.*\n)?[ \t]*#.*coding[:=]", data)
    code = compile(data if declares_encoding else decode(data, path, _WHAT), location, "exec", dont_inherit=True)
    # Not "__main__", so that a script's own work is skipped; nor its stem, which may be a library's name.
    module = types.ModuleType(f"<{location.stem.replace('.', '_')}>")
    module.__file__ = str(location)
    sys.modules[module.__name__] = module
    _search(location.parent)
    exec(code, vars(module))
    return module


def _search(folder: Path) -> None:
    """Let the user's code import its neighbours. They come last, so that none can stand in for a library."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


@cache
def _library_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    folders = [paths["stdlib"], paths["purelib"], paths["platlib"], *site.getsitepackages(), site.getusersitepackages()]
    return tuple(os.path.realpath(folder) + os.sep for folder in (*folders, str(Path(__file__).parents[1])))


def is_users_file(path: str) -> bool:
    """Whether code from this file is neither Python's, nor an installed package's, nor pdecredit's."""
    if path.startswith("<"):
        return not path.startswith("<frozen")
    return not os.path.realpath(path).startswith(_library_folders())


def place_of(error: BaseException) -> str | None:
    """The line of the user's own code that was running when `error` was raised, if any was."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{Path(error.filename).name}, line {error.lineno}"
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_users_file(frame.filename)]
    return f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else None


def fault_in(error: BaseException) -> str:
    """An exception from a user's code, in one line that says where it was raised."""
    message = error.msg if isinstance(error, SyntaxError) else one_line(error)
    place = place_of(error)
    return f"{type(error).__name__}: {message}" + (f" ({place})" if place else "")
