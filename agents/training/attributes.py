"""The plain attributes of an algorithm or a callback, kept as JSON and tensors and not as a pickle.

A number or a text stands for itself in the JSON. Anything else is a list: its kind, and its parts.
"""

import copy
import functools
import inspect
from collections import deque
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import ConstantSchedule, FloatSchedule, LinearSchedule

from ..policy.algorithms import SET_BY_A_RUN, parameters_of

Tensors = dict[str, torch.Tensor]

_PLAIN = (type(None), bool, int, float, str)
_SEQUENCES: dict[str, Any] = {"list": list, "tuple": tuple, "set": set}
_CODE = (type, functools.partial, ConstantSchedule, FloatSchedule, LinearSchedule)
_LOST = ["lost"]
_NUMBERS = (int, float, np.number, np.ndarray, torch.Tensor)
_OF_THE_EPISODES = (
    *("_last_obs", "_last_original_obs", "_last_episode_starts", "_last_lstm_states"),
    *("ep_info_buffer", "ep_success_buffer"),
)
_OF_THE_NETWORK = ("batch_norm_stats", "batch_norm_stats_target")
_OF_THE_CALL = ("model", "locals", "globals", "parent")


class Attributes(NamedTuple):
    """An object, and those of its attributes that a checkpoint is to keep.

    Attributes:
        owner: The object.
        values: Those attributes.
        at_first: The same, as they were when training began.
    """

    owner: object
    values: dict[str, object]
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


def attributes_of(model: BaseAlgorithm, callbacks: Sequence[BaseCallback]) -> list[Attributes]:
    """Those that the model's `save` would pickle, its policy's numbers, and each callback's."""
    with_state, tensors = model._get_torch_save_params()
    left_out = {name.partition(".")[0] for name in (*with_state, *tensors)}
    left_out |= {*model._excluded_save_params(), *_OF_THE_EPISODES, *_OF_THE_NETWORK}
    not_numbers = [name for name, x in vars(model.policy).items() if not isinstance(x, _NUMBERS)]
    return [
        _all_but(left_out, model),
        _all_but([*not_numbers, "training"], model.policy),  # All its layers share torch's mode.
        *(_all_but(_OF_THE_CALL, callback) for callback in callbacks),
    ]


def _all_but(names: Container[str], owner: object) -> Attributes:
    values = {name: value for name, value in vars(owner).items() if name not in names}
    return Attributes(owner, values, values)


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
