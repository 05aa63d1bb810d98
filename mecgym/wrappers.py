"""Simpler views of the envs."""

from .envs.wrappers import MaskInObservation, PhysicalUnits
from .online.wrappers import JobChoice
from .snapshot.wrappers import UserChoice

__all__ = ["JobChoice", "MaskInObservation", "PhysicalUnits", "UserChoice"]
