"""How kernels are compiled, cached and interrupted."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ..cache import cache_folder, source_digest

F = TypeVar("F", bound=Callable[..., Any])
_COMPILED = not numba.config.DISABLE_JIT


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return _compile(function, _nrt=False)


def inline_kernel(function: F) -> F:
    """A `kernel` so short that passing it an episode would cost more than running it."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating_kernel(function: F) -> F:
    """Compile a function that makes arrays or lists."""
    return _compile(function, _nrt=True)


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


@intrinsic
def _run_signal_handlers(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        check_signals = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(ir.IntType(32), []), "PyErr_CheckSignals"
        )
        gil = python.gil_ensure()
        status = builder.call(check_signals, [])
        python.gil_release(gil)
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return numba.types.none(), generate


@kernel
def check_interrupt() -> None:
    """Raise KeyboardInterrupt if Ctrl-C was pressed. Long loops call this every so often."""
    if _COMPILED:
        _run_signal_handlers()
