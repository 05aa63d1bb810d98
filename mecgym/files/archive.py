"""Opening NumPy's files. Sizes are checked from the headers, and nothing is unpickled."""

import contextlib
import math
import zipfile
import zlib
from collections.abc import Iterator
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..core.atomic import PathLike
from ..core.errors import InputError
from .text import MAX_ARRAY_BYTES, check_bytes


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


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type that an .npy stream claims, before anything is loaded."""
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded; save plain arrays")
    return shape, dtype


def shapes_in(path: PathLike) -> dict[str, tuple[int, ...]]:
    """The shape that each array of an NPZ file claims."""
    return {name: shape for name, (shape, _) in _headers(path).items()}


def read_arrays(path: PathLike) -> dict[str, Any]:
    """All arrays of an NPZ file."""
    sizes = (math.prod(shape) * max(dtype.itemsize, 8) for shape, dtype in _headers(path).values())
    check_bytes("its content", sum(sizes), MAX_ARRAY_BYTES)
    return _each_member(path, lambda file: npy.read_array(file, allow_pickle=False))


def _headers(path: PathLike) -> dict[str, Any]:
    return _each_member(path, npy_header)


def _each_member(path: PathLike, read: Any) -> dict[str, Any]:
    found = {}
    with parsing("an NPZ file"), zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                found[member.removesuffix(".npy")] = read(file)
    return found
