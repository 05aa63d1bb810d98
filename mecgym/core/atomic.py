"""Writing a file so that a crash leaves the old content or the new, never a part."""

import contextlib
import os
import secrets
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from .errors import InputError

PathLike = str | os.PathLike[str]

_PAUSES_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.4)  # Between attempts to replace a file.


def check_writable(path: PathLike, *suffixes: str, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse an output path that cannot be written or is also an input. Call this before work."""
    target = Path(os.path.realpath(path))
    if suffixes and Path(path).suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")
    if any(source and Path(os.path.realpath(source)) == target for source in inputs):
        raise InputError(f"cannot write {path}: it is also the input")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    folder = next(parent for parent in target.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is not a folder that can be written to")


@contextlib.contextmanager
def atomic_file(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only once the block has ended without error."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(target, partial)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _replace(target: Path, partial: Path) -> None:
    """Windows refuses while a virus scanner or a sync client has either file open, so try again."""
    for pause_s in _PAUSES_S:
        with contextlib.suppress(PermissionError):
            partial.replace(target)
            return
        time.sleep(pause_s)
    try:
        partial.replace(target)
    except PermissionError as error:
        reason = f"{error.strerror}; close it if another program has it open"
        raise PermissionError(error.errno, reason) from error


def write_atomically(path: PathLike, content: bytes | str) -> None:
    """Write bytes, or text as UTF-8."""
    with atomic_file(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)
