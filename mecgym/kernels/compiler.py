"""How kernels are compiled and cached."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

from ..cache import cache_folder, source_digest

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return _compile(function, _nrt=False, forceinline=False)


def inline_kernel(function: F) -> F:
    """A `kernel` so short that passing it an episode would cost more than running it."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating_kernel(function: F) -> F:
    """Compile a function that makes arrays or lists."""
    return _compile(function, _nrt=True, forceinline=False)


def _compile(function: F, **options: bool) -> F:
    """numba's cache misses an edit to a callee in another file, so ours is keyed on the sources.

    A kernel may call only the kernels in this folder and in its own.
    """
    folder = _folder_for(Path(inspect.getfile(function)).parent)
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        return numba.njit(
            cache=folder is not None,
            nogil=True,
            error_model="numpy",
            no_cfunc_wrapper=True,
            **options,
        )(function)
    finally:
        numba.config.CACHE_DIR = previous


@functools.cache
def _folder_for(source_folder: Path) -> Path | None:
    return cache_folder("kernels", source_digest(Path(__file__).parent, source_folder))
