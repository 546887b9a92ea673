"""Running independent tasks here, on this machine's cores, on a Dask cluster or on any Executor."""

import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import islice
from typing import Any, Self

from pdecredit.errors import InputError, SolveError, missing_extra
from pdecredit.io.source import one_line

_MAX_WORKERS = 1024
_TASKS_PER_WORKER = 3  # in flight: enough that none idles, and few enough that memory does not grow with the study
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Workers:
    """A context in which `map` runs tasks. Processes are started only once there are tasks to share."""

    def __init__(self, workers: int | Executor | None, scheduler: str | None, model: type) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("give workers or a scheduler, not both")
        if not (isinstance(workers, Executor | None) or (type(workers) is int and 1 <= workers <= _MAX_WORKERS)):
            raise InputError(
                f"workers must be a whole number from 1 to {_MAX_WORKERS}, or an Executor, not {workers!r}"
            )
        self._executor = workers if isinstance(workers, Executor) else None
        self._own: Executor | None = None
        self._count = workers if isinstance(workers, int) else _cores()
        self._scheduler, self._model, self._stack = scheduler, model, ExitStack()
        self._capacity: Callable[[], int] = lambda: max(self._count, getattr(self._executor, "_max_workers", 0))

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            client = self._stack.enter_context(_connect(self._scheduler))
            self._executor = client.get_executor(pure=False)
            if not client.nthreads():
                warnings.warn(f"the scheduler at {self._scheduler} has no workers yet; waiting for one", stacklevel=1)
            self._capacity = lambda: max(sum(client.nthreads().values()), 1)
        return self

    def __exit__(self, *failure: object) -> None:
        self._stack.close()

    def map(self, job: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Yield the position of each task with `job(task)`, in the order in which they finish."""
        if self._executor is None and min(self._count, len(tasks)) <= 1:
            for position, task in enumerate(tasks):
                yield position, _on_one_thread(job, task)
            return
        payload, waiting = _pickled(job, self._model), enumerate(tasks)
        running: dict[Future[Any], int] = {}
        heard: set[tuple[str, type[Warning]]] = set()

        def submit(count: int) -> None:
            assert self._executor is not None
            for position, task in islice(waiting, max(count, 0)):
                running[self._executor.submit(_work, payload, task)] = position

        try:
            if self._executor is None:
                with _children_ignore_interrupts():
                    self._start_processes(min(self._count, len(tasks)))
                    submit(1)
            while True:
                submit(_TASKS_PER_WORKER * self._capacity() - len(running))
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    answer, notices = future.result()
                    for message, category in notices - heard:
                        warnings.warn(message, category, stacklevel=1)
                    heard |= notices
                    yield running.pop(future), answer
        except Exception as error:  # a job catches its own failures, so this is a worker or a connection that died
            raise SolveError(f"the workers failed: {type(error).__name__}: {one_line(error)}") from error
        finally:
            if self._executor is not self._own:
                for future in running:
                    future.cancel()

    def _start_processes(self, count: int) -> None:
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(count, initializer=_end_with, initargs=(os.getpid(),), env=_ONE_THREAD)
        self._stack.callback(pool.shutdown, kill_workers=True)
        self._executor = self._own = pool


def _cores() -> int:
    from loky import cpu_count

    return cpu_count()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("a scheduler", "cluster") from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler must be an address such as tcp://127.0.0.1:8786, not {address!r}")
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the scheduler at {address}: {one_line(error)}") from None


@contextmanager
def _children_ignore_interrupts() -> Iterator[None]:
    """Ctrl-C goes to every process of the terminal. A child inherits this setting, and leaves it to the parent."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _pickled(job: object, model: type) -> bytes:
    """The job with the code of a user's model in it, since a worker may be unable to import that."""
    import cloudpickle

    modules = [sys.modules[name] for name in _user_modules(model.__mro__) - cloudpickle.list_registry_pickle_by_value()]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(job)
    except Exception as error:
        raise InputError(f"the model cannot be sent to other processes ({one_line(error)}); use workers=1") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _user_modules(classes: Iterable[type]) -> set[str]:
    shared = {"pdecredit", "pydantic", "__main__", *sys.stdlib_module_names}
    return {item.__module__ for item in classes if item.__module__.partition(".")[0] not in shared} & sys.modules.keys()


@lru_cache(maxsize=2)
def _unpickled(payload: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(payload)


def _work(payload: bytes, task: Any) -> tuple[Any, set[tuple[str, type[Warning]]]]:
    """The answer, and the warnings, for the parent to give once."""
    if threading.current_thread() is not threading.main_thread():  # catching warnings is not safe among threads
        return _on_one_thread(_unpickled(payload), task), set()
    with warnings.catch_warnings(record=True) as caught:
        answer = _on_one_thread(_unpickled(payload), task)
    return answer, {(str(notice.message), notice.category) for notice in caught}


@lru_cache(maxsize=1)
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries that are loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _on_one_thread(job: Callable[[Any], Any], task: Any) -> Any:
    with _thread_pools().limit(limits=1):
        return job(task)
