"""How kernels are compiled."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .callees import Callee, CallerCompiler
from .kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, and so needs no reference counting.

    Without that counting, a batch of envs steps 1.9 times as fast.
    """
    return _compile(function, _nrt=False, forceinline=False)


def inline_kernel(function: F) -> F:
    """A `kernel` so short that passing it an episode would cost more than running it.

    With these inlined, a batch of envs steps 1.6 times as fast.
    """
    return _compile(function, _nrt=False, forceinline=True)


def allocating_kernel(function: F) -> F:
    """Compile a function that makes arrays or lists."""
    return _compile(function, _nrt=True, forceinline=False)


def _compile(function: F, **options: bool) -> F:
    if numba.config.DISABLE_JIT:
        return _as_if_compiled(function)
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(error_model="numpy", pipeline_class=CallerCompiler, **options)(function)
    compiled._cache = KernelCache(function)
    Callee(compiled, compiled._cache)
    return compiled


def _as_if_compiled(function: F) -> F:
    """For NUMBA_DISABLE_JIT=1: overflows pass in silence, and truth values come back plain."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            result = function(*arguments)
        return tuple(map(_plain, result)) if type(result) is tuple else _plain(result)

    return cast(F, run)


def _plain(value: Any) -> Any:
    return bool(value) if isinstance(value, np.bool_) else value
