"""One instance as JSON, and the header that each of mecgym's formats carries."""

import dataclasses
import json
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.atomic import PathLike, write_atomically
from ..core.checks import check_keywords
from ..core.errors import InputError
from ..core.output import json_text
from ..sets import changed
from ..snapshot.instance import Instance
from ..worlds import full_id, world_of
from .options import Loaded, ReadOptions
from .text import naming, read_text

FORMAT, VERSION = "mecgym-instance", 1
HEADER = ("format", "format_version")
INSTANCE_FIELDS = tuple(spec.name for spec in dataclasses.fields(Instance))
ARRAYS = INSTANCE_FIELDS[:3]


def read_json(path: PathLike, encoding: str | None = None) -> tuple[dict[str, Any], list[str]]:
    """The object in a JSON file, and any note on its encoding. A repeated key is an error."""
    text, notes = read_text(path, encoding)
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})"
        ) from None
    except RecursionError:
        raise InputError("its lists are nested too deeply") from None
    except ValueError as error:
        raise InputError(str(error)) from None
    if not isinstance(data, dict):
        raise InputError(f"it must hold a JSON object, not a {type(data).__name__}")
    return _with_infinities(data), notes


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:
            raise InputError(f"key {key!r} is given twice")
        data[key] = value
    return data


def _with_infinities(data: dict[str, Any]) -> dict[str, Any]:
    """Undo `json_text`'s spelling of an unlimited cloudlet."""
    for key, value in data.items():
        if isinstance(value, dict):
            _with_infinities(value)
        elif key == "cloudlet_hz" and str(value).lower() in ("inf", "infinity"):
            data[key] = math.inf
    return data


def check_header(data: Mapping[str, Any], name: str, newest: int) -> None:
    """Raise unless `data` is of this format, in a version that can be read."""
    if data.get("format") != name:
        raise InputError(f"it is not a {name} file: its format is {data.get('format')!r}")
    version = data.get("format_version")
    if type(version) is not int or version < 1:
        raise InputError(f"format_version must be a whole number from 1, got {version!r}")
    if version > newest:
        raise InputError(
            f"its format version is {version}, and this mecgym reads up to {newest}: upgrade mecgym"
        )


def check_instance_keys(
    data: Mapping[str, Any], name: str, newest: int, extra: Sequence[str]
) -> None:
    """Check the keys of a file with Instance's field names. A hand-made one needs no header."""
    check_header({"format": name, "format_version": 1, **data}, name, newest)
    check_keywords("key", data, [*INSTANCE_FIELDS, *extra, *HEADER])
    for key in ARRAYS:
        if key not in data:
            raise InputError(f"key {key!r} is missing; {', '.join(ARRAYS)} are all needed")


def with_overrides(
    instances: list[Any], options: ReadOptions, stated: Collection[str], used: Sequence[str] = ()
) -> Loaded:
    """Instances from a file that states constants, which an override changes and an id does not."""
    example, world = instances[0], world_of(instances[0])
    constants = options.resolve(world).constants()
    changes = {name: constants[name] for name in options.scenario if name in example.CONSTANTS}
    notes = options.unused([*changes, *used], example)
    if options.env is not None and full_id(options.env) != world.default_id:
        usual = world.scenario_type().constants()
        for name in constants.keys() & set(stated) - changes.keys():
            if constants[name] != usual[name] and np.any(getattr(example, name) != constants[name]):
                notes.append(f"The file's own {name} is used, and not {options.env}'s.")
    return Loaded(changed(instances, changes), None, tuple(sorted(notes)))


def read_instance_json(path: PathLike, options: ReadOptions | None = None) -> Loaded:
    """An object with Instance's field names, and optionally the users' `names`."""
    options = options or ReadOptions()
    with naming(path):
        data, notes = read_json(path, options.encoding)
        check_instance_keys(data, FORMAT, VERSION, ["names"])
        defaults = options.resolve().constants()
        instance = Instance(**defaults | {k: v for k, v in data.items() if k in INSTANCE_FIELDS})
        names = _checked_names(data.get("names"), instance)
        loaded = with_overrides([instance], options, data, ["encoding"])
        return Loaded(loaded.instances, names, (*notes, *loaded.notes))


def save_instance(path: PathLike, instance: Instance, names: Sequence[str] | None = None) -> None:
    """Write an instance as JSON. It reads back exactly."""
    data = {"format": FORMAT, "format_version": VERSION} | instance.to_dict()
    if names is not None:
        data["names"] = _checked_names(names, instance)
    write_atomically(path, json_text(data, indent=None))


def _checked_names(names: Any, instance: Instance) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = isinstance(names, list | tuple) and len(names) == instance.num_users
    if not listed or not all(isinstance(name, str) for name in names):
        raise InputError(f"names must be a list of {instance.num_users} texts, one for each user")
    return tuple(names)
