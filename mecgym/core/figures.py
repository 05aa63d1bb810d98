"""Writing a matplotlib figure."""

import io
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from .atomic import PathLike, check_writable, write_atomically

DPI = 100

_TRUE_TYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}


class PaperFigure(Figure):
    """A figure whose PDF embeds TrueType fonts, since many publishers refuse Type 3 ones."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save the figure as matplotlib does, but with TrueType fonts."""
        with matplotlib.rc_context(_TRUE_TYPE):
            super().savefig(*arguments, **options)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, as PNG, PDF or SVG."""
    check_writable(path, ".png", ".pdf", ".svg")
    content = io.BytesIO()
    dpi = 220 if isinstance(figure, PaperFigure) else 120  # A paper's figure is small.
    with matplotlib.rc_context(_TRUE_TYPE):
        figure.savefig(content, format=Path(path).suffix[1:].lower(), dpi=dpi)
    write_atomically(path, content.getvalue())
