"""Reading any kind of file, by its suffix."""

from pathlib import Path
from typing import Any

from ..core.atomic import PathLike
from ..core.checks import unknown_name
from ..core.errors import InputError, note
from . import workbook
from .archive import shapes_in
from .channels import read_channels
from .json_files import read_instance_json
from .npz import read_npz
from .options import Loaded, ReadOptions
from .tables import read_table
from .text import naming


def _read_any_npz(path: PathLike, options: ReadOptions | None) -> Loaded:
    """A set in mecgym's own layout, or else arrays of the user's."""
    with naming(path):
        shapes = shapes_in(path)
    is_set = (
        len(shapes.get("gain_to_noise", ())) == 3 and {"data_bits", "deadline_s"} <= shapes.keys()
    )
    own_layout = (
        "format" in shapes or "frame" in shapes or (is_set and not (options and options.axes))
    )
    return (read_npz if own_layout else read_channels)(path, options)


_READERS = {
    ".json": read_instance_json,
    ".npz": _read_any_npz,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", *workbook.SUFFIXES), read_table),
    ".mat": read_channels,
    ".npy": read_channels,
}


def read_file(path: PathLike, options: ReadOptions | None = None) -> Loaded:
    """A file's instances or streams, with its names and the notes on what was drawn or assumed."""
    suffix = Path(path).suffix.lower()
    if suffix not in _READERS:
        raise InputError(f"{path}: {unknown_name('file type', suffix, _READERS)}")
    return _READERS[suffix](path, options)


def load_instances(path: PathLike, options: ReadOptions | None = None) -> list[Any]:
    """Just a file's instances or streams. Any notes become a warning."""
    loaded = read_file(path, options)
    if loaded.notes:
        note(f"{path}: {' '.join(loaded.notes)}")
    return loaded.instances
