"""The types of the arrays and records that kernels work on."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

NONE = -1
"""No user, job, cloudlet or subcarrier."""

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Uint64s = NDArray[np.uint64]
Flags = NDArray[np.bool_]
Mask = NDArray[np.int8]
Record = np.record
"""One element of an array of a `record` type. Each such type has an alias, such as `JobRecord`."""
Records = NDArray[np.record]
Arrays = dict[str, NDArray[Any]]
"""Named arrays whose element types may differ."""
Observation = Arrays


def record(**fields: DTypeLike) -> np.dtype[Any]:
    """An aligned record type, whose fields are attributes both in kernels and in plain Python.

    In plain Python, a NumPy scalar's own attributes hide fields of the same name. Such a field must
    be read by indexing, as in `user["data"]`.
    """
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def writable(value: Any) -> Any:
    """`value`, with each read-only array in it replaced by a copy.

    joblib passes large arrays to its workers as read-only memory maps, which kernels cannot take.
    """
    if isinstance(value, np.ndarray):
        return value if value.flags.writeable and type(value) is np.ndarray else np.array(value)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*map(writable, value))
    return value
