"""Text as mecgym writes it: JSON, CSV and aligned tables."""

import csv
import io
import json
import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def json_text(data: object, indent: int | None = 2, only_ascii: bool = False) -> str:
    """Standard JSON. It has no infinity, so that is written as the text "inf"; NaN is null.

    JSON must be UTF-8, so give `only_ascii` for standard output, whose encoding may be another.
    """
    portable = _portable(data)
    return json.dumps(portable, indent=indent, ensure_ascii=only_ascii, allow_nan=False) + "\n"


def csv_text(rows: Iterable[Mapping[str, object]]) -> str:
    """CSV with a header of every key. Text that a spreadsheet would run gets a leading quote."""
    listed = list(rows)
    out = io.StringIO()
    header = list(dict.fromkeys(key for row in listed for key in row))
    writer = csv.DictWriter(out, header)
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in listed)
    return out.getvalue()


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


def printable(text: str) -> str:
    """`text` on one line, with control characters spelt out so that no terminal obeys them."""
    return "".join(
        repr(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") else char
        for char in text
    )


def _portable(data: object) -> object:
    if isinstance(data, Mapping):
        return {key: _portable(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_portable(value) for value in data]
    if isinstance(data, float) and not math.isfinite(data):
        return None if math.isnan(data) else str(data)
    return data


def _cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return None if isinstance(value, float) and math.isnan(value) else value
