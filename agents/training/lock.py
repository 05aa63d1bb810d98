"""One writer for each run folder. The system releases the lock when its holder dies."""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import portalocker

from mecgym import InputError
from mecgym.core.errors import note

LOCK = ".lock"
_held: set[tuple[int, int, str]] = set()


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold the folder, or raise if another process does. The holder may enter again."""
    holder = os.getpid(), threading.get_ident(), os.path.realpath(folder)
    if holder in _held:
        yield
        return
    path = Path(holder[2], LOCK)
    with _locked_file(path, folder):
        _held.add(holder)
        try:
            yield
        finally:
            _held.discard(holder)
            with contextlib.suppress(OSError):  # Windows keeps a file that is open.
                path.unlink()


def _locked_file(path: Path, folder: Path) -> BinaryIO:
    while True:
        try:
            file = path.open("ab")
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}") from error
        try:
            portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.AlreadyLocked:
            file.close()
            raise InputError(
                f"{folder} is in use by another process; wait for it to end, or stop it"
            ) from None
        except portalocker.LockException:
            note(f"The file system of {folder} has no locks: never run it twice at once.")
        # The last holder may have removed the file between our opening it and locking it.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(path.stat(), os.fstat(file.fileno())):
                return file
        file.close()
