"""The native vector envs, under the paths that registered ids and stored env specs name."""

from .online.per_job_env import PerJobContinuousVectorEnv, PerJobVectorEnv
from .online.vector_env import OnlineVectorEnv
from .snapshot.env import OffloadingVectorEnv
from .snapshot.ranked_env import RankedVectorEnv

__all__ = [
    "OffloadingVectorEnv",
    "OnlineVectorEnv",
    "PerJobContinuousVectorEnv",
    "PerJobVectorEnv",
    "RankedVectorEnv",
]
