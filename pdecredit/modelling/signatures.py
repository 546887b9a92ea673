"""A function's arguments as a model's parameters.

An argument reaches the function in the form that the function would have had from its author: a spec's list becomes
the tuple or array that the default is, and a sweep's 4.0 becomes 4 where the default is a whole number.
"""

import collections.abc
import inspect
import types
import typing
from collections.abc import Callable, Iterator
from functools import partial
from numbers import Integral, Real
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
from pydantic import PlainValidator
from pydantic.fields import FieldInfo

from pdecredit.errors import InputError
from pdecredit.modelling.parameters import ANYTHING, Kind, Unbounded

_SCALARS = (float, int, bool, str, type(None), ...)
_CONTAINERS = (tuple, list, collections.abc.Sequence, typing.Union, types.UnionType)


def declarations(function: Callable[..., Any], name: str) -> Iterator[tuple[str, tuple[Any, Any]]]:
    """Each keyword argument's name, with its type and default as pydantic takes them."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(f"the arguments of {name} cannot be read; wrap it in a function of your own") from None
    for argument in arguments:
        required = argument.default is argument.empty
        if argument.kind is argument.POSITIONAL_ONLY and required:
            raise InputError(f"{name} must take {argument.name} by keyword")
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
            default = ... if required else argument.default
            yield argument.name, (_type(_resolved(argument.annotation, function), default), default)


def _resolved(annotation: Any, function: Callable[..., Any]) -> Any:
    """The annotation itself, where it was left as text. One that names what was never imported says nothing."""
    while isinstance(function, partial):
        function = function.func
    holder = types.SimpleNamespace(__annotations__={"it": annotation})
    try:
        return typing.get_type_hints(holder, getattr(inspect.unwrap(function), "__globals__", {}), None, True)["it"]
    except Exception:  # the text is any expression
        return Any


def _type(annotation: Any, default: Any) -> Any:
    """The annotation if a spec can state its values, and otherwise whatever is like the default."""
    bare, *marks = get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)
    baseline = default
    if isinstance(default, FieldInfo):
        baseline = ... if default.is_required() else default.default
    if not any(isinstance(mark, PlainValidator) for mark in marks):
        if _is_plain(bare):
            bare = bare | None if baseline is None else bare
        else:
            if np.ndarray in (bare, get_origin(bare)) and not isinstance(baseline, Real | None):
                baseline = np.empty(0)
            bare, marks = Any, [*marks, Kind(_kind(baseline)), PlainValidator(partial(_like, baseline))]
    return Annotated[bare, *marks, Unbounded()]


def _is_plain(annotation: Any) -> bool:
    origin = get_origin(annotation)
    if origin in _CONTAINERS:
        return all(map(_is_plain, get_args(annotation)))
    return origin is Literal or any(annotation is scalar for scalar in _SCALARS)


def _kind(default: Any) -> str:
    if isinstance(default, bool | np.bool_):
        return "true or false"
    if isinstance(default, Real):
        return "a number"
    if isinstance(default, str):
        return "text"
    if isinstance(default, tuple | list | np.ndarray):
        return "a list"
    if default is None or default is ...:
        return ANYTHING
    return "a function" if callable(default) else f"an object such as its default, a {type(default).__name__}"


def _like(default: Any, value: Any) -> Any:
    """`value` in the form of `default`. A function or another object is the user's own affair, and passes as it is."""
    kind, is_data = _kind(default), isinstance(value, Real | str | tuple | list | np.ndarray)
    if not is_data:
        return value
    if kind == ANYTHING or (kind == "a function" and not isinstance(value, str)):
        return np.array(value) if isinstance(value, list) and _all_numbers(value) else value
    if _kind(value) != kind:
        raise ValueError
    if isinstance(default, np.ndarray):
        return np.array(value, dtype=float) if default.dtype.kind == "f" else np.array(value)
    if isinstance(default, tuple):
        return default._make(value) if hasattr(default, "_make") and len(value) == len(default) else tuple(value)
    if kind == "a number":
        return int(value) if isinstance(default, Integral) and float(value).is_integer() else float(value)
    return value


def _all_numbers(entries: list[Any]) -> bool:
    return all(_all_numbers(entry) if isinstance(entry, list) else isinstance(entry, Real) for entry in entries)
