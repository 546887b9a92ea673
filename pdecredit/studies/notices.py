"""Collecting the warnings of one task, though other threads of the worker may be running others."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

Notices = set[tuple[str, type[Warning]]]

# `warnings.catch_warnings` changes the whole process, so the first task to start enters it and the last leaves it.
_lock, _while_listening = threading.Lock(), ExitStack()
_by_thread: dict[int, Notices] = {}


@contextmanager
def collected_warnings() -> Iterator[Notices]:
    """Yield a set that gains each warning which this thread gives. Those of other threads are shown as usual."""
    notices: Notices = set()
    with _lock:
        if not _by_thread:
            _listen()
        _by_thread[threading.get_ident()] = notices
    try:
        yield notices
    finally:
        with _lock:
            del _by_thread[threading.get_ident()]
            if not _by_thread:
                _while_listening.close()


def _listen() -> None:
    show = warnings.showwarning

    def route(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if (notices := _by_thread.get(threading.get_ident())) is None:
            show(message, category, *where, **more)
        else:
            notices.add((str(message), category))

    _while_listening.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always")  # the filters that count are those of the process which asked for the task
    warnings.showwarning = route
