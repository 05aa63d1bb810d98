"""The multi-agent env, which needs the pettingzoo extra."""

from typing import Any

from .core.errors import InputError
from .envs.registry import full_id, spec_of
from .online.spec import ONLINE


def parallel_env(env_id: str = "mecgym/City-v0", reward: str = "team", **arguments: Any) -> Any:
    """A PettingZoo `ParallelEnv` with an agent for each cloudlet: a `CloudletTeam`.

    Args:
        env_id: An online id.
        reward: "team" gives every agent the saving of all, and "own" only that of its own action.
        **arguments: As for `gym.make`: scenario fields, `instances` and `render_mode`.
    """
    if spec_of(str(env_id)) is not ONLINE:
        raise InputError(f"parallel_env takes an online id: {', '.join(ONLINE.ids)}")
    from .online.team import CloudletTeam

    return CloudletTeam(reward, preset=full_id(env_id), **arguments)
