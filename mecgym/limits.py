"""The largest problems that mecgym accepts."""

import contextlib
import os
from pathlib import Path

from .errors import RefusedError

MAX_USERS = 2_000
MAX_SUBCARRIERS = 4_096
MAX_PAIRS = 2_000_000

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_size(num_users: int, num_subcarriers: int) -> None:
    """Refuse a problem past the limits on users, subcarriers or their product."""
    for name, size, limit in (
        ("num_users", num_users, MAX_USERS),
        ("num_subcarriers", num_subcarriers, MAX_SUBCARRIERS),
        ("num_users x num_subcarriers", num_users * num_subcarriers, MAX_PAIRS),
    ):
        if size > limit:
            raise RefusedError(f"{name} is {size:,}, and the limit is {limit:,}")


def check_memory(what: str, needed_bytes: int) -> None:
    """Refuse `what` if it needs more memory than this machine or container has."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    if limits and needed_bytes > min(limits):
        raise RefusedError(
            f"{what} would need {needed_bytes / 1e9:,.1f} GB, "
            f"and the limit is this machine's memory, {min(limits) / 1e9:,.1f} GB"
        )
