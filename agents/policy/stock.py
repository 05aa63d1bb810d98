"""A stock Stable-Baselines3 policy, stored as safetensors and JSON, and played in batches."""

import dataclasses
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO, SAC

from mecgym import InputError, RefusedError
from mecgym.core.atomic import PathLike, write_atomically
from mecgym.core.checks import unknown_name, whole_number
from mecgym.core.output import json_text
from mecgym.envs.registry import env_class, spec_of
from mecgym.envs.sets import checked_set
from mecgym.files.json_files import read_json
from mecgym.files.stored import HEADER, check_header
from mecgym.files.text import naming

from .base import Actor, Result
from .episodes import ActorPolicy
from .models import Model
from .network import torch_settings
from .storage import agent_files, read_tensors, restore_weights, write_tensors

STOCK_FORMAT, STOCK_VERSION = "mecgym-stock-policy", 1
ALGORITHMS: dict[str, Any] = {"ppo": PPO, "maskable_ppo": MaskablePPO, "dqn": DQN, "sac": SAC}

_ACTIVATIONS = ("Tanh", "ReLU", "LeakyReLU", "ELU", "GELU", "SiLU", "Mish")
_BATCH_NUMBERS = 20_000_000  # The most channel gains that are played side by side.


@dataclass(frozen=True)
class Architecture:
    """All that is needed to build a stock policy's network again.

    Attributes:
        algorithm: A key of `ALGORITHMS`.
        env: The id that it was trained on.
        sizes: The arguments of that env that shape its spaces.
        net_arch: The widths of the hidden layers, or None for the library's default.
        activation_fn: The name of a class in `torch.nn`, or None for the library's default.
    """

    algorithm: str
    env: str
    sizes: dict[str, int]
    net_arch: list[int] | None = None
    activation_fn: str | None = None

    def __post_init__(self) -> None:
        if self.algorithm not in ALGORITHMS:
            raise InputError(unknown_name("algorithm", self.algorithm, ALGORITHMS))
        if self.activation_fn not in (None, *_ACTIVATIONS):
            raise InputError(unknown_name("activation_fn", self.activation_fn, _ACTIVATIONS))
        if not isinstance(self.net_arch, list | tuple | None):
            raise InputError(f"net_arch must be a list of widths, got {self.net_arch!r}")
        for width in self.net_arch or ():
            whole_number("each width of net_arch", width)

    @property
    def masks(self) -> bool:
        """Whether the policy is told which actions are legal."""
        return self.algorithm == "maskable_ppo"

    @property
    def policy_name(self) -> str:
        """The library's name for the policy's class."""
        return "MultiInputPolicy" if self.masks else "MlpPolicy"

    def policy_kwargs(self) -> dict[str, Any]:
        """The arguments of that class."""
        given: dict[str, Any] = {} if self.net_arch is None else {"net_arch": list(self.net_arch)}
        if self.activation_fn is not None:
            given["activation_fn"] = getattr(torch.nn, self.activation_fn)
        return given

    def build(self) -> Any:
        """A network with random weights."""
        env = env_class(self.env)(preset=self.env, **self.sizes)
        kind = ALGORITHMS[self.algorithm].policy_aliases[self.policy_name]
        return kind(env.observation_space, env.action_space, lambda _: 0.0, **self.policy_kwargs())


def save_stock(architecture: Architecture, network: Any, folder: Path) -> None:
    """Write agent.json and agent.safetensors. The latter is the SB3 policy's `state_dict`."""
    header = {"format": STOCK_FORMAT, "format_version": STOCK_VERSION}
    write_atomically(folder / "agent.json", json_text(header | dataclasses.asdict(architecture)))
    write_tensors(folder / "agent.safetensors", network.state_dict())


def load_stock(path: PathLike) -> tuple[Architecture, Any]:
    """The architecture and the SB3 policy in a run folder, or in the pair of files of `path`."""
    described, weights = agent_files(path)
    with naming(described):
        description, _ = read_json(described)
        check_header(description, STOCK_FORMAT, STOCK_VERSION)
        try:
            architecture = Architecture(**{k: v for k, v in description.items() if k not in HEADER})
            # Loading must not move the caller's random stream.
            with torch.random.fork_rng(devices=[]), torch_settings():
                network = architecture.build()
        except TypeError as error:
            raise InputError(f"it is damaged: {error}") from error
    with naming(weights):
        restore_weights(network, read_tensors(weights)[0])
    return architecture, network


def is_stock(path: Any) -> bool:
    """Whether this is the path of a stock policy. One that cannot be read is taken for none."""
    try:
        return read_json(agent_files(path)[0])[0].get("format") == STOCK_FORMAT
    except (InputError, OSError, TypeError):
        return False


class StockPolicy(ActorPolicy):
    """Plays the likeliest actions in the kind of env that it was trained on, whatever the id."""

    batched = True

    def __init__(self, agent: PathLike | tuple[Architecture, Any]) -> None:
        self.architecture, self.network = agent if isinstance(agent, tuple) else load_stock(agent)
        super().__init__(Model(self.network))

    def start(self, env: Any) -> Actor | None:
        """In an id's own env, a policy for its per-job env has its answer followed."""
        native = env.unwrapped
        if native.has_native_actions and native.observation_space != self.network.observation_space:
            return None
        return super().start(env)

    def solve_all(self, instances: Sequence[Any]) -> list[Result]:
        """Play the instances of each size side by side, in a native vector env."""
        instances, trained_on = checked_set(instances, one_size=False), self.architecture.env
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
                with torch_settings():
                    played = self._play_batch([instances[index] for index in batch])
                results.update(zip(batch, played, strict=True))
        return [results[index] for index in range(len(instances))]

    def _play_batch(self, instances: list[Any]) -> list[Result]:
        envs = self._envs_for(instances)
        observation, _ = envs.reset(seed=0, options={"instance": instances})
        answers: dict[int, Any] = {}
        seconds = 0.0
        while len(answers) < len(instances):  # An env that has ended plays on, and is ignored.
            started = time.perf_counter()
            masks = {"action_masks": envs.action_masks()} if self.architecture.masks else {}
            actions, _ = self.network.predict(observation, deterministic=True, **masks)
            seconds += time.perf_counter() - started
            observation, _, ended, _, _ = envs.step(actions)
            for index in set(np.flatnonzero(ended).tolist()) - answers.keys():
                answers[index] = envs.allocation_at(index)
        return [Result(answers[index], seconds / len(answers)) for index in range(len(answers))]

    def _envs_for(self, instances: list[Any]) -> Any:
        env_id, trained, sizes = self.architecture.env, self.architecture.sizes, instances[0].sizes
        shown = {name: size for name, size in trained.items() if name not in sizes}
        kind = env_class(env_id, vector=True)
        envs = kind(len(instances), instances=instances, preset=env_id, **shown)
        spaces = envs.single_observation_space, envs.single_action_space
        if spaces != (self.network.observation_space, self.network.action_space):
            wanted = ", ".join(f"{name}={trained[name]}" for name in sizes)
            found = ", ".join(f"{name}={size}" for name, size in sizes.items())
            raise RefusedError(f"its network was made for {wanted}, and cannot play {found}")
        return envs
