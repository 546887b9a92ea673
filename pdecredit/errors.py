"""The two ways a call can fail, and how it warns."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input is wrong. The message names the parameter, key or file at fault."""


class SolveError(RuntimeError):
    """No verified answer was reached. The message says why, and what to try."""


class TooLarge(SolveError):
    """A resolution would need more memory or work than is allowed."""


class Undefined(InputError):
    """A user's function has no finite value somewhere. That is the solver's fault if it led the function there."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}. {remedy}" if remedy else cause)
        self.cause = cause


class Diverged(SolveError):
    """An iteration has failed, and another start or shorter steps might not."""

    @property
    def cause(self) -> str:
        return str(self)


def warn(message: str) -> None:
    """Warn at the line that called the package, however deep within it the cause was found."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, stacklevel=depth)


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    choices = list(known)
    nearest = get_close_matches(str(name), choices, n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from: {', '.join(choices) or '(none)'}"
    return InputError(f"unknown {kind} {name!r}; {hint}")


def missing_extra(purpose: str, extra: str) -> InputError:
    """The error for a feature whose optional packages are not installed."""
    return InputError(f"{purpose} needs the {extra!r} extra: pip install 'pdecredit[{extra}]'")
