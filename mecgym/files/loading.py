"""Reading instances from a file of any kind, and scenario fields from a TOML file.

mecgym's own files are recognised by their content, and all others by their suffix.
"""

import re
import tomllib

from ..core.atomic import PathLike
from ..core.checks import check_keywords
from ..core.errors import InputError, note
from ..core.frozen import Fields
from ..envs.registry import SPECS
from ..envs.source import Table
from ..envs.spec import AnyInstance
from ..physics.scenario import check_field
from .archive import shapes_in
from .channels import read_channels
from .json_files import read_instance_json
from .npz import read_npz
from .read_options import Loaded, ReadOptions
from .tabular.sheet import holds_records
from .tabular.table import most_table_bytes, read_table
from .text import naming, read_text, stored_format, suffix_of


def read_file(path: PathLike | Table, options: ReadOptions | None = None) -> Loaded:
    """Read the instances or streams of a file, a pandas DataFrame or a mapping of columns.

    A file that mecgym wrote may have any name. Any other file is read as a table, unless its
    suffix is .json, .npz, .npy or .mat.
    """
    if hasattr(path, "items"):
        return read_table(path, options)
    with naming(path):
        stored = stored_format(path)
    if stored is not None:
        return read_instance_json(path, options) if stored == "json" else read_npz(path, options)
    suffix = suffix_of(path)
    if suffix == ".json":
        return _read_any_json(path, options)
    if suffix == ".npz":
        return _read_any_npz(path, options)
    if suffix in (".mat", ".npy"):
        return read_channels(path, options)
    return read_table(path, options)


def load_instances(path: PathLike | Table, options: ReadOptions | None = None) -> list[AnyInstance]:
    """Like `read_file`, but return only the instances or streams. Any notes become a warning."""
    loaded = read_file(path, options)
    for text in loaded.notes_on(path):
        note(text)
    return loaded.instances


def read_scenario(path: PathLike) -> Fields:
    """The scenario fields that a TOML file sets, for `Scenario(**fields)` or `gym.make`."""
    with naming(path):
        text, _ = read_text(path)
        try:
            data = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
        fields = {}
        known = {n: n for problem in SPECS for n in problem.scenario_type.field_names()}
        for key, value in data.items():
            with naming(_place(text, key)):
                check_keywords("key", [key], known)
                fields[key] = check_field(key, value)
        return fields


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


def _place(text: str, key: str) -> str:
    """Where a key stands in a TOML text, for a message."""
    found = re.search(rf"""^[ \t\["']*({re.escape(key)})\b""", text, re.MULTILINE)
    if not found:
        return f"key {key!r}"
    before = text[: found.start(1)].split("\n")
    return f"line {len(before)}, column {len(before[-1]) + 1}"
