"""Watching a solve: showing a long one's progress, and ending one that is getting nowhere."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from pdecredit.errors import SolveError
from pdecredit.io.progress import on_terminal, progress

# All in seconds of processor time, so that a busy machine does not change the outcome.
SECONDS_WITHOUT_HEADWAY = 25.0
_SECONDS_BEFORE_A_BAR = 1.0
_SECONDS_BETWEEN_LINES = 15.0
_SECONDS_BETWEEN_LOOKS = 0.1  # by the wall clock, which is far cheaper to read


class Exhausted(SolveError):
    """The solve has gone too long without headway."""


class _Watch:
    def __init__(self, description: str, limited: bool, stack: ExitStack) -> None:
        self._description, self._limited, self._stack = description, limited, stack
        self._next_look = time.perf_counter() + _SECONDS_BETWEEN_LOOKS
        self._origin: float | None = None
        self._spent = self._last_line = self.last_headway = 0.0
        self._advance: Callable[[], None] | None = None
        self.hopeful = True

    def spent(self) -> float:
        if (wall := time.perf_counter()) >= self._next_look:
            self._next_look, now = wall + _SECONDS_BETWEEN_LOOKS, time.thread_time()
            self._origin = now if self._origin is None else self._origin
            self._spent = now - self._origin
        return self._spent

    def tick(self, doing: str, headway: bool) -> None:
        now = self.spent()
        if headway and self.hopeful:
            self.last_headway = now
        if now > _SECONDS_BEFORE_A_BAR:
            self._show(now, doing)
        if self._limited and now - self.last_headway > SECONDS_WITHOUT_HEADWAY:
            raise Exhausted(f"{SECONDS_WITHOUT_HEADWAY:g} seconds of {doing} have made no headway")

    def _show(self, now: float, doing: str) -> None:
        if on_terminal():
            self._advance = self._advance or self._stack.enter_context(progress(self._description))
            self._advance()
        elif now - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = now
            logging.getLogger("pdecredit").warning("%s: still %s after %.0f s", self._description, doing, now)


_current: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watching(description: str, *, limited: bool = True) -> Iterator[None]:
    """Watch the work done inside. Unless it is `limited`, it is shown but never ended."""
    with ExitStack() as stack:
        stack.callback(_current.reset, _current.set(_Watch(description, limited, stack)))
        yield


def tick(doing: str, *, headway: bool = False) -> None:
    """Note one more step of some work, and whether it brought the end nearer. Raises Exhausted."""
    if (watch := _current.get()) is not None:
        watch.tick(doing, headway)


def renew(*, hopeful: bool) -> None:
    """Say whether the work as a whole is going well. While it is not, no step of it counts as headway."""
    if (watch := _current.get()) is not None:
        if hopeful:
            watch.last_headway = watch.spent()
        watch.hopeful = hopeful
