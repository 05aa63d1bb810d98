"""Simpler views of the envs."""

from .snapshot.wrappers import UserChoice

__all__ = ["UserChoice"]
