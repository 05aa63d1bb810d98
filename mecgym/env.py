"""The single envs, under the paths that registered ids and stored env specs name."""

from .online.env import OnlineEnv
from .online.per_job_env import PerJobContinuousEnv, PerJobEnv
from .snapshot.env import OffloadingEnv
from .snapshot.ranked_env import RankedEnv

__all__ = ["OffloadingEnv", "OnlineEnv", "PerJobContinuousEnv", "PerJobEnv", "RankedEnv"]
