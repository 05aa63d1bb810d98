"""Telling the user what a slow step is doing."""

import contextlib
import functools
import logging
import threading
from collections.abc import Iterator

_PATIENCE_S = 2.0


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
