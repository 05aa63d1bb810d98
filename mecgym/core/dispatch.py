"""Calling a kernel without numba's dispatcher."""

from collections.abc import Callable
from typing import Any

import numba


class FixedTypes:
    """A kernel whose arguments always have the types that they had in its first call.

    The dispatcher works out the type of every array at every call. For an env's step that takes
    five times as long as the step itself. Nothing checks the types here, so use this only for
    arrays that mecgym has made.

    Attributes:
        call: Takes the kernel's arguments.
    """

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self.call: Callable[..., Any] = kernel if numba.config.DISABLE_JIT else self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        self.call = self._kernel.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)
