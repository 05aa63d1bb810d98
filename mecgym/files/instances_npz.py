"""A set of instances of one size as arrays, each with a first axis of instances."""

from collections.abc import Sequence

import numpy as np

from ..core.errors import InputError
from ..core.frozen import Fields
from ..core.records import Arrays
from ..snapshot.allocation import Allocation
from ..snapshot.instance import Instance, check_size
from ..snapshot.spec import SNAPSHOT
from .stored import fields_of
from .text import check_set_bytes, naming

ANSWERS = ("owner", "power_w", "order")
_SHARED = "shares_cycles_per_bit"
"""Says which instances have one cycles_per_bit for all users, if only some of them do."""
EXTRA_KEYS = (*ANSWERS, _SHARED)


def check_set_size(count: int, num_users: int, num_subcarriers: int) -> None:
    """Refuse a set that could not be read back."""
    check_size(num_users, num_subcarriers)
    check_set_bytes(count, 8 * (num_users * (num_subcarriers + 5) + 2 * num_subcarriers + 6))


def check_shapes(shapes: dict[str, tuple[int, ...]]) -> None:
    """Refuse, before anything is loaded, arrays that cannot be a set."""
    if "gain_to_noise" in shapes:
        if len(shape := shapes["gain_to_noise"]) != 3:
            raise InputError(f"gain_to_noise must be (instances, users, subcarriers), got {shape}")
        check_set_size(*shape)
        for key, other in shapes.items():
            if other and other[0] != shape[0]:
                raise InputError(
                    f"{key} must have one row for each of {shape[0]} instances, not {other[0]}"
                )


def unpack(arrays: Arrays, defaults: Fields) -> list[Instance]:
    """The stored instances. A scalar array applies to all of them."""
    given = {name: arrays[name] for name in fields_of(SNAPSHOT) if name in arrays}
    instances = []
    for index in range(len(arrays["gain_to_noise"])):
        row: Fields = {name: array[index] if array.ndim else array for name, array in given.items()}
        if _SHARED in arrays and arrays[_SHARED].ndim and arrays[_SHARED][index]:
            each_user = (defaults | row)["cycles_per_bit"]
            row["cycles_per_bit"] = np.ravel(each_user)[0]
        with naming(f"instance {index}"):
            instances.append(Instance(**defaults | row))
    return instances


def unpack_answers(arrays: Arrays) -> list[Allocation]:
    """The stored allocation of each instance."""
    rows = zip(*(np.atleast_2d(arrays[key]) for key in ANSWERS), strict=True)
    return [Allocation(owner, power_w, order[order != -1]) for owner, power_w, order in rows]


def pack(instances: Sequence[Instance], answers: Sequence[Allocation] | None) -> Arrays:
    """The arrays that store these instances and any answers."""
    check_set_size(len(instances), *instances[0].gain_to_noise.shape)
    columns = {name: [getattr(x, name) for x in instances] for name in fields_of(SNAPSHOT)}
    shared = [np.ndim(value) == 0 for value in columns["cycles_per_bit"]]
    if any(shared) and not all(shared):
        each = [np.broadcast_to(x.cycles_per_bit, x.num_users) for x in instances]
        columns |= {"cycles_per_bit": each, _SHARED: shared}
    arrays = {name: np.array(values) for name, values in columns.items()}
    if answers is not None:
        arrays["order"] = np.full((len(answers), instances[0].num_users), -1)
        for row, answer in zip(arrays["order"], answers, strict=True):
            row[: answer.order.size] = answer.order
        arrays |= {name: np.array([getattr(one, name) for one in answers]) for name in ANSWERS[:2]}
    return arrays
