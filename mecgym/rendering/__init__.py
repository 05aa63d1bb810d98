"""Showing an allocation: as a picture in `picture`, and as text in `text`."""

from .renderer import Renderer

__all__ = ["Renderer"]
