"""Turning Ctrl-C and SIGTERM into a request to stop at the next safe point."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

from mecgym.core.atomic import PathLike
from mecgym.core.quoting import quoted


class Interrupted(KeyboardInterrupt):
    """Training stopped on request, after writing a checkpoint. The message says how to go on."""

    def __init__(self, folder: PathLike, signal_number: int = signal.SIGINT) -> None:
        super().__init__(f"stopped at a checkpoint; go on with --resume {quoted(folder)}")
        self.signal_number = signal_number


@contextlib.contextmanager
def deferred_signals(on_signal: Callable[[int], object]) -> Iterator[None]:
    """Call `on_signal` for a first Ctrl-C or SIGTERM. A second one acts as it usually does."""
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    usual = {number: signal.getsignal(number) for number in numbers}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def defer(number: int, frame: FrameType | None) -> None:
        restore()
        on_signal(number)

    for number in numbers:
        signal.signal(number, defer)
    try:
        yield
    finally:
        restore()
