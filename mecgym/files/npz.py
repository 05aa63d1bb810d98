"""A set of instances or streams as NPZ, optionally with a solver's answers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.atomic import PathLike, atomic_file
from ..core.errors import InputError, note_unused
from ..envs.registry import spec_of
from ..envs.sets import checked_set
from ..online.spec import ONLINE
from ..snapshot.spec import SNAPSHOT
from . import instances_npz, streams_npz
from .archive import read_arrays, shapes_in
from .options import Loaded, ReadOptions
from .stored import audited_savings, check_keys, defaults_for, header_for, spec_in, with_overrides
from .text import naming

_LAYOUTS: dict[str, Any] = {SNAPSHOT.name: instances_npz, ONLINE.name: streams_npz}


def read_npz(path: PathLike, options: ReadOptions | None = None) -> Loaded:
    """Arrays with the field names of `Instance` or of `Stream`."""
    options = options or ReadOptions()
    with naming(path):
        arrays, layout = _open(path)
        instances = layout.unpack(arrays, defaults_for(arrays, options))
        return with_overrides(instances, options, arrays)


def read_answers(path: PathLike) -> list[Any]:
    """The solver's answers that were saved with a set, one for each instance."""
    with naming(path):
        arrays, layout = _open(path)
        if any(key not in arrays for key in layout.ANSWERS):
            raise InputError("it holds no answers; write it with mecgym dataset --policy NAME")
        return layout.unpack_answers(arrays)


def save_instances(
    path: PathLike, instances: Sequence[Any], answers: Sequence[Any] | None = None, solver: str = ""
) -> None:
    """Write instances or streams of one size as NPZ, with any answers. It reads back exactly."""
    listed = checked_set(instances)
    problem = spec_of(listed[0])
    arrays = header_for(problem, True, {key for one in listed for key in one.fields_in_use()})
    if answers is None:
        note_unused(["solver"] * bool(solver), "without answers")
    else:
        arrays |= {"saving_j": audited_savings(listed, answers), "solver": solver}
    arrays |= _LAYOUTS[problem.name].pack(listed, answers)
    with atomic_file(path) as file:
        np.savez(file, **arrays)


def _open(path: PathLike) -> tuple[dict[str, Any], Any]:
    shapes = shapes_in(path)
    layout = _LAYOUTS[spec_in(shapes).name]
    layout.check_shapes(shapes)
    arrays = read_arrays(path)
    check_keys(arrays, True, [*layout.EXTRA_KEYS, "saving_j", "solver"])
    return arrays, layout
