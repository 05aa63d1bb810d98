"""A policy of Stable-Baselines3's kind, stored as safetensors and JSON, and played in batches."""

import dataclasses
import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy

from mecgym import InputError, RefusedError
from mecgym.core.atomic import PathLike, write_atomically
from mecgym.core.checks import truth_value, whole_number
from mecgym.core.output import json_text
from mecgym.core.waiting import WORK_CLOCK
from mecgym.envs.registry import env_class, id_of, spec_of
from mecgym.envs.source import checked_set
from mecgym.envs.spec import AnyEnv, AnyInstance
from mecgym.files.json_files import read_json
from mecgym.files.stored import HEADER, check_header
from mecgym.files.text import naming

from .algorithms import ALGORITHMS, algorithm_class, model_for_playing, takes_masks
from .base import Actor, Result, rule_fields
from .episodes import ActorPolicy
from .global_random import forked_random_numbers
from .imports import paths_in, require_imported
from .models import Model, player_of
from .network import torch_settings
from .scored_env import seed_of
from .storage import agent_files, read_tensors, restore_weights, write_tensors
from .wrapped_envs import WrappedEnvs, Wrapper, find_wrapper, wrapped

if TYPE_CHECKING:
    from mecgym.envs.vector import NativeVectorEnv

__all__ = ["ALGORITHMS", "Architecture", "StockPolicy", "is_stock", "load_stock", "save_stock"]

STOCK_FORMAT = "mecgym-stock-policy"
STOCK_VERSION = 3
ALGORITHMS_OF_VERSION_1 = ("ppo", "maskable_ppo", "dqn", "sac")

_ADDED_IN_VERSION = {2: ("arguments", "wrappers"), 3: ("fixed_power",)}
_BATCH_NUMBERS = 20_000_000  # The most channel gains that are played side by side.


@dataclass(frozen=True)
class Architecture:
    """All that is needed to build a stock policy's network again.

    Attributes:
        algorithm: A key of `ALGORITHMS`, or `module:Class`.
        env: The id that it was trained on.
        sizes: The arguments of that env that shape its spaces.
        net_arch: The widths of the hidden layers, or None for the library's default.
        activation_fn: A class of `torch.nn` or `module:Class`, or None for the library's default.
        arguments: Any other arguments of the algorithm or of its policy that may shape the network.
        wrappers: The names of the env's wrappers, innermost first.
        fixed_power: Whether that env had the paper's power rule.
    """

    algorithm: str
    env: str
    sizes: dict[str, int]
    net_arch: list[int] | dict[str, list[int]] | None = None
    activation_fn: str | None = None
    arguments: dict[str, Any] = field(default_factory=dict)
    wrappers: list[str] = field(default_factory=list)
    fixed_power: bool = False

    def __post_init__(self) -> None:
        truth_value("fixed_power", self.fixed_power)
        algorithm_class(self.algorithm)
        parts = self.net_arch.values() if isinstance(self.net_arch, dict) else [self.net_arch or []]
        for widths in parts:
            if not isinstance(widths, list | tuple):
                raise InputError(f"net_arch must be a list of widths, got {self.net_arch!r}")
            for width in widths:
                whole_number("each width of net_arch", width)

    @property
    def masks(self) -> bool:
        """Whether the policy is told which actions are legal."""
        return takes_masks(algorithm_class(self.algorithm))

    @property
    def version(self) -> int:
        """The oldest version of the format that can hold it."""
        if self.fixed_power:
            return 3
        simple = not isinstance(self.net_arch, dict) and ":" not in (self.activation_fn or "")
        known = self.algorithm in ALGORITHMS_OF_VERSION_1
        return 1 if simple and known and not self.arguments and not self.wrappers else 2

    def build(self) -> BaseAlgorithm:
        """A model with random weights, for playing."""
        env = env_class(self.env)(preset=self.env, **self.sizes, **rule_fields(self.fixed_power))
        shape = {"net_arch": self.net_arch, "activation_fn": self.activation_fn}
        arguments = {name: value for name, value in shape.items() if value is not None}
        env = wrapped(env, map(find_wrapper, self.wrappers))
        return model_for_playing(self.algorithm, env, arguments | self.arguments)


