"""A set of instances of one size as NPZ, optionally with a solver's answers."""

import contextlib
import math
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ..core.atomic import PathLike, atomic_file
from ..core.errors import InputError, note_unused
from ..sets import checked_set
from ..snapshot.allocation import Allocation
from ..snapshot.instance import Instance, check_size
from ..worlds import SNAPSHOT, audit
from .json_files import HEADER, INSTANCE_FIELDS, check_instance_keys, with_overrides
from .options import Loaded, ReadOptions
from .text import MAX_ARRAY_BYTES, check_bytes, check_set_bytes, naming

FORMAT, VERSION = "mecgym-instances", 1
ANSWERS = ("owner", "power_w", "order", "saving_j", "solver")


@contextlib.contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn the many complaints of NumPy, SciPy and zipfile about a damaged file into ours."""
    try:
        yield
    except (InputError, FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except (
        *(ValueError, TypeError, LookupError, EOFError, OSError, RuntimeError, SyntaxError),
        *(zipfile.BadZipFile, zlib.error, TokenError),
    ) as error:
        raise InputError(f"it is damaged, or is not {kind} ({error})") from error


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type that an .npy stream claims, before anything is loaded."""
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded; save plain arrays")
    return shape, dtype


def check_set_size(count: int, num_users: int, num_subcarriers: int) -> None:
    """Refuse a set that could not be read back."""
    check_size(num_users, num_subcarriers)
    numbers = num_users * (num_subcarriers + 5) + 2 * num_subcarriers + 6
    check_set_bytes(count, 8 * numbers)


def _read_arrays(path: PathLike) -> dict[str, Any]:
    with parsing("an NPZ file"), zipfile.ZipFile(path) as archive:
        size = 0
        for member in archive.namelist():
            with archive.open(member) as file:
                shape, dtype = npy_header(file)
            size += math.prod(shape) * max(dtype.itemsize, 8)
            if member == "gain_to_noise.npy":
                if len(shape) != 3:
                    raise InputError(
                        f"gain_to_noise must be (instances, users, subcarriers), got {shape}"
                    )
                check_set_size(*shape)
        check_bytes("its content", size, MAX_ARRAY_BYTES)
        arrays = {}
        for member in archive.namelist():
            with archive.open(member) as file:
                arrays[member.removesuffix(".npy")] = npy.read_array(file, allow_pickle=False)
    header = {key: arrays[key].tolist() for key in HEADER if key in arrays}
    check_instance_keys(arrays | header, FORMAT, VERSION, ANSWERS)
    count = len(arrays["gain_to_noise"])
    for key, array in arrays.items():
        if array.ndim and len(array) != count:
            raise InputError(
                f"{key} must have one row for each of {count} instances, not {len(array)}"
            )
    return arrays


def read_npz(path: PathLike, options: ReadOptions | None = None) -> Loaded:
    """Arrays with Instance's field names, each with a first axis of instances, or else a scalar."""
    options = options or ReadOptions()
    with naming(path):
        arrays, instances = _read_arrays(path), []
        defaults = options.resolve().constants()
        given = {name: arrays[name] for name in INSTANCE_FIELDS if name in arrays}
        for index in range(len(arrays["gain_to_noise"])):
            row = {name: array[index] if array.ndim else array for name, array in given.items()}
            with naming(f"instance {index}"):
                instances.append(Instance(**defaults | row))
        return with_overrides(instances, options, given)


def read_answers(path: PathLike) -> list[Allocation]:
    """The solver's answers that were saved with a set, one for each instance."""
    with naming(path):
        arrays = _read_arrays(path)
        if any(key not in arrays or arrays[key].ndim != 2 for key in ANSWERS[:3]):
            raise InputError("it holds no answers; write it with mecgym dataset --policy NAME")
        rows = zip(arrays["owner"], arrays["power_w"], arrays["order"], strict=True)
        return [Allocation(owner, power_w, order[order != -1]) for owner, power_w, order in rows]


def save_instances(
    path: PathLike,
    instances: Sequence[Instance],
    answers: Sequence[Allocation] | None = None,
    solver: str = "",
) -> None:
    """Write instances of one size as NPZ, with any solver's answers. It reads back exactly."""
    listed = checked_set(instances, SNAPSHOT)
    check_set_size(len(listed), *listed[0].gain_to_noise.shape)
    arrays: dict[str, Any] = {"format": FORMAT, "format_version": VERSION}
    for name in INSTANCE_FIELDS:
        arrays[name] = np.array([getattr(instance, name) for instance in listed])
    if answers is not None:
        arrays |= _answer_arrays(listed, answers) | {"solver": solver}
    else:
        note_unused(["solver"] * bool(solver), "without answers")
    with atomic_file(path) as file:
        np.savez(file, **arrays)


def _answer_arrays(
    instances: list[Instance], answers: Sequence[Allocation]
) -> dict[str, NDArray[Any]]:
    if len(answers) != len(instances):
        raise InputError(f"answers must be {len(instances)}, one per instance, got {len(answers)}")
    order, saving_j = np.full((len(answers), instances[0].num_users), -1), np.zeros(len(answers))
    for index, (instance, answer) in enumerate(zip(instances, answers, strict=True)):
        report = audit(instance, answer)
        if not report.feasible:
            raise InputError(f"answer {index} breaks a constraint: {report.violations[0]}")
        order[index, : answer.order.size], saving_j[index] = answer.order, report.saving_j
    return {
        "owner": np.array([answer.owner for answer in answers]),
        "power_w": np.array([answer.power_w for answer in answers]),
        "order": order,
        "saving_j": saving_j,
    }
