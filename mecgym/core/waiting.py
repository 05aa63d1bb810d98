"""Slow steps: telling the user what they are doing, and keeping compiling out of a timing."""

import contextlib
import functools
import logging
import threading
import time
from collections.abc import Iterator

_PATIENCE_S = 2.0


class WorkClock(threading.local):
    """A clock that stands still while its thread compiles code, or loads that from the cache."""

    _pauses = 0
    _paused_at = 0.0
    _paused_s = 0.0

    def now(self) -> float:
        """Seconds since some moment. Only a difference has a meaning."""
        return time.perf_counter() - self._paused_s

    def pause(self) -> None:
        """Stop it. Pauses can be nested."""
        if self._pauses == 0:
            self._paused_at = time.perf_counter()
        self._pauses += 1

    def resume(self) -> None:
        """End one pause."""
        self._pauses -= 1
        if self._pauses == 0:
            self._paused_s += time.perf_counter() - self._paused_at


WORK_CLOCK = WorkClock()
"""What policies are timed by."""


@contextlib.contextmanager
def announced(message: str) -> Iterator[None]:
    """Log a message if this block turns out to be slow. A process logs each message only once.

    Python prints the logger `mecgym` on standard error, unless the program configures logging.
    """
    timer = threading.Timer(_PATIENCE_S, _log_once, [message])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


@functools.cache
def _log_once(message: str) -> None:
    logging.getLogger("mecgym").warning(message)
