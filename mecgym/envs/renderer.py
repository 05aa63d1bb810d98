"""The envs' render modes. matplotlib is imported only when a picture is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .spec import AnyInstance, ProblemSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rendered = str | NDArray[np.uint8] | None
"""A text in mode "ansi", an image in mode "rgb_array", and None in mode "human"."""


class Renderer:
    """Makes frames in one mode, and owns the window of mode "human"."""

    def __init__(self, problem: ProblemSpec, mode: str, fps: float) -> None:
        self.problem = problem
        self.mode = mode
        self.fps = fps
        self._window: Figure | None = None

    def render(self, instance: AnyInstance, allocation: object, **view: object) -> Rendered:
        """A text, an RGB array, or None."""
        if self.mode == "ansi":
            return self.problem.module("text").describe_allocation(instance, allocation, **view)
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        from ..core.figures import DPI

        picture = self.problem.module("picture")
        layout: dict[str, Any] = {
            "figsize": picture.frame_inches(instance),
            "dpi": DPI,
            "layout": "constrained",
        }
        figure = self._cleared_window(layout) if self.mode == "human" else Figure(**layout)
        picture.draw_allocation(figure, instance, allocation, **view)
        if self.mode == "human":
            self._show(figure)
            return None
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _cleared_window(self, layout: dict[str, Any]) -> "Figure":
        from matplotlib import pyplot

        if self._window is None or not pyplot.fignum_exists(self._window.number):
            self._window = pyplot.figure(**layout)
        self._window.clear()
        return self._window

    def _show(self, window: "Figure") -> None:
        from matplotlib import pyplot

        if window.canvas.required_interactive_framework:  # This is None without a screen.
            pyplot.pause(1 / self.fps)
