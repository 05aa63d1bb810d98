"""The native vector envs, under the paths that registered ids and stored env specs name."""

from .online.per_job_vector_env import PerJobContinuousVectorEnv, PerJobVectorEnv
from .online.vector_env import OnlineVectorEnv
from .snapshot.vector_env import OffloadingVectorEnv

__all__ = ["OffloadingVectorEnv", "OnlineVectorEnv", "PerJobContinuousVectorEnv", "PerJobVectorEnv"]
