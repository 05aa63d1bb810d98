"""The names and axes of the snapshot's observation."""

from .core.records import Observation
from .snapshot.observation import OBSERVATION_VERSION, PAIR_FEATURES, USER_FEATURES, unflatten

__all__ = ["OBSERVATION_VERSION", "PAIR_FEATURES", "USER_FEATURES", "Observation", "unflatten"]
