"""The env's render modes."""

from typing import Any

import numpy as np

from ..allocation import Allocation
from ..instance import Instance
from .text import describe_allocation


class Renderer:
    """Makes frames in one mode, and owns the window of mode "human"."""

    def __init__(self, mode: str, fps: float) -> None:
        self.mode, self.fps = mode, fps
        self._window: Any = None

    def render(self, instance: Instance, allocation: Allocation) -> Any:
        """A text, an RGB array, or None."""
        if self.mode == "ansi":
            return describe_allocation(instance, allocation)
        if self.mode == "human":
            return self._show(instance, allocation)
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        from .picture import plot_allocations

        canvas: Any = FigureCanvasAgg(plot_allocations(instance, {"": allocation}))
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def _show(self, instance: Instance, allocation: Allocation) -> None:
        from matplotlib import pyplot

        from .picture import DPI, draw_allocation, frame_inches

        if self._window is None or not pyplot.fignum_exists(self._window.number):
            size = frame_inches(instance.num_users)
            self._window = pyplot.figure(figsize=size, dpi=DPI, layout="constrained")
        self._window.clear()
        draw_allocation(self._window, instance, allocation)
        if self._window.canvas.required_interactive_framework:  # Not so without a screen.
            pyplot.pause(1 / self.fps)
