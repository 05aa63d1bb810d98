"""Reading any kind of file, by its suffix."""

from pathlib import Path
from typing import Any

from ..core.atomic import PathLike
from ..core.checks import unknown_name
from ..core.errors import InputError, note
from .channels import read_channels
from .json_files import read_instance_json
from .npz import read_npz
from .options import Loaded, ReadOptions
from .users_csv import read_users_csv

_READERS = {
    ".json": read_instance_json,
    ".npz": read_npz,
    ".csv": read_users_csv,
    ".tsv": read_users_csv,
    ".txt": read_users_csv,
    ".mat": read_channels,
    ".npy": read_channels,
}


def read_file(path: PathLike, options: ReadOptions | None = None) -> Loaded:
    """A file's instances, with its names and the notes on what was drawn or assumed."""
    suffix = Path(path).suffix.lower()
    if suffix not in _READERS:
        raise InputError(f"{path}: {unknown_name('file type', suffix, _READERS)}")
    return _READERS[suffix](path, options)


def load_instances(path: PathLike, options: ReadOptions | None = None) -> list[Any]:
    """Just a file's instances. Any notes become a warning."""
    loaded = read_file(path, options)
    if loaded.notes:
        note(f"{path}: {' '.join(loaded.notes)}")
    return loaded.instances