def save_stock(architecture: Architecture, network: torch.nn.Module, folder: Path) -> None:
    """Write agent.json and agent.safetensors. The latter is the SB3 policy's `state_dict`."""
    header = {"format": STOCK_FORMAT, "format_version": architecture.version}
    fields = dataclasses.asdict(architecture)
    for later in range(architecture.version + 1, STOCK_VERSION + 1):
        fields = {name: fields[name] for name in fields if name not in _ADDED_IN_VERSION[later]}
    write_atomically(folder / "agent.json", json_text(header | fields))
    write_tensors(folder / "agent.safetensors", network.state_dict())


def load_stock(path: PathLike) -> tuple[Architecture, BasePolicy]:
    """The architecture and the SB3 policy in a run folder, or in the pair of files of `path`."""
    architecture, model = _load_model(path)
    return architecture, model.policy


def _load_model(path: PathLike) -> tuple[Architecture, BaseAlgorithm]:
    described, weights = agent_files(path)
    with naming(described):
        description, _ = read_json(described)
        check_header(description, STOCK_FORMAT, STOCK_VERSION)
        require_imported(paths_in(description))
        try:
            architecture = Architecture(**{k: v for k, v in description.items() if k not in HEADER})
            with torch_settings(), forked_random_numbers():
                model = architecture.build()
        except (AssertionError, AttributeError, TypeError) as error:
            raise InputError(f"it is damaged, or its classes have changed: {error}") from error
    with naming(weights):
        restore_weights(model.policy, read_tensors(weights)[0])
    return architecture, model


def is_stock(path: PathLike) -> bool:
    """Whether this is the path of a stock policy. It is not if it cannot be read."""
    try:
        return read_json(agent_files(path)[0])[0].get("format") == STOCK_FORMAT
    except (InputError, OSError, TypeError):
        return False


