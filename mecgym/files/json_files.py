"""One instance or stream as JSON."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.atomic import PathLike, write_atomically
from ..core.checks import whole_number
from ..core.errors import InputError, RefusedError
from ..core.output import json_text
from ..envs.registry import spec_of
from ..envs.source import checked_set
from ..envs.spec import AnyInstance
from .read_options import Loaded, ReadOptions
from .stored import (
    check_keys,
    defaults_for,
    fields_of,
    header_for,
    note_unstored_fields,
    spec_in,
    with_overrides,
)
from .text import MAX_STORED_JSON_BYTES, MAX_TEXT_BYTES, naming, read_text, stored_format


def read_json(
    path: PathLike, encoding: str | None = None, most_bytes: int = MAX_TEXT_BYTES
) -> tuple[dict[str, Any], list[str]]:
    """The object in a JSON file, and any note on its encoding. A repeated key is an error."""
    text, notes = read_text(path, encoding, most_bytes)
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


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    data: dict[str, object] = {}
    for key, value in pairs:
        if key in data:
            raise InputError(f"key {key!r} is given twice")
        data[key] = value
    return data


def _with_infinities(data: dict[str, object]) -> dict[str, object]:
    """Undo `json_text`'s spelling of an unlimited cloudlet."""
    for key, value in data.items():
        if isinstance(value, dict):
            _with_infinities(value)
        elif key == "cloudlet_hz":
            data[key] = (
                list(map(_frequency, value)) if isinstance(value, list) else _frequency(value)
            )
    return data


def _frequency(value: object) -> object:
    return math.inf if str(value).lower() in ("inf", "infinity") else value


def read_instance_json(path: PathLike, options: ReadOptions | None = None) -> Loaded:
    """An object with the fields of `Instance` or `Stream`, and optionally the jobs' `names`."""
    options = options or ReadOptions()
    with naming(path):
        most_bytes = MAX_STORED_JSON_BYTES if stored_format(path) == "json" else MAX_TEXT_BYTES
        data, notes = read_json(path, options.encoding, most_bytes)
        problem = spec_in(data)
        extra_keys = ["names"]
        if data.get("frame") == []:  # A stream without jobs must state its number of subcarriers.
            extra_keys.append("num_subcarriers")
        check_keys(data, False, extra_keys)
        if "num_subcarriers" in data and data["gain_to_noise"] == []:
            cloudlets = np.size(data.get("cloudlet_hz", 0))
            subcarriers = whole_number("num_subcarriers", data["num_subcarriers"])
            data["gain_to_noise"] = np.empty((0, cloudlets, subcarriers))
        given = {name: data[name] for name in fields_of(problem) if name in data}
        instance = problem.instance_type(**defaults_for(data, options) | given)
        names = _checked_names(data.get("names"), instance)
        loaded = with_overrides([instance], options, data, ["encoding"])
        return Loaded(loaded.instances, names, (*notes, *loaded.notes))


def save_instance(
    path: PathLike, instance: AnyInstance, names: Sequence[str] | None = None
) -> None:
    """Write an instance or a stream as JSON. It reads back exactly, under any file name."""
    problem = spec_of(checked_set([instance])[0])
    note_unstored_fields([instance])
    fields = {name: x for name, x in instance.to_dict().items() if name in fields_of(problem)}
    data = header_for(problem, False, fields.keys() - {"names"}) | fields  # JSON always had names.
    if instance.gain_to_noise.size == 0:  # An empty list has no shape.
        data["num_subcarriers"] = instance.num_subcarriers
    if names is not None:
        data["names"] = _checked_names(names, instance)
    content = json_text(data, indent=None).encode()
    if len(content) > MAX_STORED_JSON_BYTES:
        raise RefusedError(
            f"as JSON it is {len(content) / 1e6:,.0f} MB, and the limit is "
            f"{MAX_STORED_JSON_BYTES / 1e6:,.0f} MB; save_instances writes it as a smaller NPZ file"
        )
    write_atomically(path, content)


def _checked_names(names: object, instance: AnyInstance) -> tuple[str, ...] | None:
    if names is None:
        return None
    count = len(instance.data_bits)
    if (
        not isinstance(names, list | tuple)
        or len(names) != count
        or not all(isinstance(name, str) for name in names)
    ):
        raise InputError(f"names must be a list of {count} texts, one for each job")
    return tuple(names)
