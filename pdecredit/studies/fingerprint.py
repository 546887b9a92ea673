"""A digest of the code and data that a model's values depend on, and the user's modules that they come from.

Equal digests mean that nothing which can be reached from the model has changed. Unequal ones mean only that
something may have. What the code reads as it runs, such as a data file, is beyond reach.
"""

import dis
import hashlib
import importlib.util
import secrets
import sys
import types
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdecredit.io.user_code import is_users_file
from pdecredit.modelling.functions import FunctionModel
from pdecredit.modelling.model import Model

_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes, range)
_CODE_PARTS = ("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_exceptiontable", "co_flags")
_PYDANTICS_OWN = ("_abc_impl", "model_config", "model_fields", "model_computed_fields", "model_post_init")


class Fingerprint(NamedTuple):
    digest: str
    modules: frozenset[str]


def fingerprint(*roots: object) -> Fingerprint:
    """Comments, line numbers, file names and code that nothing calls are left out."""
    walk = _Walk()
    try:
        walk.add((_library_digest(), roots))
    except RecursionError:
        walk.add_unknown()
    return Fingerprint(walk.digest.hexdigest(), frozenset(walk.modules & sys.modules.keys()))


@cache
def _library_digest() -> str:
    """A checkout changes without its version doing so."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _Walk:
    def __init__(self) -> None:
        self.digest, self.modules = hashlib.sha256(), set[str]()
        self._seen: dict[int, tuple[int, object]] = {}  # holding the object keeps its id from being reused

    def add(self, item: Any) -> None:
        if type(item) in _ATOMS:
            self._write(repr(item))
        elif type(item) is tuple:
            self._write(f"tuple of {len(item)}")
            for entry in item:
                self.add(entry)
        elif id(item) in self._seen:
            self._write(f"again {self._seen[id(item)][0]}")
        else:
            self._seen[id(item)] = len(self._seen), item
            self.add(self._parts(item))

    def add_unknown(self) -> None:
        """What cannot be looked into must never pass for unchanged."""
        self._write(secrets.token_hex())

    def _write(self, text: str) -> None:
        self.digest.update(f"{len(text)}:{text}".encode(errors="backslashreplace"))

    def _parts(self, item: Any) -> tuple[Any, ...]:
        if isinstance(item, types.CodeType):
            return tuple(getattr(item, part) for part in _CODE_PARTS)
        if isinstance(item, types.FunctionType):
            return self._function(item)
        if isinstance(item, types.ModuleType):
            return _attributes(item) if self._is_users(item.__name__) else _installed(item.__name__, "")
        if isinstance(item, type):
            return self._class(item)
        if isinstance(item, staticmethod | classmethod):
            return (item.__func__,)
        if isinstance(item, property):
            return (item.fget,)
        if isinstance(item, types.MethodType):
            return item.__func__, item.__self__
        if type(item) is np.ndarray and not item.dtype.hasobject:
            return str(item.dtype), item.shape, hashlib.sha256(item.tobytes()).hexdigest()
        if type(item) in (dict, types.MappingProxyType):
            return ("mapping", *item.items())
        if type(item) is list:
            return ("list", *item)
        if isinstance(item, Set):
            return ("set", *sorted(item, key=repr))
        return self._object(item)

    def _function(self, function: types.FunctionType) -> tuple[Any, ...]:
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                cells.append(cell.cell_contents)
        if not is_users_file(function.__code__.co_filename):  # but a decorator's closure may hold the user's code
            return *_installed(function.__module__, function.__qualname__), *cells
        self.modules.add(function.__globals__.get("__name__", ""))
        used = []
        for instruction in _instructions(function.__code__):
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                used.append(function.__globals__.get(instruction.argval))
            elif instruction.opname == "IMPORT_NAME":
                used.append(_source_of(instruction.argval, function.__globals__.get("__package__")))
        return function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), *cells, *used

    def _class(self, kind: type) -> tuple[Any, ...]:
        if issubclass(kind, FunctionModel) and kind is not FunctionModel:
            return kind._function, kind.state
        if not self._is_users(kind.__module__):
            return _installed(kind.__module__, kind.__qualname__)
        defaults = (
            [(name, field.default) for name, field in kind.model_fields.items()] if issubclass(kind, Model) else []
        )
        return kind.__bases__, *_attributes(kind), *defaults

    def _object(self, item: Any) -> tuple[Any, ...]:
        """Whatever pickling would save of it."""
        try:
            recipe = item.__reduce_ex__(4)
            if isinstance(recipe, str):  # it is saved by name, as a built-in or a cached function is
                home = getattr(item, "__module__", None) or type(item).__module__
                return *_installed(home, recipe), getattr(item, "__wrapped__", None)
            return tuple(list(part) if isinstance(part, Iterator) else part for part in recipe)
        except Exception:  # pickling may fail in any way
            if hasattr(item, "func"):  # a cached property
                return type(item), item.func
            self.add_unknown()
            return ()

    def _is_users(self, module: str) -> bool:
        path = getattr(sys.modules.get(module), "__file__", None)
        # A notebook's module has no file, and one that was run by path may be in no list.
        found = is_users_file(path) if path else module == "__main__" or module not in sys.modules
        if found:
            self.modules.add(module)
        return found


def _attributes(holder: type | types.ModuleType) -> tuple[Any, ...]:
    """What its author put in it: of the names that Python and pydantic add, only methods."""
    return tuple(
        (name, item)
        for name, item in vars(holder).items()
        if isinstance(item, types.FunctionType) or not (name.startswith("__") or name in _PYDANTICS_OWN)
    )


def _installed(module: str | None, name: str) -> tuple[str, ...]:
    package = sys.modules.get((module or "").partition(".")[0])
    return str(module), name, str(vars(package).get("__version__") if package else None)


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _source_of(module: str, package: str | None) -> Mapping[str, bytes]:
    """The user's files behind an import inside a function, which may not have happened yet."""
    sources: dict[str, bytes] = {}
    for top in {module.partition(".")[0], (package or "").partition(".")[0]} - {""}:
        with suppress(ImportError, ValueError, OSError):
            found = importlib.util.find_spec(top)
            folders = [Path(folder) for folder in found.submodule_search_locations or ()] if found else []
            single = [Path(found.origin)] if found and found.has_location and found.origin else []
            if all(is_users_file(str(path)) for path in (*folders, *single)):
                paths = {*single, *(path for folder in folders for path in folder.rglob("*.py"))}
                sources |= {f"{top} {place}": path.read_bytes() for place, path in enumerate(sorted(paths))}
    return dict(sorted(sources.items()))
