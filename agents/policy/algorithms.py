"""Algorithms in the style of Stable-Baselines3: their arguments, and how a model is made."""

import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, cast

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.buffers import BaseBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv

from mecgym import InputError
from mecgym.core.checks import unknown_name
from mecgym.envs.spec import AnyEnv

from .imports import (
    find_class,
    import_object,
    is_import_path,
    name_of,
    names_users_code,
    paths_in,
    with_options,
)
from .names import split_spec

ALGORITHMS: dict[str, type[BaseAlgorithm]] = {
    "ppo": PPO,
    "maskable_ppo": MaskablePPO,
    "dqn": DQN,
    "sac": SAC,
    "a2c": A2C,
    "td3": TD3,
    "ddpg": DDPG,
}
ACTIVATIONS = ("Tanh", "ReLU", "LeakyReLU", "ELU", "GELU", "SiLU", "Mish")

SET_BY_A_RUN = (
    *("self", "env", "seed", "device", "verbose", "tensorboard_log", "_init_setup_model"),
    *("policy_kwargs", "stats_window_size", "monitor_wrapper", "support_multi_env"),
    *("supported_action_spaces", "observation_space", "action_space", "lr_schedule"),
)
_BASES: dict[str, type] = {  # A class under any other name must be a torch module.
    "policy": BasePolicy,
    "features_extractor_class": BaseFeaturesExtractor,
    "optimizer_class": torch.optim.Optimizer,
    "replay_buffer_class": BaseBuffer,
    "rollout_buffer_class": BaseBuffer,
}


def algorithm_class(name: str) -> type[BaseAlgorithm]:
    """The class of a key of `ALGORITHMS`, or of `module:Class`."""
    if ":" in name:
        return find_class(name, BaseAlgorithm, "algo")  # type: ignore[type-abstract]
    if name not in ALGORITHMS:
        raise InputError(unknown_name("algorithm", name, ALGORITHMS))
    return ALGORITHMS[name]


def policy_class(
    algorithm: type[BaseAlgorithm], name: str | None, dict_observations: bool = False
) -> type[BasePolicy]:
    """The class of `module:Class` or of one of the algorithm's aliases; by default its MLP."""
    aliases = algorithm.policy_aliases
    if name is not None and ":" in name:
        return find_class(name, BasePolicy, "policy")  # type: ignore[type-abstract]
    usual = "MultiInput" if dict_observations else "Mlp"
    name = name or next((alias for alias in aliases if alias.startswith(usual)), f"{usual}Policy")
    if name not in aliases:
        raise InputError(unknown_name(f"policy of {algorithm.__name__}", name, aliases))
    return aliases[name]


def find_callback(spec: str) -> Callable[[], BaseCallback]:
    """What makes the callback of `module:Class,option=value`. The name may be an instance's too."""
    path, options = split_spec(spec)
    found = import_object(path, "callback") if is_import_path(path) else None
    if isinstance(found, BaseCallback) and not options:
        return lambda: found
    kind = found.func if isinstance(found, functools.partial) else found
    if not isinstance(kind, type) or not issubclass(kind, BaseCallback):
        raise InputError(
            "each of callbacks must be a BaseCallback, a subclass of that, or its name as "
            f"module:Class, and {path} is none"
        )
    return with_options(cast(Callable[..., BaseCallback], found), spec, "callback", ())


def parameters_of(kind: type) -> dict[str, inspect.Parameter]:
    """The parameters that a user may set, including those that `**kwargs` passes to a base."""
    found: dict[str, inspect.Parameter] = {}
    for base in kind.__mro__:
        if "__init__" not in vars(base):
            continue
        own = inspect.signature(vars(base)["__init__"]).parameters.values()
        for one in own:
            if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
                found.setdefault(one.name, one)
        if not any(one.kind is one.VAR_KEYWORD for one in own):
            break
    return {name: one for name, one in found.items() if name not in SET_BY_A_RUN}


def takes_masks(algorithm: type[BaseAlgorithm]) -> bool:
    """Whether its policies are told which actions are legal."""
    return "action_masks" in inspect.signature(algorithm.predict).parameters


def has_users_network(name: str, arguments: Mapping[str, Any]) -> bool:
    """Whether the policy, or a part of it such as its features extractor, is the user's class."""
    policy = policy_class(algorithm_class(name), arguments.get("policy"))
    parts = [
        value
        for key, value in arguments.items()
        if issubclass(_BASES.get(key, torch.nn.Module), torch.nn.Module)
    ]
    return names_users_code([name_of(policy), parts])


def new_model(
    name: str, env: AnyEnv | VecEnv, arguments: Mapping[str, Any], **of_the_run: Any
) -> BaseAlgorithm:
    """A model with random weights. Each argument goes to the algorithm, or else to its policy."""
    algorithm = algorithm_class(name)
    values = {key: _resolved(key, value) for key, value in arguments.items() if key != "policy"}
    if "action_noise" in values and isinstance(env.action_space, gym.spaces.Box):
        zeros = np.zeros(env.action_space.shape)
        values["action_noise"] = NormalActionNoise(zeros, zeros + values["action_noise"])
    dict_observations = isinstance(env.observation_space, gym.spaces.Dict)
    policy = policy_class(algorithm, arguments.get("policy"), dict_observations)
    own = {key: values.pop(key) for key in parameters_of(algorithm) if key in values}
    if values:  # Whatever the algorithm does not take is left for its policy.
        own["policy_kwargs"] = values
    return algorithm(policy, env, **own, **of_the_run)


def model_for_playing(name: str, env: AnyEnv, arguments: Mapping[str, object]) -> BaseAlgorithm:
    """`new_model` on the CPU, with the smallest replay or rollout buffer."""
    taken = parameters_of(algorithm_class(name))
    small = {"buffer_size": 1} if "buffer_size" in taken else {"n_steps": 2}
    small = {key: value for key, value in small.items() if key in taken}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # A minibatch is larger than that buffer.
        return new_model(name, env, {**arguments, **small}, device="cpu")


def _resolved(key: str, value: object) -> Any:
    """`value`, with the classes in place of their names."""
    if isinstance(value, dict):
        return {inner: _resolved(inner, one) for inner, one in value.items()}
    if isinstance(value, list):
        return [_resolved(key, one) for one in value]
    if key in _BASES or any(paths_in(value)):
        return find_class(str(value), _BASES.get(key, torch.nn.Module), key)
    if key == "activation_fn":
        if value not in ACTIVATIONS:
            raise InputError(unknown_name(key, value, ACTIVATIONS))
        return getattr(torch.nn, str(value))
    return value
