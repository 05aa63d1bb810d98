"""The reward that the snapshot's agent trains on."""

from typing import Any

from gymnasium.vector import VectorRewardWrapper

from ...lead_reward import VectorLeadReward
from ..reference.greedy import GreedyForecast


class _UnitReward(VectorRewardWrapper):
    """The plain reward, over the instance's largest local energy."""

    def rewards(self, rewards: Any) -> Any:
        status = self.unwrapped.episode_state.status  # type: ignore[attr-defined]
        return rewards / status["largest_local_j"][:, 0]


def training_env(env: Any, reference_reward: bool) -> Any:
    """A native vector env, with its reward on a scale that suits every scenario."""
    return VectorLeadReward(env, GreedyForecast(env)) if reference_reward else _UnitReward(env)
