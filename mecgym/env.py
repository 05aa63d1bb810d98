"""The single envs, under the paths that registered ids and stored env specs name."""

from .online.env import OnlineEnv
from .snapshot.env import OffloadingEnv

__all__ = ["OffloadingEnv", "OnlineEnv"]
