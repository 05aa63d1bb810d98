"""The random numbers that belong to the whole process: those of `random`, NumPy and torch."""

import contextlib
import random
import sys
import threading
from collections.abc import Iterator

import numpy as np

PROCESS_LOCK = threading.RLock()
"""Whoever changes those numbers or torch's settings holds this, so that threads take turns."""


@contextlib.contextmanager
def forked_random_numbers(seed: int | None = None) -> Iterator[None]:
    """Put the global generators back afterwards. Meanwhile they start from `seed`, if given."""
    torch = sys.modules.get("torch")  # Nobody can have drawn from it unless it is loaded.
    with PROCESS_LOCK, contextlib.ExitStack() as restoring:
        restoring.callback(random.setstate, random.getstate())
        restoring.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        if torch is not None:
            has_cuda = torch.cuda.is_initialized()
            devices = range(torch.cuda.device_count()) if has_cuda else ()
            restoring.enter_context(torch.random.fork_rng(devices))
        if seed is not None:
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
            if torch is not None:
                torch.default_generator.manual_seed(seed)
        yield
