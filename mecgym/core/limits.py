"""Checks that refuse a problem which is too large, before any work is done on it."""

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from .errors import RefusedError

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def check_limit(name: str, size: float, limit: int) -> None:
    """Refuse a size that is past its limit."""
    if size > limit:
        raise RefusedError(f"{name} is {size:,.0f}, and the limit is {limit:,}")


def check_memory(what: str, needed_bytes: int) -> None:
    """Refuse `what` if it needs more memory than this machine, job or process may have."""
    limits = _fixed_limits() | {"ulimit": _ulimit_bytes()}
    name = min(limits, key=limits.__getitem__)
    if needed_bytes > limits[name]:
        raise RefusedError(
            f"{what} would need {needed_bytes / 1e9:,.1f} GB, "
            f"and the limit is {limits[name] / 1e9:,.1f} GB, by {name}"
        )


@functools.cache
def _fixed_limits() -> dict[str, float]:
    """The limits in bytes that hold for the whole life of this process."""
    allowed = [math.inf]
    for path in _cgroup_files():
        with contextlib.suppress(ValueError, OSError):  # Without a limit, the file says "max".
            allowed.append(int(path.read_bytes()))
    return {
        "this machine's memory": psutil.virtual_memory().total,
        "the memory of this container or job": min(allowed),
    }


def _cgroup_files() -> Iterator[Path]:
    """The files that may hold the memory limit of a Linux container or of a SLURM job.

    A limit holds for all the groups below its own, so these are the files of this process's control
    group and of every group above that.
    """
    try:
        lines = os.fsdecode(_OWN_CGROUPS.read_bytes()).splitlines()
    except OSError:
        lines = ["0::/", "1:memory:/"]
    for line in lines:
        _, controllers, own = line.split(":", 2)
        group = PurePosixPath(own.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:  # Version 2 has one tree for all controllers.
                yield _CGROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"


def _ulimit_bytes() -> float:
    """What `ulimit -v` still leaves this process."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return max(limit - psutil.Process().memory_info().vms, 0)
