"""Opening NumPy's files. Sizes are checked from the headers, and nothing is unpickled."""

import contextlib
import math
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from tokenize import TokenError
from typing import IO, TypeVar

import numpy as np
from numpy.lib import format as npy

from ..core.atomic import PathLike
from ..core.errors import InputError
from ..core.records import Arrays
from .text import MAX_ARRAY_BYTES, check_bytes

T = TypeVar("T")
Header = tuple[tuple[int, ...], np.dtype[np.generic]]
"""An array's shape and type."""


@contextlib.contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn the errors of NumPy, SciPy and zipfile about a damaged file into an `InputError`."""
    try:
        yield
    except (InputError, FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except (
        *(ValueError, TypeError, LookupError, EOFError, OSError, RuntimeError, SyntaxError),
        *(zipfile.BadZipFile, zlib.error, TokenError),
    ) as error:
        raise InputError(f"it is damaged, or is not {kind} ({error})") from error


def npy_header(file: IO[bytes]) -> Header:
    """The shape and type that an .npy stream claims, before anything is loaded."""
    if npy.read_magic(file) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy.read_array_header_2_0(file)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded; save plain arrays")
    return shape, dtype


def shapes_in(path: PathLike) -> dict[str, tuple[int, ...]]:
    """The shape that each array of an NPZ file claims."""
    return {name: shape for name, (shape, _) in _headers(path).items()}


def check_content_bytes(what: str, headers: Iterable[Header]) -> None:
    """Refuse arrays that are too large to load. Each value counts as at least 8 bytes."""
    sizes = (math.prod(shape) * max(dtype.itemsize, 8) for shape, dtype in headers)
    check_bytes(what, sum(sizes), MAX_ARRAY_BYTES)


def read_arrays(path: PathLike) -> Arrays:
    """All arrays of an NPZ file."""
    check_content_bytes("its content", _headers(path).values())
    return _each_member(path, lambda file: npy.read_array(file, allow_pickle=False))


def _headers(path: PathLike) -> dict[str, Header]:
    return _each_member(path, npy_header)


def _each_member(path: PathLike, read: Callable[[IO[bytes]], T]) -> dict[str, T]:
    found = {}
    with parsing("an NPZ file"), zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                found[member.removesuffix(".npy")] = read(file)
    return found
