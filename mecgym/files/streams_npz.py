"""A set of streams as arrays. Their jobs are laid end to end, and `num_jobs` divides them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.checks import index_array
from ..core.errors import InputError
from ..core.frozen import Fields
from ..core.records import Arrays
from ..online.schedule import Schedule
from ..online.spec import ONLINE
from ..online.stream import OPTIONAL_PER_JOB, PER_JOB, Stream
from .stored import fields_of
from .text import MAX_ARRAY_BYTES, check_bytes, check_set_bytes, naming

_PER_JOB = (*PER_JOB, *OPTIONAL_PER_JOB)
ANSWERS = ("cloudlet", "power_w", "start_s")
EXTRA_KEYS = (*ANSWERS, "num_jobs", *(f"has_{name}" for name in OPTIONAL_PER_JOB))
"""The keys such as `has_names` say which streams use an optional field, if only some do."""


def check_shapes(shapes: dict[str, tuple[int, ...]]) -> None:
    """Refuse, before anything is loaded, arrays that cannot be a set."""
    if len(shape := shapes.get("gain_to_noise", (0, 0, 0))) != 3:
        raise InputError(f"gain_to_noise must be (jobs, cloudlets, subcarriers), got {shape}")
    check_set_bytes(math.prod(shapes.get("num_jobs", ())), 0)


def unpack(arrays: Arrays, defaults: Fields) -> list[Stream]:
    """The stored streams. A scalar applies to all, and without `num_jobs` there is only one."""
    given = {name: arrays[name] for name in fields_of(ONLINE) if name in arrays}
    spans = _spans(arrays)
    streams = []
    if "num_jobs" in arrays:
        for name, array in given.items():
            wanted = spans[-1].stop if name in _PER_JOB else len(spans)
            if array.ndim and len(array) != wanted:
                raise InputError(
                    f"{name} must have {wanted} rows, as num_jobs says, not {len(array)}"
                )
    for key in (key for key in arrays if key.startswith("has_")):
        if arrays[key].shape != (len(spans),):
            raise InputError(f"{key} must have one value for each of {len(spans)} streams")
    for index, span in enumerate(spans):
        fields = {}
        for name, array in given.items():
            if f"has_{name}" in arrays and not arrays[f"has_{name}"][index]:
                continue
            part = span if name in _PER_JOB else index
            value = array[part] if array.ndim and "num_jobs" in arrays else array
            fields[name] = value.item() if value.ndim == 0 else value
        if fields.get("recorded_at_s") != fields.get("recorded_at_s"):  # NaN: not from a trace.
            del fields["recorded_at_s"]
        with naming(f"stream {index}"):
            streams.append(Stream(**defaults | fields))
    return streams


def unpack_answers(arrays: Arrays) -> list[Schedule]:
    """The stored schedule of each stream."""
    return [
        Schedule(*(np.atleast_1d(arrays[key])[span] for key in ANSWERS)) for span in _spans(arrays)
    ]


def pack(streams: Sequence[Stream], answers: Sequence[Schedule] | None) -> Arrays:
    """The arrays that store these streams and any answers."""
    arrays = {"num_jobs": np.array([stream.num_jobs for stream in streams])}
    in_use = {name for stream in streams for name in stream.fields_in_use()}
    for name in (name for name in fields_of(ONLINE) if name in in_use):
        given = [getattr(stream, name) is not None for stream in streams]
        if name in OPTIONAL_PER_JOB and not all(given):
            arrays[f"has_{name}"] = np.array(given)
        values = [_stored_value(stream, name) for stream in streams]
        if name in Stream.LABELS:
            _check_texts(name, [text for texts in values for text in texts])
            values = [np.array(texts, str) for texts in values]
        arrays[name] = np.concatenate(values) if name in _PER_JOB else np.array(values)
    if answers is not None:
        filled = [answer for answer in answers if answer.cloudlet.size] or answers[:1]
        arrays |= {key: np.concatenate([getattr(one, key) for one in filled]) for key in ANSWERS}
    return arrays


def _check_texts(name: str, texts: list[str]) -> None:
    """NumPy pads every text to the longest with NULs, and strips them all when it reads one."""
    longest = max(map(len, texts), default=0)
    check_bytes(f"the array of {name}", 4 * longest * len(texts), MAX_ARRAY_BYTES)
    for text in texts:
        if text.endswith("\0"):
            raise InputError(f"{name}: {text!r} ends in a NUL character, which NPZ cannot store")


def _stored_value(stream: Stream, name: str) -> Any:
    """A field's value, with a filler in place of None."""
    if (value := getattr(stream, name)) is not None:
        return value
    filler = "" if name in Stream.LABELS else math.nan
    return [filler] * stream.num_jobs if name in _PER_JOB else filler


def _spans(arrays: Arrays) -> list[slice]:
    counts = index_array("num_jobs", arrays.get("num_jobs", [arrays["frame"].size]), minimum=0)
    return [slice(end - count, end) for count, end in zip(counts, counts.cumsum(), strict=True)]
