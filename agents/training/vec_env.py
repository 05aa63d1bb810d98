"""The native vector envs as a Stable-Baselines3 VecEnv."""

import itertools
import operator
from collections import deque
from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.wrappers.vector import NormalizeObservation, NormalizeReward
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from mecgym import InputError
from mecgym.core.checks import whole_number
from mecgym.core.records import Flags, Integers
from mecgym.envs.registry import full_id
from mecgym.envs.spec import Info

AnyVectorEnv = VectorEnv[Any, Any, Any]
"""A vector env, wrapped or not, whatever its observations and actions are."""
ResetOptions = dict[str, Any]
VectorReset = tuple[Any, Info]
"""What a vector env's `reset` returns: the observations, and the infos."""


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
        infos: With False, infos are empty unless an episode is truncated, which is faster.
            `VecFrameStack` needs them.
    """

    def __init__(self, *batches: AnyVectorEnv, infos: bool = True) -> None:
        if not batches or not all(isinstance(batch, VectorEnv) for batch in batches):
            raise InputError("Sb3VecEnv takes vector envs, from gym.make_vec")
        for batch in batches:
            _check_wrappers(batch)
        self.batches = batches
        self._with_infos = infos
        first = batches[0]
        ends = np.cumsum([0, *(batch.num_envs for batch in batches)]).tolist()
        self._places = [slice(*pair) for pair in itertools.pairwise(ends)]
        seen = max((batch.single_observation_space for batch in batches), key=spaces.flatdim)
        super().__init__(ends[-1], seen, first.single_action_space)

    @property
    def envs(self) -> list[Any]:
        """The single envs, behind a run's wrappers. A native vector env has none."""
        natives: list[Any] = [batch.unwrapped for batch in self.batches]
        if not all(hasattr(native, "envs") for native in natives):
            raise AttributeError("a native vector env has no single envs; use get_attr or set_attr")
        return [env for native in natives for env in native.envs]

    def reset(self) -> VecEnvObs:
        """Reset all envs, with the seeds given to `seed` and the options of `set_options`."""
        parts = []
        for batch, place in zip(self.batches, self._places, strict=True):
            options = _merged(self._options[place])
            parts.append(self._reset(batch, place, self._seeds[place], options))
        self._reset_seeds()
        self._reset_options()
        return _joined(parts)

    def step_async(self, actions: np.ndarray) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step all envs, and reset those that end."""
        results = []
        infos = []
        for batch, place in zip(self.batches, self._places, strict=True):
            observation, rewards, terminated, truncated, info = batch.step(self._actions[place])
            ended = terminated | truncated
            cut_short = truncated & ~terminated
            if self._with_infos or cut_short.any():
                info = info | {"TimeLimit.truncated": cut_short}
                infos += self._step_infos(info, observation, ended, place)
            else:
                infos += [{} for _ in range(batch.num_envs)]
            if ended.any() and "final_obs" not in info:  # In SAME_STEP mode it has reset itself.
                observation = self._reset(batch, place, None, {"reset_mask": ended})
            results.append((observation, rewards.astype(np.float32), ended))
        observations, all_rewards, dones = map(_joined, zip(*results, strict=True))
        return observations, all_rewards, dones, infos

    def close(self) -> None:
        """Close the envs."""
        for batch in self.batches:
            batch.close()

    def get_images(self) -> Sequence[Any]:
        """Each env's picture."""
        return [frame for batch in self.batches for frame in batch.render() or ()]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Each env's value of an attribute, such as `instance`, `allocation` or `scenario`."""
        values = [value for batch in self.batches for value in _values_of(batch, attr_name)]
        return [values[index] for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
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

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> Any:
        """Call a method that answers for each env, such as `action_masks` or a wrapper's own."""
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0] if args else kwargs["name"], indices)
        if method_name == "has_wrapper_attr":
            found = self.has_attr(args[0] if args else kwargs["name"])
            return [found for _ in self._get_indices(indices)]
        if method_name == "set_wrapper_attr":
            return self._set_wrapper_attr(indices, *args, **kwargs)
        if method_name in ("reset", "step"):
            raise InputError(f"{method_name} acts on all envs: call it on the VecEnv itself")
        is_shared = hasattr(_owner(self.batches[0], method_name), method_name)
        if not is_shared and (envs := getattr(self, "envs", None)):
            chosen = (envs[index] for index in self._get_indices(indices))
            return [env.get_wrapper_attr(method_name)(*args, **kwargs) for env in chosen]
        parts = []
        for batch in self.batches:
            answer = getattr(_owner(batch, method_name), method_name)(*args, **kwargs)
            parts.append([None] * batch.num_envs if answer is None else answer)
        rows = _joined(parts)
        return rows if indices is None else [rows[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Whether each env has this wrapper. A native vector env has no single envs to wrap."""
        envs = getattr(self, "envs", None) or [None] * self.num_envs
        return [is_wrapped(envs[index], wrapper_class) for index in self._get_indices(indices)]

    def _set_wrapper_attr(
        self, indices: VecEnvIndices, name: str, value: object, *, force: bool = True
    ) -> list[bool]:
        done = force or self.has_attr(name)
        if done:
            self.set_attr(name, value, indices)
        return [done for _ in self._get_indices(indices)]

    def _reset(
        self, batch: AnyVectorEnv, place: slice, seeds: Any, options: ResetOptions | None
    ) -> VecEnvObs:
        chosen = (options or {}).get("reset_mask", np.ones(batch.num_envs, bool))
        observation, info = batch.reset(seed=seeds, options=options)
        if self._with_infos:
            indices = np.flatnonzero(chosen)
            for index, its in zip(indices, _by_env(info, indices, len(indices)), strict=True):
                self.reset_infos[place.start + index] = its
        return observation

    def _step_infos(
        self, info: Info, observation: VecEnvObs, ended: Flags, place: slice
    ) -> list[Info]:
        infos = _by_env(info, None, len(ended))
        for index in np.flatnonzero(ended).tolist():
            its = infos[index]
            if "final_obs" in its:  # The env has reset itself, and the rest is that reset's info.
                last = its.pop("final_obs")
                final = its.pop("final_info", {})
                final["TimeLimit.truncated"] = its.pop("TimeLimit.truncated")
                self.reset_infos[place.start + index] = its
                infos[index] = its = final
            else:
                last = _row(observation, index)
            its["terminal_observation"] = _padded(last, self.observation_space)
        return infos


def _check_wrappers(batch: Any) -> None:
    """Refuse Gymnasium's normalising wrappers, which go wrong when only some envs are reset."""
    resets_itself = batch.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
    while batch is not batch.unwrapped:
        if isinstance(batch, NormalizeObservation | NormalizeReward) and not resets_itself:
            raise InputError(
                f"Gymnasium's vector {type(batch).__name__} cannot work inside Sb3VecEnv, which "
                "resets each env as it ends; put Stable-Baselines3's VecNormalize around it instead"
            )
        batch = batch.env


def _merged(each: Sequence[ResetOptions]) -> ResetOptions | None:
    """Each env's reset options, as those of one vector env: a list where the values differ."""
    merged = {}
    for name in {name for options in each for name in options}:
        values = [options.get(name) for options in each]
        merged[name] = values[0] if all(value is values[0] for value in values) else values
    return merged or None


def _owner(batch: Any, name: str) -> AnyVectorEnv:
    """The outermost wrapper that has this attribute, or else the env itself."""
    while not hasattr(batch, name) and batch is not batch.unwrapped:
        batch = batch.env
    return batch


def _values_of(batch: Any, name: str) -> Sequence[object]:
    """The value of an attribute in each env of a batch."""
    name = f"single_{name}" if name in ("observation_space", "action_space") else name
    owner = _owner(batch, name)
    native = batch.unwrapped
    of_scenario = name in vars(getattr(native, "scenario", SimpleNamespace()))
    differs = name in ("scenario", "np_random_seed") or (of_scenario and owner is native)
    if differs or (not hasattr(owner, name) and hasattr(owner, "get_attr")):
        return native.get_attr(name)
    return [getattr(owner, name)] * batch.num_envs


def _by_env(info: Info, indices: Integers | None, count: int) -> list[Info]:
    """Gymnasium's dict of arrays, with its `_key` masks, as a dict for each of `count` envs.

    Those are the envs of `indices`, or with None all of them. The loops over the envs run inside
    `map`, since in Python they would take longer than the step itself.
    """
    chosen = slice(None) if indices is None else indices
    common: Info = {}
    columns: dict[str, Iterable[object]] = {}
    partial = {}
    for key, values in info.items():
        if key.startswith("_"):
            continue
        present = info.get(f"_{key}")
        # Searching the bytes of a few flags is faster than NumPy's `all` and `any`.
        if present is not None and b"\0" in present.tobytes():
            partial[key] = present[chosen]
        elif isinstance(values, dict) or values.dtype != bool or b"\1" in values.tobytes():
            common[key] = None
        elif values.ndim == 1:  # A flag that is false in every env.
            common[key] = False
            continue
        if isinstance(values, dict):
            columns[key] = _by_env(values, indices, count)
        else:
            columns[key] = values[chosen].tolist() if values.ndim == 1 else values[chosen]
    infos = list(map(dict.copy, itertools.repeat(common, count)))
    for key, column in columns.items():
        owners: Iterable[Info] = infos
        if key in partial:
            owners = itertools.compress(infos, partial[key])
            column = itertools.compress(column, partial[key])
        # A deque of length 0 runs the iterator to its end, and keeps nothing.
        deque(map(operator.setitem, owners, itertools.repeat(key), column), maxlen=0)
    return infos


def _row(observation: VecEnvObs, index: int) -> object:
    """One env's part of a batch's observation."""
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
    widest = max(part.shape[1:] for part in parts)
    at = 0
    joined = np.zeros((sum(map(len, parts)), *widest), parts[0].dtype)
    for part in parts:
        joined[at : at + len(part), : part.shape[1]] = part
        at += len(part)
    return joined
