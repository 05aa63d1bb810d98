"""Writing a matplotlib figure."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from .atomic import PathLike, check_writable, write_atomically

DPI = 100


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, as PNG, PDF or SVG."""
    check_writable(path, ".png", ".pdf", ".svg")
    content = io.BytesIO()
    figure.savefig(content, format=Path(path).suffix[1:].lower(), dpi=120)
    write_atomically(path, content.getvalue())
