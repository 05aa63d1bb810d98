"""A set of instances or streams as NPZ, optionally with a solver's answers."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from ..core.atomic import PathLike, atomic_file
from ..core.errors import InputError, note_unused
from ..core.records import Arrays
from ..envs.registry import spec_of
from ..envs.source import checked_set
from ..envs.spec import AnyAnswer, AnyInstance
from ..online.schedule import Schedule
from ..online.spec import ONLINE
from ..snapshot.allocation import Allocation
from ..snapshot.spec import SNAPSHOT
from . import instances_npz, streams_npz
from .archive import check_content_bytes, read_arrays, shapes_in
from .read_options import Loaded, ReadOptions
from .stored import (
    audited_savings,
    check_keys,
    defaults_for,
    header_for,
    note_unstored_fields,
    spec_in,
    with_overrides,
)
from .text import naming

_LAYOUTS: dict[str, ModuleType] = {SNAPSHOT.name: instances_npz, ONLINE.name: streams_npz}


def read_npz(path: PathLike, options: ReadOptions | None = None) -> Loaded:
    """Arrays with the field names of `Instance` or of `Stream`."""
    options = options or ReadOptions()
    with naming(path):
        arrays, layout = _open(path)
        instances = layout.unpack(arrays, defaults_for(arrays, options))
        return with_overrides(instances, options, arrays)


def read_answers(path: PathLike) -> list[Allocation] | list[Schedule]:
    """The solver's answers that were saved with a set, one for each instance."""
    with naming(path):
        arrays, layout = _open(path)
        if any(key not in arrays for key in layout.ANSWERS):
            raise InputError("it holds no answers; write it with mecgym dataset --policy NAME")
        return layout.unpack_answers(arrays)


def save_instances(
    path: PathLike,
    instances: Sequence[AnyInstance],
    answers: Sequence[AnyAnswer] | None = None,
    solver: str = "",
) -> None:
    """Write instances or streams of one size as NPZ, with any answers.

    The file reads back exactly, under any name. A set that is too large to read is refused.
    """
    listed = checked_set(instances)
    problem = spec_of(listed[0])
    layout = _LAYOUTS[problem.name]
    note_unstored_fields(listed)
    values = header_for(problem, True, {key for one in listed for key in one.fields_in_use()})
    if answers is None:
        if solver:
            note_unused(["solver"], "without answers")
    else:
        values["saving_j"] = audited_savings(listed, answers)
        values["solver"] = "" if solver is None else str(solver)  # NumPy would pickle an object.
    values |= layout.pack(listed, answers)
    arrays: dict[str, Any] = {key: np.asarray(value) for key, value in values.items()}
    layout.check_shapes({key: array.shape for key, array in arrays.items()})
    check_content_bytes("the set", ((array.shape, array.dtype) for array in arrays.values()))
    with atomic_file(path) as file:
        np.savez(file, **arrays)


def _open(path: PathLike) -> tuple[Arrays, ModuleType]:
    shapes = shapes_in(path)
    layout = _LAYOUTS[spec_in(shapes).name]
    layout.check_shapes(shapes)
    arrays = read_arrays(path)
    check_keys(arrays, True, [*layout.EXTRA_KEYS, "saving_j", "solver"])
    return arrays, layout
