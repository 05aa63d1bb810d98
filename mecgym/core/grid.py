"""The aligned tables that all of mecgym prints."""

import io
import unicodedata
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def printable(text: str) -> str:
    """`text` on one line, with control characters spelt out so that no terminal obeys them."""
    return "".join(
        repr(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") else char
        for char in text
    )


def format_grid(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)
) -> str:
    """A Markdown table, right-aligned but for the `left` columns. Cells are never markup."""
    grid = Table(box=box.MARKDOWN)
    for index, title in enumerate(header):
        grid.add_column(Text(title), justify="left" if index in left else "right", no_wrap=True)
    for cells in rows:
        grid.add_row(*(Text(printable(cell)) for cell in cells))
    out = io.StringIO()
    Console(file=out, width=100_000, color_system=None, force_jupyter=False).print(grid)
    return "\n".join(line for line in out.getvalue().splitlines() if line.strip())
