"""Simpler views of the envs."""

from .envs.wrappers import MaskInObservation
from .online.wrappers import JobChoice
from .snapshot.wrappers import UserChoice

__all__ = ["JobChoice", "MaskInObservation", "UserChoice"]
