"""Checks that refuse a problem which is too large, before any work is done on it."""

import contextlib
import functools
import os
from pathlib import Path

from .errors import RefusedError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_limit(name: str, size: float, limit: int) -> None:
    """Refuse a size that is past its limit."""
    if size > limit:
        raise RefusedError(f"{name} is {size:,.0f}, and the limit is {limit:,}")


def check_memory(what: str, needed_bytes: int) -> None:
    """Refuse `what` if it needs more memory than this machine, container or process may have."""
    for name, limit in (("this machine's memory", _machine_bytes()), ("ulimit", _ulimit_bytes())):
        if limit is not None and needed_bytes > limit:
            raise RefusedError(
                f"{what} would need {needed_bytes / 1e9:,.1f} GB, "
                f"and the limit is {limit / 1e9:,.1f} GB, by {name}"
            )


@functools.cache
def _machine_bytes() -> int | None:
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=None)


def _ulimit_bytes() -> int | None:
    """What `ulimit -v` still leaves this process."""
    try:
        import resource
    except ImportError:  # Windows has no such limit.
        return None
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return None
    import psutil

    return max(limit - psutil.Process().memory_info().vms, 0)
