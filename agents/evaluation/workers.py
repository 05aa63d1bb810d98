"""Running tasks here, in several processes, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from mecgym import InputError
from mecgym.core.checks import whole_number

from .cluster import map_on_cluster

T = TypeVar("T")
R = TypeVar("R")

ORPHANED = threading.Event()
"""Set in a worker process once its parent has gone."""
FINISHING = threading.Lock()
"""A task holds this if it watches `ORPHANED`, and has something to save before its worker exits."""
_GRACE_S = 60
_WORTH_PROCESSES_S = 15.0  # Starting them takes a few seconds.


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
        """Yield `function(task)` in the tasks' order. Tasks and results travel by value."""
        if self.scheduler is not None:
            yield from map_on_cluster(self.scheduler, function, tasks)
        elif not self.several or len(tasks) < 2:
            yield from map(function, tasks)
        else:
            yield from _map_in_processes(self.jobs or 1, function, tasks)

    def map_adaptively(self, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        """The same, but if no choice was made, tasks that prove to be long move to all cores."""
        if not self.automatic:
            yield from self.map(function, tasks)
            return
        for done, task in enumerate(tasks, 1):
            started = time.monotonic()
            result = function(task)
            left_s = (time.monotonic() - started) * (len(tasks) - done)
            yield result
            if (
                done > 1 and left_s > _WORTH_PROCESSES_S
            ):  # The first task's time includes compiling.
                yield from Workers(-1).map(function, tasks[done:])
                return


def _map_in_processes(jobs: int, function: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
    import joblib
    from joblib.externals.loky import BrokenProcessPool

    parallel = joblib.Parallel(
        jobs, return_as="generator", batch_size=1, initializer=_serve, initargs=(os.getpid(),)
    )
    try:
        yield from parallel(joblib.delayed(function)(task) for task in tasks)
    except BrokenProcessPool as error:
        reason = str(error).strip().splitlines()[0]
        raise InputError(f"a worker process was lost: {reason}") from error


def _serve(parent: int) -> None:
    """Leave signals to the parent, since one dead worker ends them all, and go when it goes."""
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
