"""The native vector envs as a Stable-Baselines3 VecEnv."""

import itertools
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from mecgym import InputError
from mecgym.core.checks import whole_number
from mecgym.envs.registry import full_id


def make_sb3_vec_env(
    env_id: str, num_envs: int, seed: int | None = None, **arguments: Any
) -> "Sb3VecEnv":
    """An id's native vector env, for any algorithm or VecEnv wrapper of Stable-Baselines3.

    Args:
        env_id: Any of mecgym's ids.
        num_envs: The episodes that are played side by side.
        seed: Env i is seeded with `seed + i` at the first reset. A model's own `seed` replaces it.
        **arguments: The env's, such as scenario fields, `instances` or `render_mode`.
    """
    envs = Sb3VecEnv(gym.make_vec(full_id(env_id), whole_number("num_envs", num_envs), **arguments))
    if seed is not None:
        envs.seed(whole_number("seed", seed, minimum=0))
    return envs


class Sb3VecEnv(VecEnv):
    """Native vector envs, wrapped or not, as one Stable-Baselines3 VecEnv.

    As in the library's own VecEnvs, an env is reset within the step that ends it, and that step's
    info has the `terminal_observation`. Wrap it in `VecMonitor` to log returns.

    Args:
        *batches: Vector envs with the same actions. Where their observations differ in size, the
            smaller ones are padded with zeros.
        infos: With False every info is empty, which is faster. `VecFrameStack` needs them.
    """

    def __init__(self, *batches: VectorEnv[Any, Any, Any], infos: bool = True) -> None:
        if not batches or not all(isinstance(batch, VectorEnv) for batch in batches):
            raise InputError("Sb3VecEnv takes vector envs, from gym.make_vec")
        self.batches, self._with_infos, first = batches, infos, batches[0]
        ends = np.cumsum([0, *(batch.num_envs for batch in batches)]).tolist()
        self._places = [slice(*pair) for pair in itertools.pairwise(ends)]
        seen = max((batch.single_observation_space for batch in batches), key=spaces.flatdim)
        super().__init__(ends[-1], seen, first.single_action_space)

    def reset(self) -> Any:
        """Reset all envs, with the seeds given to `seed` and the options of `set_options`."""
        seeds: Any = self._seeds
        parts = []
        for batch, place in zip(self.batches, self._places, strict=True):
            observation = self._reset(batch, place, seeds[place], None)
            for index, options in enumerate(self._options[place]):
                if options:
                    alone = {"reset_mask": np.arange(batch.num_envs) == index}
                    observation = self._reset(batch, place, None, options | alone)
            parts.append(observation)
        self._reset_seeds()
        self._reset_options()
        return _joined(parts)

    def step_async(self, actions: np.ndarray) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> Any:
        """Step all envs, and reset those that end."""
        results, infos = [], []
        for batch, place in zip(self.batches, self._places, strict=True):
            observation, rewards, terminated, truncated, info = batch.step(self._actions[place])
            ended = terminated | truncated
            if self._with_infos:
                info = info | {"TimeLimit.truncated": truncated & ~terminated}
                infos += self._step_infos(info, observation, ended)
            if ended.any() and "final_obs" not in info:  # In SAME_STEP mode it has reset itself.
                observation = self._reset(batch, place, None, {"reset_mask": ended})
            results.append((observation, rewards.astype(np.float32), ended))
        infos = infos or [{} for _ in range(self.num_envs)]
        return *map(_joined, zip(*results, strict=True)), infos

    def close(self) -> None:
        """Close the envs."""
        for batch in self.batches:
            batch.close()

    def get_images(self) -> Sequence[Any]:
        """Each env's picture."""
        return [frame for batch in self.batches for frame in batch.render() or ()]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Each env's value of an attribute, such as `instance`, `allocation` or `scenario`."""
        values = [value for batch in self.batches for value in _values_of(batch, attr_name)]
        return [values[index] for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set `scenario`, or an attribute of your own, which is None in the other envs at first."""
        everyone = np.zeros(self.num_envs, bool)
        everyone[list(self._get_indices(indices))] = True
        for batch, place in zip(self.batches, self._places, strict=True):
            native: Any = batch.unwrapped
            chosen = everyone[place]
            if attr_name != "scenario" and hasattr(native, attr_name):
                if not chosen.all():
                    raise InputError(f"all envs share {attr_name}, so set it without indices")
                setattr(native, attr_name, value)
                continue
            try:
                old = native.get_attr(attr_name)
            except AttributeError:
                old = [None] * batch.num_envs
            pairs = zip(chosen, old, strict=True)
            native.set_attr(attr_name, [value if new else kept for new, kept in pairs])

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        """Call a method that answers for each env, such as `action_masks` or `render`."""
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0] if args else kwargs["name"], indices)
        if method_name in ("reset", "step"):
            raise InputError(f"{method_name} acts on all envs: call it on the VecEnv itself")
        parts = []
        for batch in self.batches:
            answer = getattr(_owner(batch, method_name), method_name)(*args, **kwargs)
            parts.append([None] * batch.num_envs if answer is None else answer)
        rows = _joined(parts)
        return rows if indices is None else [rows[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """There are no single envs to wrap."""
        return [False for _ in self._get_indices(indices)]

    def _reset(self, batch: Any, place: slice, seeds: Any, options: Any) -> Any:
        chosen = (options or {}).get("reset_mask", np.ones(batch.num_envs, bool))
        observation, info = batch.reset(seed=seeds, options=options)
        if self._with_infos:
            indices = np.flatnonzero(chosen)
            for index, its in zip(indices, _by_env(info, indices), strict=True):
                self.reset_infos[place.start + index] = its
        return observation

    def _step_infos(self, info: dict[str, Any], observation: Any, ended: Any) -> list[Any]:
        infos, indices = _by_env(info, np.arange(len(ended))), np.flatnonzero(ended)
        for index in indices.tolist():
            its = infos[index]
            last = its.pop("final_obs") if "final_obs" in its else _row(observation, index)
            its |= its.pop("final_info", {})
            its["terminal_observation"] = _padded(last, self.observation_space)
        return infos


def _owner(batch: Any, name: str) -> Any:
    """The outermost wrapper that has this attribute, or else the env itself."""
    while not hasattr(batch, name) and batch is not batch.unwrapped:
        batch = batch.env
    return batch


def _values_of(batch: Any, name: str) -> Sequence[Any]:
    name = f"single_{name}" if name in ("observation_space", "action_space") else name
    owner = _owner(batch, name)
    if name == "scenario" or (not hasattr(owner, name) and hasattr(owner, "get_attr")):
        return batch.unwrapped.get_attr(name)
    return [getattr(owner, name)] * batch.num_envs


def _by_env(info: dict[str, Any], indices: np.ndarray) -> list[dict[str, Any]]:
    """Gymnasium's dict of arrays, with its `_key` masks, as a dict for each of these envs."""
    infos: list[dict[str, Any]] = [{} for _ in range(len(indices))]
    for key, values in info.items():
        if key.startswith("_"):
            continue
        if isinstance(values, dict):
            column = _by_env(values, indices)
        else:
            column = values[indices].tolist() if values.ndim == 1 else values[indices]
        pairs: Any = zip(infos, column, strict=True)
        if f"_{key}" in info and not info[f"_{key}"].all():
            pairs = itertools.compress(pairs, info[f"_{key}"][indices])
        for its, value in pairs:
            its[key] = value
    return infos


def _row(observation: Any, index: int) -> Any:
    if isinstance(observation, dict):
        return {key: array[index] for key, array in observation.items()}
    return observation[index]


def _padded(observation: Any, space: Any) -> Any:
    """A copy of one env's observation, in the shape of `space`."""
    if isinstance(observation, dict):
        return {key: _padded(array, space[key]) for key, array in observation.items()}
    padded = np.zeros(space.shape, observation.dtype)
    padded[: len(observation)] = observation
    return padded


def _joined(parts: Sequence[Any]) -> Any:
    """Arrays, dicts of them or sequences, end to end."""
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], dict):
        return {key: _joined([part[key] for part in parts]) for key in parts[0]}
    if not isinstance(parts[0], np.ndarray):
        return list(itertools.chain(*parts))
    if all(part.shape[1:] == parts[0].shape[1:] for part in parts):
        return np.concatenate(parts)
    widest, at = max(part.shape[1:] for part in parts), 0
    joined = np.zeros((sum(map(len, parts)), *widest), parts[0].dtype)
    for part in parts:
        joined[at : at + len(part), : part.shape[1]], at = part, at + len(part)
    return joined
