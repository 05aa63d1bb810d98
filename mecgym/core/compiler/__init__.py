"""How kernels are compiled. Nothing outside this package knows more of numba than its version.

The module `fast` uses private parts of numba, so it is chosen only with the versions on which it
was tested. With any other version, or with MECGYM_COMPILER=public, the module `public` is used.
"""

import importlib
import os
import re
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import llvmlite
import numba
from numba.core import event
from numpy.typing import NDArray

from ..checks import unknown_name
from ..errors import InputError, note
from ..waiting import WORK_CLOCK

F = TypeVar("F", bound=Callable[..., object])

_TRIED = {numba: ((0, 61), (0, 68)), llvmlite: ((0, 44), (0, 50))}


def _why_not_fast() -> str | None:
    """What keeps the fast compiler from being used, if anything does."""
    for package, (oldest, newest) in _TRIED.items():
        version = tuple(map(int, re.findall(r"\d+", package.__version__)[:2]))
        if not oldest <= version <= newest:
            return f"has not been tried with {package.__name__} {package.__version__}"
    try:
        _module("intrinsics")
        _module("fast").check_private_names()
    except (ImportError, AttributeError) as error:
        return f"needs a part of numba that is missing ({error})"
    return None


def _uses_fast() -> bool:
    choice = os.environ.get("MECGYM_COMPILER") or "fast"
    if choice not in ("fast", "public"):
        raise InputError(unknown_name("MECGYM_COMPILER", choice, ("fast", "public")))
    if choice == "public" or numba.config.DISABLE_JIT:
        return False
    if reason := _why_not_fast():
        note(
            f"mecgym's fast compiler {reason}, so numba's public interface is used. The results "
            "are the same, but take longer. MECGYM_COMPILER=public chooses it without this note."
        )
    return reason is None


def _module(name: str) -> ModuleType:
    return importlib.import_module(f".{name}", __name__)


class _PausesTheClock(event.Listener):
    """Listens to numba's lock, which is held while a function is compiled or loaded."""

    def on_start(self, happening: event.Event) -> None:
        WORK_CLOCK.pause()

    def on_end(self, happening: event.Event) -> None:
        WORK_CLOCK.resume()


event.register("numba:compiler_lock", _PausesTheClock())

IS_FAST = _uses_fast()
"""Whether the fast compiler is in use."""

_backend = _module("fast" if IS_FAST else "public")
_intrinsics = _module("intrinsics") if IS_FAST else _backend

check_interrupt: Callable[[], None] = _intrinsics.check_interrupt
keep_scalar: Callable[[], None] = _intrinsics.keep_scalar
lowest_bit: Callable[[int], int] = _intrinsics.lowest_bit
prefetch: Callable[[NDArray[Any], int], None] = _intrinsics.prefetch


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, and so needs no reference counting.

    Without that counting, a batch of envs steps 1.9 times as fast.
    """
    return cast(F, _backend.compile_kernel(function, allocates=False, inline=False))


def inline_kernel(function: F) -> F:
    """A `kernel` so short that passing it an episode would cost more than running it.

    With these inlined, a batch of envs steps 1.6 times as fast.
    """
    return cast(F, _backend.compile_kernel(function, allocates=False, inline=True))


def allocating_kernel(function: F) -> F:
    """Compile a function that makes arrays or lists."""
    return cast(F, _backend.compile_kernel(function, allocates=True, inline=False))


def lacks_kernels_of(package: str) -> bool:
    """Whether kernels can be cached by another process, and none of this package has been yet."""
    return IS_FAST and _module("kernel_cache").lacks_kernels_of(package)


class FixedTypes:
    """A kernel whose arguments always have the types that they had in its first call.

    The dispatcher works out the type of every array at every call. For an env's step that takes
    five times as long as the step itself. Nothing checks the types here, so use this only for
    arrays that mecgym has made.

    Attributes:
        call: Takes the kernel's arguments.
    """

    def __init__(self, kernel: Callable[..., object]) -> None:
        self._kernel = kernel
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: object) -> Any:
        self.call = _backend.entry_point(self._kernel, arguments)
        return self.call(*arguments)
