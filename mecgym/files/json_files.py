"""One instance or stream as JSON."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.atomic import PathLike, write_atomically
from ..core.checks import whole_number
from ..core.errors import InputError
from ..core.output import json_text
from ..envs.registry import spec_of
from ..envs.sets import checked_set
from .options import Loaded, ReadOptions
from .stored import check_keys, defaults_for, fields_of, header_for, spec_in, with_overrides
from .text import naming, read_text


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
        elif key == "cloudlet_hz":
            data[key] = (
                list(map(_frequency, value)) if isinstance(value, list) else _frequency(value)
            )
    return data


def _frequency(value: Any) -> Any:
    return math.inf if str(value).lower() in ("inf", "infinity") else value


def read_instance_json(path: PathLike, options: ReadOptions | None = None) -> Loaded:
    """An object with the fields of `Instance` or `Stream`, and optionally the jobs' `names`."""
    options = options or ReadOptions()
    with naming(path):
        data, notes = read_json(path, options.encoding)
        problem = spec_in(data)
        check_keys(data, False, ["names", *["num_subcarriers"] * (data.get("frame") == [])])
        if "num_subcarriers" in data and data["gain_to_noise"] == []:
            shape = (
                np.size(data.get("cloudlet_hz", 0)),
                whole_number("num_subcarriers", data["num_subcarriers"]),
            )
            data["gain_to_noise"] = np.empty((0, *shape))
        given = {name: data[name] for name in fields_of(problem) if name in data}
        instance = problem.instance_type(**defaults_for(data, options) | given)
        names = _checked_names(data.get("names"), instance)
        loaded = with_overrides([instance], options, data, ["encoding"])
        return Loaded(loaded.instances, names, (*notes, *loaded.notes))


def save_instance(path: PathLike, instance: Any, names: Sequence[str] | None = None) -> None:
    """Write an instance or a stream as JSON. It reads back exactly."""
    problem, fields = spec_of(checked_set([instance])[0]), instance.to_dict()
    data = header_for(problem, False, fields.keys() - {"names"}) | fields  # JSON always had names.
    if instance.gain_to_noise.size == 0:  # An empty list has no shape.
        data["num_subcarriers"] = instance.num_subcarriers
    if names is not None:
        data["names"] = _checked_names(names, instance)
    write_atomically(path, json_text(data, indent=None))


def _checked_names(names: Any, instance: Any) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = isinstance(names, list | tuple) and len(names) == len(instance.data_bits)
    if not listed or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"names must be a list of {len(instance.data_bits)} texts, one for each job"
        )
    return tuple(names)
