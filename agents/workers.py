"""Running tasks here, in several processes, or on a Dask cluster."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from mecgym import InputError
from mecgym.checks import whole_number

from .extras import require

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_TIMEOUT_S = 5
_WORKER_TIMEOUT_S = 30
_ONE_AT_A_TIME = threading.Lock()  # A Dask worker's threads share torch's seed and thread count.


@dataclass(frozen=True)
class Workers:
    """Where the work runs. The results are the same wherever that is."""

    jobs: int = 1
    """Processes on this machine; -1 for one on each core."""
    scheduler: str | None = None
    """Address of a Dask scheduler to use instead, such as tcp://127.0.0.1:8786."""

    def __post_init__(self) -> None:
        if self.jobs != -1:
            whole_number("jobs (or -1 for all cores)", self.jobs)
        if self.scheduler is not None and self.jobs != 1:
            raise InputError("give jobs or scheduler, not both: a cluster sets its own size")

    def check(self) -> None:
        """Raise now if the scheduler cannot be used."""
        list(self.map(str, []))

    def map(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        """Yield `function(task)` in the tasks' order. Tasks and results travel by value."""
        if self.scheduler is not None:
            with _connect(self.scheduler) as client:
                # Submitted tasks, unlike joblib's scattered arguments, outlive a lost worker.
                futures = [
                    client.submit(_call, _Opaque(function, task), pure=False) for task in tasks
                ]
                for future in futures:
                    yield future.result()
        elif self.jobs == 1 or len(tasks) < 2:
            yield from map(function, tasks)
        else:
            import joblib

            parallel = joblib.Parallel(self.jobs, return_as="generator", batch_size=1)
            yield from parallel(joblib.delayed(function)(task) for task in tasks)


@dataclass(frozen=True)
class _Opaque:
    """Keeps Dask from looking for tasks of its own inside ours."""

    function: Callable[[Any], Any]
    task: Any


def _call(packed: _Opaque) -> Any:
    with _ONE_AT_A_TIME:
        return packed.function(packed.task)


@contextlib.contextmanager
def _connect(address: str) -> Iterator[Any]:
    distributed = require("distributed", "dask")
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        yield client