class StockPolicy(ActorPolicy):
    """Plays the likeliest actions in the kind of env that it was trained on, whatever the id.

    Args:
        agent: A path, or an architecture and its model.
    """

    batched = True

    def __init__(self, agent: PathLike | tuple[Architecture, BaseAlgorithm]) -> None:
        self.architecture, model = agent if isinstance(agent, tuple) else _load_model(agent)
        self._player = player_of(model)
        self._wrappers = [find_wrapper(name) for name in self.architecture.wrappers]
        super().__init__(Model(self._player, fixed_power=self.architecture.fixed_power))

    def wrappers(self) -> list[Wrapper]:
        """The wrappers that it was trained behind."""
        return self._wrappers

    def users_code(self) -> list[object]:
        """All that its architecture names."""
        return list(paths_in(dataclasses.asdict(self.architecture)))

    def start(self, env: AnyEnv) -> Actor | None:
        """An actor, or None in a native env if the policy was trained on a variant of it."""
        same_space = env.observation_space == self.network.observation_space
        native: Any = env.unwrapped
        if native.has_native_actions and not same_space:
            return None
        return super().start(env)

    def acts_in(self, env: AnyEnv) -> bool:
        """A policy that was trained behind wrappers acts only in an env that has them all."""
        present = set()
        inner: Any = env
        while isinstance(inner, gym.Wrapper):
            present.add(type(inner))
            inner = inner.env
        needed = {getattr(wrapper, "func", wrapper) for wrapper in self._wrappers}
        same_kind = env_class(id_of(inner)) is env_class(self.architecture.env)
        if same_kind and not inner.has_native_actions and not needed <= present:
            names = ", ".join(self.architecture.wrappers)
            raise InputError(f"{self.label} was trained behind {names}: wrap the env likewise")
        return not needed or (same_kind and needed <= present)

    def plays_variant(self, example: AnyInstance) -> bool:
        """Whether it was trained on a ranked or a per-job env."""
        return not env_class(self.architecture.env).has_native_actions

    def solve_all(self, instances: Sequence[AnyInstance]) -> list[Result]:
        """Play the instances of each size side by side."""
        instances = checked_set(instances, one_size=False)
        trained_on = self.architecture.env
        by_size: dict[tuple[int, ...], list[int]] = {}
        for index, instance in enumerate(instances):
            if spec_of(instance) is not spec_of(trained_on):
                raise InputError(
                    f"this agent was trained on the other problem, on {trained_on}; "
                    "give the env id that it was trained on"
                )
            by_size.setdefault(tuple(instance.sizes.values()), []).append(index)
        results: dict[int, Result] = {}
        for indices in by_size.values():
            largest = max(instances[index].gain_to_noise.size for index in indices)
            most = max(1, _BATCH_NUMBERS // max(largest, 1))
            for batch in (indices[at : at + most] for at in range(0, len(indices), most)):
                with torch_settings(), forked_random_numbers(seed_of(instances[batch[0]])):
                    played = self._play_batch([instances[index] for index in batch])
                results.update(zip(batch, played, strict=True))
        return [results[index] for index in range(len(instances))]

    def _play_batch(self, instances: list[AnyInstance]) -> list[Result]:
        envs = self._envs_for(instances)
        options: dict[str, object] = {"instance": instances}
        if self.scenario is not None and "drawn_from" in envs.get_attr("reset_options")[0]:
            options["drawn_from"] = self.scenario
        # A wrapper's random numbers follow from its instance, whatever else is in the batch.
        seeds = list(map(seed_of, instances)) if isinstance(envs, WrappedEnvs) else 0
        observation, _ = envs.reset(seed=seeds, options=options)
        takes = inspect.signature(self._player.predict).parameters
        running = np.ones(len(instances), bool)
        masked = np.zeros(len(instances), bool)
        cut_short = np.zeros(len(instances), bool)
        returns = np.zeros(len(instances))
        answers: dict[int, object] = {}
        seconds = 0.0
        memory = None
        while running.any():  # What an env does after its end is ignored.
            started = WORK_CLOCK.now()
            given = {"state": memory, "episode_start": np.full(len(instances), memory is None)}
            given = {name: value for name, value in given.items() if name in takes}
            if "action_masks" in takes:
                given["action_masks"] = envs.action_masks()
            actions, memory = self._player.predict(observation, deterministic=True, **given)
            seconds += WORK_CLOCK.now() - started
            observation, rewards, terminated, truncated, info = envs.step(actions)
            returns += rewards * running
            masked |= running & info.get("illegal_action", False)
            for index in np.flatnonzero(running & (terminated | truncated)).tolist():
                answers[index] = envs.allocation_at(index)
                running[index] = False
                cut_short[index] = not terminated[index]
        results = [
            Result(
                answers[at],
                seconds / len(answers),
                bool(masked[at]),
                total_reward=returns[at],
                truncated=bool(cut_short[at]),
            )
            for at in range(len(answers))
        ]
        if not isinstance(envs, WrappedEnvs):
            return results
        return [env.completed(result) for env, result in zip(envs.envs, results, strict=True)]

    def _envs_for(self, instances: list[AnyInstance]) -> "WrappedEnvs | NativeVectorEnv":
        """A vector env for these instances, which must have the spaces of the network."""
        env_id = self.architecture.env
        trained = self.architecture.sizes
        sizes = instances[0].sizes
        shown = {name: size for name, size in trained.items() if name not in sizes}
        shown |= rule_fields(self.fixed_power)
        envs: WrappedEnvs | NativeVectorEnv
        if self._wrappers or self.keeps_infos:
            singles = [
                self._wrapped_env(env_id, self.fields_for(instance) | shown, seed_of(instance))
                for instance in instances
            ]
            native_actions = env_class(env_id).has_native_actions  # Only those can be illegal.
            envs = WrappedEnvs(singles, native_actions)
        else:
            kind = env_class(env_id, vector=True)
            envs = kind(len(instances), instances=instances, preset=env_id, **shown)
        spaces = envs.single_observation_space, envs.single_action_space
        if spaces != (self.network.observation_space, self.network.action_space):
            wanted = ", ".join(f"{name}={trained[name]}" for name in sizes)
            found = ", ".join(f"{name}={size}" for name, size in sizes.items())
            raise RefusedError(f"its network was made for {wanted}, and cannot play {found}")
        return envs
