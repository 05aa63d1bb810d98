"""The same kernels through numba's public interface alone, for a version that we have not tried.

They give the same results, but compile and run more slowly.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from ..cache import cache_folder, module_digest, source_digest, source_path

Function = Callable[..., Any]


def compile_kernel(function: Function, allocates: bool, inline: bool) -> Function:
    """A dispatcher with numba's own cache. Every kernel may allocate here, and none is inlined.

    That cache does not notice an edit to a callee in another file. So it gets a folder named
    after all the sources that the kernel can reach, and is not used where that cannot be arranged.
    """
    if numba.config.DISABLE_JIT:
        return _as_if_compiled(function)
    sources = module_digest(function.__module__) + source_digest(source_path(__name__).parent)
    folder = cache_folder("kernels", "public", sources)
    if folder is not None:
        usual = getattr(numba.config, "CACHE_DIR", "")
        numba.config.CACHE_DIR = str(folder)
        try:
            cached = numba.njit(error_model="numpy", cache=True)(function)
        except RuntimeError:  # It has found no place for its files.
            cached = None
        finally:
            numba.config.CACHE_DIR = usual
        path = getattr(getattr(cached, "stats", None), "cache_path", None)
        if cached is not None and path is not None and Path(path).is_relative_to(folder):
            return cached
    return numba.njit(error_model="numpy")(function)


def entry_point(kernel: Function, arguments: tuple[object, ...]) -> Function:
    """The kernel itself, since there is no public way around its dispatcher."""
    return kernel


def _as_if_compiled(function: Function) -> Function:
    """For NUMBA_DISABLE_JIT=1: overflows pass in silence, and truth values come back plain."""

    @functools.wraps(function)
    def run(*arguments: object) -> object:
        with np.errstate(all="ignore"):
            result = function(*arguments)
        return tuple(map(_plain, result)) if type(result) is tuple else _plain(result)

    return run


def _plain(value: object) -> object:
    return bool(value) if isinstance(value, np.bool_) else value


def _python_api(name: str, result: Any) -> Function:
    """A function of Python's C API without arguments, for a kernel to call."""
    if numba.config.DISABLE_JIT:
        return lambda: 0  # Plain Python handles signals by itself.
    return numba.types.ExternalFunction(name, result())


_check_signals = _python_api("PyErr_CheckSignals", numba.types.intc)
_clear_error = _python_api("PyErr_Clear", numba.types.void)


def _interrupt() -> None:
    raise KeyboardInterrupt


@numba.njit
def check_interrupt() -> None:
    """Let Ctrl-C raise. Whatever a signal's handler raises becomes a KeyboardInterrupt.

    Only object mode can raise that. It is entered after the signal has been handled, since it
    turns a signal that is still pending into a SystemError.
    """
    if _check_signals():
        _clear_error()
        with numba.objmode():
            _interrupt()


@numba.njit
def keep_scalar() -> None:
    """Only a hint to the fast compiler."""


@numba.njit
def prefetch(array: NDArray[Any], offset: int) -> None:
    """Only a hint to the fast compiler."""


@numba.njit
def lowest_bit(bits: int) -> int:
    """The position of the lowest bit that is set."""
    position = 0
    while not (bits >> position) & 1:
        position += 1
    return position
