"""Running tasks here, in several processes, or on a Dask cluster."""

import concurrent.futures
import contextlib
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Generic, TypeVar

from mecgym import InputError
from mecgym.core.checks import whole_number
from mecgym.core.errors import require

T = TypeVar("T")
R = TypeVar("R")

ORPHANED = threading.Event()
"""Set in a worker process once its parent has gone."""
FINISHING = threading.Lock()
"""A task holds this if it watches `ORPHANED`, and has something to save before its worker exits."""

_ONE_AT_A_TIME = threading.Lock()  # A Dask worker's threads share torch's seed and thread count.
_GRACE_S = 60  # How long an orphaned worker waits for its task to release `FINISHING`.
_WORTH_PROCESSES_S = 15.0  # Less work than this stays here, since processes take seconds to start.
_CONNECT_TIMEOUT_S = 5
_WORKER_TIMEOUT_S = 30  # Long enough for a lost Dask worker to be restarted.


@dataclass(frozen=True)
class Workers:
    """Where the work runs. The results are the same wherever that is."""

    jobs: int | None = None
    """Processes on this machine; -1 for one on each core. By default there is one, but in a long
    table mecgym's own policies use all cores."""
    scheduler: str | None = None
    """Address of a Dask scheduler to use instead, such as tcp://127.0.0.1:8786."""

    def __post_init__(self) -> None:
        if self.jobs not in (-1, None):
            whole_number("jobs (or -1 for all cores)", self.jobs)
        if self.scheduler is not None and self.several:
            raise InputError("give jobs or scheduler, not both: a cluster sets its own size")

    @property
    def several(self) -> bool:
        """Whether several processes on this machine were asked for."""
        return self.jobs not in (1, None)

    @property
    def automatic(self) -> bool:
        """Whether the choice was left to mecgym."""
        return self.jobs is None and self.scheduler is None

    def check(self) -> None:
        """Raise now if the scheduler cannot be used."""
        list(self.map(str, []))

    def map(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        """Yield `function(task)` in the tasks' order. Other processes work on copies."""
        if self.scheduler is not None:
            yield from map_on_cluster(self.scheduler, function, tasks)
        elif not self.several or len(tasks) < 2:
            yield from map(function, tasks)
        else:
            yield from _map_in_processes(self.jobs or 1, function, tasks)

    def map_adaptively(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        """Like `map`, but if no choice was made, tasks that prove to be long move to all cores."""
        if not self.automatic:
            yield from self.map(function, tasks)
            return
        for done, task in enumerate(tasks, 1):
            started = time.perf_counter()
            result = function(task)
            left_s = (time.perf_counter() - started) * (len(tasks) - done)
            yield result
            # The first task's time includes compiling, so it says nothing about the others.
            if done > 1 and left_s > _WORTH_PROCESSES_S:
                yield from Workers(-1).map(function, tasks[done:])
                return


def _map_in_processes(jobs: int, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
    import joblib
    from joblib.externals.loky import BrokenProcessPool

    # joblib replaces a worker whose memory has grown, as it does while it compiles, and loses no
    # task. It warns of that in a thread of its own, and would hang if warnings were errors.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning, "joblib")
    parallel = joblib.Parallel(
        jobs, return_as="generator", batch_size=1, initializer=serve, initargs=(os.getpid(),)
    )
    try:
        yield from parallel(joblib.delayed(function)(task) for task in tasks)
    except BrokenProcessPool as error:
        reason = str(error).strip().splitlines()[0]
        raise InputError(f"a worker process was lost: {reason}") from error


def serve(parent: int) -> None:
    """Set up a worker process, which exits when its parent does.

    It leaves signals to the parent, because the death of one worker would end them all.
    """
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(parent: int) -> None:
    import psutil

    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    except psutil.NoSuchProcess:
        pass
    ORPHANED.set()
    FINISHING.acquire(timeout=_GRACE_S)
    os._exit(1)


def map_on_cluster(address: str, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
    """Yield `function(task)` in the tasks' order, from the workers of a Dask scheduler."""
    distributed = require("distributed", "dask")
    with _quiet(), _connect(distributed, address) as client:
        cluster = _Cluster(distributed, client, address)
        cluster.wait_until(cluster.has_workers)
        with cluster.reporting_loss():
            # Submitted tasks, unlike joblib's scattered arguments, outlive a lost worker.
            futures = [client.submit(_call, _Opaque(function, task), pure=False) for task in tasks]
        for future in futures:
            yield cluster.result(future)


@dataclass(frozen=True)
class _Opaque(Generic[T, R]):
    """Keeps Dask from looking for tasks of its own inside ours."""

    function: Callable[[T], R]
    task: T


def _call(packed: _Opaque[T, R]) -> R:
    with _ONE_AT_A_TIME:
        return packed.function(packed.task)


@dataclass(frozen=True)
class _Cluster:
    """A connection to a Dask scheduler, which turns the loss of it or its workers into errors."""

    distributed: ModuleType
    client: Any
    address: str

    def has_workers(self) -> bool:
        with self.reporting_loss():
            if self.client.status != "running":
                raise ConnectionError
            return bool(self.client.nthreads())

    def wait_until(self, done: Callable[[], bool]) -> None:
        """Call `done` until it is true, for as long as there are workers."""
        last_seen = time.monotonic()
        while not done():
            if self.has_workers():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > _WORKER_TIMEOUT_S:
                raise InputError(f"the Dask scheduler at {self.address} has no workers")
            else:
                time.sleep(0.1)

    def result(self, future: Any) -> Any:
        results = []

        def arrived() -> bool:
            try:
                results.append(future.result(timeout=1))
            except TimeoutError:
                if future.status == "error":
                    raise
            except self.distributed.KilledWorker:
                raise InputError("a task killed each Dask worker that ran it") from None
            except Exception:
                if future.status != "error" or not self.client.scheduler:
                    raise self._lost() from None
                raise  # The task's own error.
            return bool(results)

        self.wait_until(arrived)
        return results[0]

    @contextlib.contextmanager
    def reporting_loss(self) -> Iterator[None]:
        try:
            yield
        except (OSError, AttributeError, concurrent.futures.CancelledError) as error:
            if isinstance(error, AttributeError) and self.client.status == "running":
                raise
            raise self._lost() from None

    def _lost(self) -> InputError:
        return InputError(f"the Dask scheduler at {self.address} was lost")


def _connect(distributed: ModuleType, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Silence Dask, which logs a traceback for each connection that it loses."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
