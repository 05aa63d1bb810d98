"""The multi-agent env, which needs the pettingzoo extra."""

from typing import Any

from .core.errors import InputError
from .envs.registry import full_id
from .online.spec import ONLINE


def parallel_env(env_id: str = "mecgym/City-v0", reward: str = "team", **arguments: Any) -> Any:
    """A PettingZoo `ParallelEnv` with an agent for each cloudlet: a `CloudletTeam`.

    Args:
        env_id: An online id.
        reward: "team" gives every agent the saving of all, and "own" only that of its own action.
        **arguments: As for `gym.make`: scenario fields, `instances` and `render_mode`.
    """
    allowed = [name for name, one in ONLINE.ids.items() if one.variant_of is None]
    if full_id(env_id) not in allowed:
        raise InputError(
            "parallel_env takes an online id in which cloudlets can decide at the same time, so "
            f"no per-job id: {', '.join(allowed)}"
        )
    from .online.team import CloudletTeam

    return CloudletTeam(reward, preset=full_id(env_id), **arguments)
