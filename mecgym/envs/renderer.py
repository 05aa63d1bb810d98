"""The envs' render modes. matplotlib loads only for those who draw."""

from typing import Any

import numpy as np

from .spec import ProblemSpec


class Renderer:
    """Makes frames in one mode, and owns the window of mode "human"."""

    def __init__(self, problem: ProblemSpec, mode: str, fps: float) -> None:
        self.problem, self.mode, self.fps = problem, mode, fps
        self._window: Any = None

    def render(self, instance: Any, allocation: Any, **view: Any) -> Any:
        """A text, an RGB array, or None."""
        if self.mode == "ansi":
            return self.problem.module("text").describe_allocation(instance, allocation, **view)
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        from ..core.figures import DPI

        picture = self.problem.module("picture")
        layout = {"figsize": picture.frame_inches(instance), "dpi": DPI, "layout": "constrained"}
        figure = self._cleared_window(layout) if self.mode == "human" else Figure(**layout)
        picture.draw_allocation(figure, instance, allocation, **view)
        if self.mode == "human":
            return self._show()
        canvas: Any = FigureCanvasAgg(figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _cleared_window(self, layout: dict[str, Any]) -> Any:
        from matplotlib import pyplot

        if self._window is None or not pyplot.fignum_exists(self._window.number):
            self._window = pyplot.figure(**layout)
        self._window.clear()
        return self._window

    def _show(self) -> None:
        from matplotlib import pyplot

        if self._window.canvas.required_interactive_framework:  # Not so without a screen.
            pyplot.pause(1 / self.fps)
