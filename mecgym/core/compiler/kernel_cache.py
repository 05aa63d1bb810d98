"""Compiled kernels on disk.

numba's own cache misses an edit to a callee in another file, and raises on a damaged file or a full
disk. Here each compiled signature is one file with a checksum, and every failure is a miss.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from ..cache import cache_folder, module_digest, source_digest, source_path

if TYPE_CHECKING:  # Importing these at run time would add to the private names that we need.
    from numba.core.base import BaseContext
    from numba.core.codegen import Codegen

_CHECKSUM_BYTES = 32


class KernelCache(NullCache):
    """One kernel's files, keyed on the sources that it can reach, the compiler and the CPU."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        compiler = source_digest(source_path(__name__).parent)
        self._sources = module_digest(function.__module__), compiler

    def load_overload(self, signature: object, target_context: BaseContext) -> CompileResult | None:
        """The compiled kernel, or None."""
        target_context.refresh()
        with contextlib.suppress(Exception):
            return CompileResult._rebuild(target_context, *self.read(signature, target_context))
        return None

    def save_overload(self, signature: object, compiled: CompileResult) -> None:
        """Keep the compiled kernel, if that is possible."""
        if not compiled.library.has_dynamic_globals:  # Those are addresses in this process.
            with contextlib.suppress(Exception):
                self.write(signature, compiled.target_context, compiled._reduce())

    def read(self, key: object, target_context: BaseContext) -> Any:
        """What was written under this key, or None."""
        with contextlib.suppress(Exception):
            content = self._path(key, target_context.codegen()).read_bytes()
            checksum = content[:_CHECKSUM_BYTES]
            payload = content[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return pickle.loads(payload)
        return None

    def write(self, key: object, target_context: BaseContext, value: object) -> None:
        """Keep a value under this key, if that is possible."""
        with contextlib.suppress(Exception):
            path = self._path(key, target_context.codegen())
            payload = dumps(value)
            partial = path.with_suffix(f".{secrets.token_hex(4)}")
            try:
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def _path(self, key: object, codegen: Codegen) -> Path:
        folder = _folder(codegen.magic_tuple())
        if folder is None:
            raise FileNotFoundError("there is no writable cache")
        return folder / f"{self._name}-{_short(self._sources, key)}.kernel"


def lacks_kernels_of(package: str) -> bool:
    """Whether kernels can be cached, and none of this package has been yet."""
    folder = _folder(cpu_target.target_context.codegen().magic_tuple())
    return folder is not None and not any(folder.glob(f"{package}.*.kernel"))


@functools.cache
def _folder(cpu: tuple[str, ...]) -> Path | None:
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
    settings = [item for item in settings if "THREAD" not in item[0]]  # joblib sets one of those.
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return cache_folder("kernels", _short(cpu, versions, settings))


def _short(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
