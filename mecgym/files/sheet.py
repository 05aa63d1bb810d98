"""A table as people save it: finding its delimiter and its header."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..core.atomic import PathLike
from ..core.errors import InputError, RefusedError
from . import workbook
from .numbers import is_number
from .options import ReadOptions
from .text import read_text
from .titles import plain, read_title

SPACES = " "
_DELIMITERS = (",", ";", "\t", "|", SPACES)
_ROWS_BEFORE_HEADER = 50
_NEEDED = (
    "it needs gain_1, gain_db_1, distance_m, x_m and y_m, or latitude and longitude, or for an "
    "online env a time; --column FIELD=TITLE names any column"
)

Rows = Iterable[tuple[int, list[str]]]


class Sheet(NamedTuple):
    """The header, which is empty above a bare matrix, and the cells below it."""

    header_line: int
    header: list[str]
    lines: list[int]  # each row's line in the file
    columns: list[tuple[str, ...]]
    delimiter: str
    notes: list[str]

    def place(self, line: int, column: int) -> str:
        """Where a cell is, for a message."""
        title = self.header[column].strip() if column < len(self.header) else ""
        return f"row {line}, column {column + 1}" + (f" ({title[:40]!r})" if title else "")


def open_sheet(path: PathLike, options: ReadOptions, most_rows: int, most_bytes: int) -> Sheet:
    """The header is the row near the top with most known titles, under any usual delimiter."""
    named = {plain(title) for title in options.named_columns().values() if title}

    def score(cells: list[str]) -> int:
        return sum(bool(read_title(cell[:200]) or plain(cell) in named) for cell in cells)

    ways: dict[str, Callable[[], Rows]]
    notes: list[str] = []
    if Path(path).suffix.lower() in workbook.SUFFIXES:
        sheets = workbook.read_workbook(path, options.sheet)
        ways = {name: functools.partial(_numbered, rows) for name, rows in sheets.items()}
        titled = [name for name in ways if _best_header(ways[name](), score, ",")[0]] or list(ways)
        if len(titled) > 1:
            raise InputError(f"choose a sheet with --sheet; there are {', '.join(titled)}")
        ways = {",": ways[titled[0]]} if titled else {}
    else:
        text, notes = read_text(path, options.encoding, most_bytes)
        ways = {mark: functools.partial(_text_rows, text, mark) for mark in _DELIMITERS}
    found = {mark: _best_header(rows(), score, mark) for mark, rows in ways.items()}
    delimiter = max(found, key=lambda mark: found[mark][0], default=",")
    if not found or found[delimiter][0] == 0:
        return _bare_matrix(ways, notes, options.axes is not None)
    rows = (row for row in ways[delimiter]() if row[0] >= found[delimiter][1])
    listed = list(itertools.islice(rows, most_rows + 2))
    if len(listed) > most_rows + 1:
        raise RefusedError(f"row {listed[-1][0]}: the limit is {most_rows:,} rows")
    return _sheet(Sheet(*listed[0], [], [], delimiter, notes), listed[1:])


def _best_header(
    rows: Rows, score: Callable[[list[str]], int], delimiter: str
) -> tuple[float, int]:
    """The score and line of the likeliest header. A row as wide as the next is the likelier."""
    best = (0.0, 0)
    try:
        top = list(itertools.islice(rows, _ROWS_BEFORE_HEADER))
    except InputError:
        return best  # Quotes can look broken under the wrong delimiter.
    for (line, cells), (_, below) in zip(top, [*top[1:], (0, [])], strict=False):
        points = score(cells) * (
            1.0 if len(below) == len(cells) else 0.1 if delimiter == SPACES else 0.6
        )
        best = (points, line) if points > best[0] else best
    return best


def _text_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == SPACES:  # A unit in brackets belongs to the title before it.
        cells = re.compile(r'"[^"\n]*"|\S+(?: [(\[][^)\]\n]*[)\]])?')
        lines = (line.lstrip("#% ") for line in io.StringIO(text))
        yield from _filled(
            (n, [c.strip('"') for c in cells.findall(x)]) for n, x in enumerate(lines, 1)
        )
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from _filled((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}") from None


def _numbered(rows: list[list[str]]) -> Rows:
    return _filled(enumerate(rows, 1))


def _filled(rows: Rows) -> Iterator[tuple[int, list[str]]]:
    return (row for row in rows if "".join(row[1]).strip())


def _bare_matrix(ways: dict[str, Callable[[], Rows]], notes: list[str], expected: bool) -> Sheet:
    """Rows of numbers alone. A comma is the delimiter only where nothing else is.

    Where a matrix is `expected`, titles may stand above it, and a bad cell is left to be named.
    """
    for tolerant in (False, True)[: 1 + expected]:
        for delimiter in sorted(ways, key=lambda mark: mark == ","):
            try:
                top = list(itertools.islice(ways[delimiter](), _ROWS_BEFORE_HEADER))
            except InputError:
                continue
            numbers = [[_is_whole_cell(x) for x in cells if x.strip()] for _, cells in top]
            if tolerant:  # A title has fewer cells than the last row, or is mostly not numbers.
                fits = [len(x) >= len(numbers[-1]) and 2 * sum(x) >= len(x) for x in numbers]
            else:
                fits = [all(map(all, numbers))] * len(top)
            first = fits.index(True) if any(fits) else None
            if first is not None and (delimiter == "," or len(top[-1 if tolerant else 0][1]) > 1):
                if first:
                    notes = [*notes, f"The matrix was read from row {top[first][0]} on."]
                rows = list(ways[delimiter]())[first:]
                return _sheet(Sheet(0, [], [], [], delimiter, notes), rows)
    raise InputError(f"no header row was found; {_NEEDED}")


def _is_whole_cell(cell: str) -> bool:
    """Whether it is a number, and not a piece of a row that commas divide."""
    return is_number(cell) and not cell.endswith(",")


def _sheet(top: Sheet, rows: list[tuple[int, list[str]]]) -> Sheet:
    """A row of another width has slipped, or has swallowed others through an open quote."""
    if not rows:
        raise InputError(f"there are no rows below the header in row {top.header_line}")
    titles = top.header or rows[0][1]
    width = max(column for column, title in enumerate(titles) if title.strip()) + 1
    line_before = top.header_line
    for line, cells in rows:
        if len(cells) != width or line != line_before + 1:
            _check_row(top, line, cells, width)
            cells[:] = (cells + [""] * width)[:width]
        line_before = line
    lines, cells_by_row = zip(*rows, strict=True)
    return top._replace(lines=list(lines), columns=list(zip(*cells_by_row, strict=True)))


def _check_row(top: Sheet, line: int, cells: list[str], width: int) -> None:
    if top.delimiter == SPACES and len(cells) != width:
        raise InputError(f"row {line} has {len(cells)} cells between its spaces, and not {width}")
    for column, cell in enumerate(cells):
        if column >= width and cell.strip():
            raise InputError(
                f"{top.place(line, column)}: {cell[:40]!r} has no column title; a cell that "
                f"holds {top.delimiter!r} must be quoted"
            )
        if "\n" in cell and cell.count(top.delimiter) >= max(width - 1, 1):
            raise InputError(f"{top.place(line, column)}: a quote above is not closed")
