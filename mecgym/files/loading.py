"""Reading any kind of file, by its suffix."""

from typing import Any

from ..core.atomic import PathLike
from ..core.errors import note
from .archive import shapes_in
from .channels import read_channels
from .json_files import read_instance_json
from .npz import read_npz
from .options import Loaded, ReadOptions
from .records import holds_records
from .tables import most_table_bytes, read_table
from .text import naming, read_text, suffix_of


def _read_any_json(path: PathLike, options: ReadOptions | None) -> Loaded:
    """One instance or stream, or else a table with a record for each row."""
    options = options or ReadOptions()
    with naming(path):
        is_table = holds_records(read_text(path, options.encoding, most_table_bytes(options))[0])
    return (read_table if is_table else read_instance_json)(path, options)


def _read_any_npz(path: PathLike, options: ReadOptions | None) -> Loaded:
    """Read a set in mecgym's own layout, or else the user's channel arrays."""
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
    ".json": _read_any_json,
    ".npz": _read_any_npz,
    ".mat": read_channels,
    ".npy": read_channels,
}


def read_file(path: Any, options: ReadOptions | None = None) -> Loaded:
    """Read the instances or streams of a file, a pandas DataFrame or a mapping of columns.

    A file whose suffix is not .json, .npz, .npy or .mat is read as a table.
    """
    suffix = "" if hasattr(path, "items") else suffix_of(path)
    return _READERS.get(suffix, read_table)(path, options)


def load_instances(path: Any, options: ReadOptions | None = None) -> list[Any]:
    """Like `read_file`, but return only the instances or streams. Any notes become a warning."""
    loaded = read_file(path, options)
    if loaded.notes:
        note(f"{'the table' if hasattr(path, 'items') else path}: {' '.join(loaded.notes)}")
    return loaded.instances
