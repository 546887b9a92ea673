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


class Exhausted(SolveError):
    """The solve has gone too long without headway."""


class _Watch:
    def __init__(self, description: str, limited: bool, stack: ExitStack) -> None:
        self._description, self._limited, self._stack = description, limited, stack
        self._started = self._last_line = self.last_headway = time.thread_time()
        self._advance: Callable[[], None] | None = None
        self.hopeful = True

    def tick(self, doing: str, headway: bool) -> None:
        now = time.thread_time()
        if headway and self.hopeful:
            self.last_headway = now
        if now - self._started > _SECONDS_BEFORE_A_BAR:
            self._show(now, doing)
        if self._limited and now - self.last_headway > SECONDS_WITHOUT_HEADWAY:
            raise Exhausted(f"{SECONDS_WITHOUT_HEADWAY:g} seconds of {doing} have made no headway")

    def _show(self, now: float, doing: str) -> None:
        if on_terminal():
            self._advance = self._advance or self._stack.enter_context(progress(self._description))
            self._advance()
        elif now - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line, spent = now, now - self._started
            logging.getLogger("pdecredit").warning("%s: still %s after %.0f s", self._description, doing, spent)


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
            watch.last_headway = time.thread_time()
        watch.hopeful = hopeful
