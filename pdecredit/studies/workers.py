"""Running independent tasks here, on this machine's cores, on a Dask cluster or on any Executor."""

import os
import secrets
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence, Set
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any, Self

from pdecredit.errors import InputError, SolveError, missing_extra
from pdecredit.io.source import one_line
from pdecredit.modelling.functions import FunctionModel
from pdecredit.runs.spec import Spec
from pdecredit.studies.fingerprint import Fingerprint, fingerprint
from pdecredit.studies.notices import Notices, collected_warnings

_MAX_WORKERS = 1024
_THIS_IMPORT = secrets.token_hex()
_TASKS_PER_WORKER = 3  # in flight: enough that none idles, and few enough that memory does not grow with the study
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Workers:
    """A context in which `map` runs tasks. Processes are started only once there are tasks to share.

    The tasks solve `spec`, perhaps with `other_values` for its parameters.
    """

    def __init__(
        self, workers: int | Executor | None, scheduler: str | None, spec: Spec, other_values: object = None
    ) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("give workers or a scheduler, not both")
        if not (isinstance(workers, Executor | None) or (type(workers) is int and 1 <= workers <= _MAX_WORKERS)):
            raise InputError(
                f"workers must be a whole number from 1 to {_MAX_WORKERS}, or an Executor, not {workers!r}"
            )
        self._executor = workers if isinstance(workers, Executor) else None
        self._own: Executor | None = None
        self._count = workers if isinstance(workers, int) else _cores()
        self._scheduler, self._stack = scheduler, ExitStack()
        self._spec, self._other_values = spec, other_values
        self._heard: Notices = set()
        self._capacity: Callable[[], int] = lambda: max(self._count, getattr(self._executor, "_max_workers", 0))

    @cached_property
    def code(self) -> Fingerprint:
        return fingerprint(self._spec.model, self._spec.parameters, self._other_values)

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
        payload, waiting = _pickled(job, self._spec.model, self.code.modules), enumerate(tasks)
        running: dict[Future[Any], int] = {}

        def submit(count: int) -> None:
            assert self._executor is not None
            for position, task in islice(waiting, max(count, 0)):
                running[self._executor.submit(_work, payload, task, _this_process())] = position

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
                    for message, category in sorted(notices - self._heard, key=str):
                        warnings.warn(message, category, stacklevel=1)
                    self._heard |= notices
                    yield running.pop(future), answer
        except Warning:  # the user's filters made an error of it
            raise
        except Exception as error:  # a job catches its own failures, so this is a worker or a connection that died
            raise SolveError(f"the workers failed: {type(error).__name__}: {one_line(error)}") from error
        finally:
            if self._executor is not self._own:
                for future in running:
                    future.cancel()

    def _start_processes(self, count: int) -> None:
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(
            count, initializer=_start_worker, initargs=(os.getpid(), sys.stdout is sys.stderr), env=_ONE_THREAD
        )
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


def _start_worker(parent: int, prints_to_stderr: bool) -> None:
    if prints_to_stderr:  # as in the parent, whose standard output is kept for results
        sys.stdout = sys.stderr
    _end_with(parent)


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _pickled(job: object, model: type, reached: Set[str]) -> bytes:
    """The job with the user's code in it, since a worker may be unable to import that, or may have an older copy.

    That is the model's own modules and those which it `reached`. If something in the latter cannot be sent, as a
    lock or a compiled extension cannot, the workers must import them.
    """
    own = {kind.__module__ for kind in model.__mro__}
    if issubclass(model, FunctionModel):
        own.add(getattr(model._function, "__module__", ""))
    with suppress(Exception):
        return _by_value(job, own | reached)
    try:
        return _by_value(job, own)
    except Exception as error:
        raise InputError(f"the model cannot be sent to other processes ({one_line(error)}); use workers=1") from None


def _by_value(job: object, names: Set[str]) -> bytes:
    import cloudpickle

    shared = {"pdecredit", "pydantic", "__main__", *sys.stdlib_module_names}
    wanted = {name for name in names if name in sys.modules and name.partition(".")[0] not in shared}
    with ExitStack() as stack:
        for name in wanted - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return cloudpickle.dumps(job)


@lru_cache(maxsize=2)
def _unpickled(payload: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(payload)


def _this_process() -> tuple[str, int]:
    """A process id alone may be another machine's too."""
    return _THIS_IMPORT, os.getpid()


def _work(payload: bytes, task: Any, parent: tuple[str, int]) -> tuple[Any, Notices]:
    """The answer, and the warnings, for the parent to give once. A thread of the parent gives its own."""
    if parent == _this_process():
        return _on_one_thread(_unpickled(payload), task), set()
    with collected_warnings() as notices:
        return _on_one_thread(_unpickled(payload), task), notices


@lru_cache(maxsize=1)
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries that are loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _on_one_thread(job: Callable[[Any], Any], task: Any) -> Any:
    with _thread_pools().limit(limits=1):
        return job(task)
