"""Running tasks on a Dask cluster. Losing the cluster is an error of one line."""

import concurrent.futures
import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mecgym import InputError
from mecgym.core.extras import require

_CONNECT_TIMEOUT_S = 5
_WORKER_TIMEOUT_S = 30  # Long enough for a lost worker to be restarted.
_ONE_AT_A_TIME = threading.Lock()  # A Dask worker's threads share torch's seed and thread count.


def map_on_cluster(
    address: str, function: Callable[[Any], Any], tasks: Sequence[Any]
) -> Iterator[Any]:
    """Yield `function(task)` in the tasks' order."""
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
class _Opaque:
    """Keeps Dask from looking for tasks of its own inside ours."""

    function: Callable[[Any], Any]
    task: Any


def _call(packed: _Opaque) -> Any:
    with _ONE_AT_A_TIME:
        return packed.function(packed.task)


@dataclass(frozen=True)
class _Cluster:
    distributed: Any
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


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each connection that it loses."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
