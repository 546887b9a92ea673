"""Recording the solves that a model makes, so that it can be run again a hair away with no choice of grids.

A model's values are any code at all, so its solves are matched by their order.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from pdecredit.errors import SolveError

_MAX_SOLVES = 12  # any more are a search, whose result need not be smooth


@dataclass
class Tape:
    """It is `spoilt` by anything whose result could not be differentiated so. In a replay, `played` counts."""

    solves: list[Any] = field(default_factory=list)
    spoilt: bool = False
    played: int | None = None


_current: ContextVar[Tape | None] = ContextVar("tape", default=None)


@contextmanager
def _using(tape: Tape) -> Iterator[Tape]:
    token = _current.set(tape)
    try:
        yield tape
    finally:
        _current.reset(token)


@contextmanager
def recording() -> Iterator[Tape]:
    with _using(Tape()) as tape:
        yield tape


@contextmanager
def replaying(recorded: Tape) -> Iterator[None]:
    """Raises SolveError unless the same solves are asked for."""
    with _using(Tape(recorded.solves, played=0)) as tape:
        yield
    if tape.spoilt or tape.played != len(tape.solves):
        raise SolveError("other solves were made than were recorded")


def is_replaying() -> bool:
    return (tape := _current.get()) is not None and tape.played is not None


def next_recorded() -> Any:
    """None unless a tape is being replayed."""
    if (tape := _current.get()) is None or tape.played is None:
        return None
    if tape.played == len(tape.solves):
        raise SolveError("more solves are made than were recorded")
    tape.played += 1
    return tape.solves[tape.played - 1]


def record(solve: Any, *, smooth: bool) -> None:
    if (tape := _current.get()) is not None:
        tape.spoilt |= not smooth or len(tape.solves) == _MAX_SOLVES
        tape.solves += [] if tape.spoilt else [solve]


def rewind() -> None:
    """A run starts again, and only what it does from now on counts."""
    if (tape := _current.get()) is not None and tape.played is None:
        tape.solves, tape.spoilt = [], False


def spoil() -> None:
    if (tape := _current.get()) is not None:
        tape.spoilt = True
