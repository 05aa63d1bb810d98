"""The plain attributes of an algorithm or a callback, kept as JSON and tensors and not as a pickle.

A number or a text stands for itself in the JSON. Anything else is a list: its kind, and its parts.
"""

import copy
import functools
import inspect
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.utils import ConstantSchedule, FloatSchedule, LinearSchedule

from ..policy.algorithms import SET_BY_A_RUN, parameters_of

Tensors = dict[str, torch.Tensor]

_PLAIN = (type(None), bool, int, float, str)
_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple, "set": set}
_CODE = (type, functools.partial, ConstantSchedule, FloatSchedule, LinearSchedule)
_LOST = ["lost"]


class Attributes(NamedTuple):
    """An object, and those of its attributes that a checkpoint is to keep.

    Attributes:
        owner: The object.
        values: Those attributes.
        at_first: The same, as they were when training began.
    """

    owner: object
    values: Mapping[str, object]
    at_first: Mapping[str, object]

    def encoded(self, tensors: Tensors) -> dict[str, Any]:
        """The values as JSON data. Their arrays are added to `tensors`.

        A value that cannot be kept is marked as lost. That is not so for code or an argument of the
        constructor that training has not replaced, since a resumed run has the same.
        """
        arguments = {*parameters_of(type(self.owner)), *SET_BY_A_RUN}
        saved = {}
        for name, value in self.values.items():
            try:
                saved[name] = _encoded(value, tensors)
            except (TypeError, ValueError, RecursionError):
                is_given = name in arguments or inspect.isroutine(value) or isinstance(value, _CODE)
                if not is_given or value is not self.at_first.get(name):
                    saved[name] = _LOST
        return saved

    def restore(
        self, saved: Mapping[str, Any], tensors: Tensors, device: torch.device
    ) -> list[str]:
        """Give the owner what `encoded` returned. Returns the names that could not be restored."""
        lost = []
        for name, data in saved.items():
            try:
                value = _decoded(data, self.values.get(name), tensors, device)
            except (KeyError, RuntimeError, TypeError, ValueError):
                lost.append(f"{type(self.owner).__name__}.{name}")
            else:
                vars(self.owner)[name] = value
        return lost


def _encoded(value: Any, tensors: Tensors) -> Any:
    """Raises a TypeError for an object of any other kind."""
    value = value.item() if isinstance(value, np.generic) else value
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray | torch.Tensor):
        key = f"attributes/{len(tensors)}"
        if isinstance(value, np.ndarray):
            tensors[key] = torch.from_numpy(value.copy())
            return ["array", key]
        tensors[key] = value.detach().to_dense()
        return ["tensor", key, value.is_cpu]
    if isinstance(value, dict):
        return ["dict", [_encoded(item, tensors) for item in value.items()]]
    if isinstance(value, deque):
        return ["deque", _encoded(list(value), tensors), value.maxlen]
    if type(value) in _SEQUENCES.values():
        return [type(value).__name__, [_encoded(one, tensors) for one in value]]
    if isinstance(value, np.random.Generator):
        return ["generator", _encoded(value.bit_generator.state, tensors)]
    if hasattr(type(value), "load_state_dict"):  # It is a module, an optimizer or a scheduler.
        return ["state_dict", _encoded(value.state_dict(), tensors)]
    raise TypeError(type(value).__name__)


def _decoded(data: Any, present: Any, tensors: Tensors, device: torch.device) -> Any:
    """The saved value. `present` is that in the new object, which is updated if others hold it."""
    decode = functools.partial(_decoded, tensors=tensors, device=device)
    match data:
        case ["array", key]:
            return tensors[key].numpy()
        case ["tensor", key, _] if isinstance(present, torch.Tensor) and present.requires_grad:
            present.data.copy_(tensors[key])  # An optimizer holds it.
            return present
        case ["tensor", key, is_cpu]:
            return tensors[key] if is_cpu else tensors[key].to(device)
        case ["dict", items]:
            present = present if isinstance(present, dict) else {}
            restored = copy.copy(present)  # This keeps the type, such as a defaultdict's.
            restored.clear()
            for _, (key, value) in items:
                key = decode(key, None)
                restored[key] = decode(value, present.get(key))
            return restored
        case ["deque", values, maxlen]:
            return deque(decode(values, None), maxlen)
        case ["list" | "tuple" | "set" as kind, values]:
            matches = isinstance(present, list | tuple) and len(present) == len(values)
            return _SEQUENCES[kind](
                map(decode, values, present if matches else [None] * len(values))
            )
        case ["generator", state] if isinstance(present, np.random.Generator):
            present.bit_generator.state = decode(state, None)
            return present
        case ["state_dict", state] if hasattr(present, "load_state_dict"):
            present.load_state_dict(decode(state, None))
            return present
        case list():
            raise ValueError("it was lost, or the new object has no place for it")
    return data
