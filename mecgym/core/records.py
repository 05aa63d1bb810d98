"""The arrays that kernels work on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

NONE = -1
"""No user, job, cloudlet or subcarrier."""

Observation = dict[str, NDArray[Any]]


def record(**fields: Any) -> np.dtype[Any]:
    """An aligned record type, whose fields are attributes both in kernels and in plain Python.

    Python finds a NumPy scalar's own attributes first, so index a field with such a name: "data".
    """
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def writable(value: Any) -> Any:
    """`value`, with a copy in place of each read-only array in it: joblib hands over such ones."""
    if isinstance(value, np.ndarray):
        return value if value.flags.writeable and type(value) is np.ndarray else np.array(value)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*map(writable, value))
    return value
