"""The wrappers with which a stock run records, centres and scales its envs' rewards."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper
from numpy.typing import ArrayLike

from mecgym.envs.spec import AnyInstance
from mecgym.envs.vector import Step

from ..policy.base import Context
from .vec_env import AnyVectorEnv, ResetOptions, VectorReset

_SAMPLES = 32  # Instances from which the mean local cost of a job is estimated.
_MEMORY = 200_000  # Jobs over which the running mean of the reward is taken.


class EpisodeReturns(VectorWrapper):
    """Keeps the return of each episode that ends, before its rewards are scaled.

    With `infos`, the last info of an episode has its return and length, as a `Monitor` gives them.
    """

    def __init__(self, env: AnyVectorEnv, infos: bool) -> None:
        super().__init__(env)
        self.returns: list[float] = []
        self._with_infos = infos
        self._so_far = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, int)

    def reset(self, *, seed: Any = None, options: ResetOptions | None = None) -> VectorReset:
        chosen = (options or {}).get("reset_mask", slice(None))
        self._so_far[chosen] = 0.0
        self._lengths[chosen] = 0
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: ArrayLike) -> Step:
        observation, rewards, terminated, truncated, info = self.env.step(actions)
        ended = terminated | truncated
        self._so_far += rewards
        self._lengths += 1
        self.returns += self._so_far[ended].tolist()
        if self._with_infos and ended.any():
            episode = {"r": self._so_far.copy(), "l": self._lengths.copy()}
            info = {"episode": episode, "_episode": ended} | info
        return observation, rewards, terminated, truncated, info


class CenteredReward(VectorWrapper):
    """Subtracts the running mean from the rewards of a per-job env.

    Since the number of steps is fixed, the best policy stays the same, and the values that a critic
    must learn stay near 0. With `by_cost`, the reward is first replaced by minus the job's cost.
    That differs from the saving by a term that no action changes, and has less variance.
    """

    def __init__(self, env: AnyVectorEnv, by_cost: bool) -> None:
        super().__init__(env)
        self._by_cost = by_cost
        self._mean = 0.0
        self._jobs = 0

    def step(self, actions: ArrayLike) -> Step:
        observation, rewards, terminated, truncated, info = self.env.step(actions)
        rewards = -info["cost_j"] if self._by_cost else rewards
        self._jobs = min(self._jobs + self.num_envs, _MEMORY)
        self._mean += (rewards - self._mean).sum() / max(self._jobs, self.num_envs)
        return observation, rewards - self._mean, terminated, truncated, info


class ScaledReward(VectorWrapper):
    """Rewards in units of the mean local cost of a job, times `scale`. None leaves them as is."""

    def __init__(self, env: AnyVectorEnv, scale: float | None, context: Context) -> None:
        super().__init__(env)
        self._scale = scale
        self._scenario = scenario = context.scenario
        examples = map(scenario.sample, range(_SAMPLES)) if scenario else context.training
        self._usual = self._factor_for(examples or (), 1.0)
        self._factors = np.full(self.num_envs, self._usual)
        self._next = self._factors.copy()  # Each env's factor from its next reset on.

    def set_scenarios(self, scenarios: list[Any], seed: int) -> None:
        """Each env takes up its scenario, and that scenario's unit, at its next reset."""
        native: Any = self.unwrapped
        native.set_attr("scenario", scenarios)
        drawn = set(scenarios) - {self._scenario}
        factors = {one: self._factor_for([one.sample(seed)], self._usual) for one in drawn}
        self._next = np.array([factors.get(one, self._usual) for one in scenarios])

    def reset(self, *, seed: Any = None, options: ResetOptions | None = None) -> VectorReset:
        chosen = (options or {}).get("reset_mask", slice(None))
        self._factors[chosen] = self._next[chosen]
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: ArrayLike) -> Step:
        observation, rewards, terminated, truncated, info = self.env.step(actions)
        return observation, rewards * self._factors, terminated, truncated, info

    def _factor_for(self, examples: Iterable[AnyInstance], otherwise: float) -> float:
        if self._scale is None:
            return 1.0
        costs_j = np.concatenate([getattr(x, "local_cost_j", x.local_energy_j) for x in examples])
        return self._scale / float(costs_j.mean()) if costs_j.any() else otherwise
