"""The wrappers that suit the envs of both problems."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from ..core.errors import InputError
from ..core.records import Observation
from .single import SingleEnv
from .spec import AnyEnv, Info

_LARGEST = float(np.finfo(np.float32).max)  # A Box of a wider span could not be sampled.


class PhysicalUnits(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """The observation is a Dict of named arrays in SI units. The actions stay as they are.

    It wraps the env of any id. Some entries have one value for each discrete action. That value is
    0 for a masked action and for the one that admits nobody, or -1 where it is an index.

    ## Observations of the snapshot
    For each action:

    - `action_mask`, and `saving_j`, which is the reward that the action would give.
    - `user`, and how many `subcarriers` that user would get.
    - `compute_s`, the CPU time that it adds, and `finish_s`, when the queue could then end.

    For each user: `local_energy_j`, `deadline_s`, `cycles`, `data_bits`, `gain_to_noise`, and
    whether it is `admitted`. For each subcarrier: whether it is `free`. For the one cloudlet:
    `backlog_s`, when the queue could end now.

    ## Observations of the online problem
    Times count from the start of the current frame, and nothing depends on a later frame. For each
    action:

    - `action_mask`, and `saving_j`, which is the reward that the action would give.
    - `cloudlet`, and `subcarrier_frames`: subcarriers times frames of the job's upload.
    - `start_s`, `compute_s` and `finish_s`: the job's run on the CPU.

    For the current job, or in the native env for each row: `local_cost_j`, `local_energy_j`,
    `deadline_s`, `cycles`, `data_bits` and `gain_to_noise`.

    For each cloudlet: `backlog_s`, `cloudlet_hz`, `jobs_per_s` (over about the last 12 frames), and
    `held_s`, which is how long each of its subcarriers is still held.

    For the stream: `time_left_s` and `frame_s`, and `mean_local_cost_j` of the jobs so far.

    ## Training on it
    The entries differ by many orders of magnitude, and some have the shape `()`, which
    Stable-Baselines3 does not take. Put Gymnasium's `FlattenObservation` around this wrapper, and
    `VecNormalize` around the vector env.
    """

    def __init__(self, env: AnyEnv) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        native = env.unwrapped
        if not isinstance(native, SingleEnv) or env.action_space != native.action_space:
            raise InputError("PhysicalUnits must wrap a mecgym env whose actions are unchanged")

    @property
    def observation_space(self) -> gym.Space[Any]:
        """The Dict space. It is built on first use, so that wrapping a fork costs little."""
        if self._observation_space is None:
            example = self.observe()
            self._observation_space = gym.spaces.Dict({key: _box(key, example) for key in example})
        return self._observation_space

    @observation_space.setter
    def observation_space(self, space: gym.Space[Any]) -> None:
        self._observation_space = space

    def reset(self, **kwargs: Any) -> tuple[Observation, Info]:
        """Begin an episode."""
        _, info = self.env.reset(**kwargs)
        return self.observe(), info

    def step(self, action: object) -> tuple[Observation, SupportsFloat, bool, bool, Info]:
        """Play one action."""
        _, reward, terminated, truncated, info = self.env.step(action)
        return self.observe(), reward, terminated, truncated, info

    def observe(self) -> Observation:
        """The observation of the env as it stands, such as a fork that has just been wrapped."""
        native: Any = self.env.unwrapped
        return native.problem.module("physical_units").describe(native)


class MaskInObservation(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """The observation is a Dict of one flat array and a boolean mask, under the keys you choose.

    The defaults are Tianshou's. It wraps any mecgym env, also behind `UserChoice` or `JobChoice`.
    """

    def __init__(self, env: AnyEnv, observation_key: str = "obs", mask_key: str = "mask") -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self, observation_key=observation_key, mask_key=mask_key
        )
        gym.Wrapper.__init__(self, env)
        if observation_key == mask_key or not env.has_wrapper_attr("action_masks"):
            raise InputError("MaskInObservation needs a mecgym env, and two different keys")
        if not isinstance(env.action_space, gym.spaces.Discrete):
            raise InputError("MaskInObservation needs an env with discrete actions")
        self._keys = (observation_key, mask_key)
        self._features = env.observation_space
        if isinstance(whole := env.observation_space, gym.spaces.Dict):
            self._features = gym.spaces.Dict(
                {key: whole[key] for key in whole if key != "action_mask"}
            )
        mask = gym.spaces.Box(0, 1, (int(env.action_space.n),), np.bool_)  # type: ignore[arg-type]
        spaces: dict[str, gym.Space[Any]] = {
            observation_key: gym.spaces.flatten_space(self._features),
            mask_key: mask,
        }
        self.observation_space = gym.spaces.Dict(spaces)

    def reset(self, **kwargs: Any) -> tuple[Observation, Info]:
        """Begin an episode."""
        observation, info = self.env.reset(**kwargs)
        return self._packed(observation, info), info

    def step(self, action: object) -> tuple[Observation, SupportsFloat, bool, bool, Info]:
        """Play one action."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._packed(observation, info), reward, terminated, truncated, info

    def _packed(self, observation: object, info: Info) -> dict[str, Any]:
        values = gym.spaces.flatten(self._features, observation), info["action_mask"].astype(bool)
        return dict(zip(self._keys, values, strict=True))


def _box(key: str, example: Observation) -> gym.spaces.Box:
    shape = example[key].shape
    if example[key].dtype == np.int8:
        return gym.spaces.Box(0, 1, shape, np.int8)
    if key in ("user", "cloudlet"):
        count = len(example["cycles" if key == "user" else "cloudlet_hz"])
        return gym.spaces.Box(-1, count - 1, shape, np.int64)
    low = -_LARGEST if key == "saving_j" else 0.0
    return gym.spaces.Box(low, np.inf if key == "cloudlet_hz" else _LARGEST, shape, np.float64)
