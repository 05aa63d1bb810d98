"""Opening a table of any format, and finding the delimiter and the header of a text table."""

import csv
import functools
import io
import itertools
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from ..core.errors import InputError, RefusedError
from ..core.limits import check_limit
from . import records, workbook
from .numbers import is_number
from .options import ReadOptions
from .text import read_text, suffix_of
from .times import kind_of_cell
from .titles import plain, read_title

SPACES = " "
_DELIMITERS = (",", ";", "\t", "|", SPACES)
_ROWS_BEFORE_HEADER = 50
_BETWEEN_SPACES = re.compile(  # Quotes and brackets hold a cell together, and so does a log's date.
    r'"[^"\n]*"|\[[^\]\n]*\](?!\S)|[A-Z][a-z]{2} +\d\d? \d\d:\S+|\S+(?: [(\[][^)\]\d\n]*[)\]])?'
)
_COMMENT = re.compile(r"^(;.*|[#% ]+(Fields:)?)")  # A header may follow a hash or a percent sign.
_STRAY_QUOTE = re.compile(  # Many programs that write tabs do not quote their text.
    r'(?m)(?:^|\t)"(?!(?:[^"]|"")*+" *(?:\t|$))'
)

Row = tuple[int, list[str]]
"""A row's line in the file, and its cells."""


class Sheet(NamedTuple):
    """A table as text.

    Attributes:
        header: The titles. There are none if the table has no header.
        lines: Each row's line in the file.
        columns: The cells below each title.
        header_line: The header's line in the file.
        delimiter: What divides the cells of a text table.
        notes: What had to be assumed.
    """

    header: list[str]
    lines: list[int]
    columns: list[tuple[str, ...]]
    header_line: int = 0
    delimiter: str = ","
    notes: tuple[str, ...] = ()

    def place(self, column: int, row: int | None = None) -> str:
        """Where a cell is, or without `row` its title, for a message."""
        title = self.header[column].strip() if column < len(self.header) else ""
        where = f"column {column + 1}" + (f" ({title[:40]!r})" if title else "")
        where = f"column {column}" if title == str(column) else where  # As --column counts.
        if row is None:
            return f"row {self.header_line}, {where}" if self.header_line else where
        return f"row {self.lines[row]}, {where}"


def open_sheet(source: Any, options: ReadOptions, most_rows: int, most_bytes: int) -> Sheet:
    """The table in a text file, a workbook, a DataFrame or a mapping of columns."""
    if hasattr(source, "items"):
        sheet = Sheet(*records.from_mapping(source))
    elif suffix_of(source) in workbook.SUFFIXES:
        sheet = _from_rows({",": _chosen_sheet(source, options)}, options, most_rows)
    else:
        text, notes = read_text(source, options.encoding, most_bytes)
        if re.match(r'(\s*(#|//).*\n)*\s*(\[\s*)?\{\s*"', text):
            sheet = Sheet(*records.from_json(text))
        else:
            splits = {mark: functools.partial(_text_rows, text, mark) for mark in _DELIMITERS}
            sheet = _from_rows(splits, options, most_rows)
        sheet = sheet._replace(notes=(*notes, *sheet.notes))
    if not sheet.lines:
        raise InputError("the table has no rows")
    check_limit("the number of rows", len(sheet.lines), most_rows)
    return sheet


def _chosen_sheet(path: Any, options: ReadOptions) -> Callable[[], Iterable[Row]]:
    sheets = {
        name: list(_filled(enumerate(rows, 1)))
        for name, rows in workbook.read_workbook(path, options.sheet).items()
    }
    titled = [name for name in sheets if any(_known(x, options) for _, x in _top(sheets[name]))]
    if len(names := titled or list(sheets)) > 1:
        raise InputError(f"choose a sheet with --sheet; there are {', '.join(names)}")
    return lambda: sheets[names[0]] if names else []


def _from_rows(
    splits: Mapping[str, Callable[[], Iterable[Row]]], options: ReadOptions, most_rows: int
) -> Sheet:
    """`splits` gives the rows under each delimiter. The one with the likeliest header is taken."""
    tops = {mark: _top(rows()) for mark, rows in splits.items()}
    headers = {mark: _best_header(top, mark, options) for mark, top in tops.items()}
    delimiter = max(headers, key=lambda mark: headers[mark][0])
    score, start = headers[delimiter]
    if not score:
        delimiter, start = _first_data_row(tops)
    numbered = itertools.islice(splits[delimiter](), start, None)
    header_line, header = next(numbered) if score else (0, [])
    lines, rows = [], []
    for line, cells in itertools.islice(numbered, most_rows + 1):
        lines.append(line)
        rows.append(cells)
    if len(rows) > most_rows:
        raise RefusedError(f"row {lines[-1]}: the limit is {most_rows:,} rows")
    if not rows:
        raise InputError(f"there are no rows below the header in row {header_line}")
    notes = (f"The table was read from row {lines[0]} on.",) if start and not score else ()
    sheet = Sheet(header, lines, [], header_line, delimiter, notes)
    return sheet._replace(columns=_columns(sheet, rows))


def _top(rows: Iterable[Row]) -> list[Row]:
    try:
        return list(itertools.islice(rows, _ROWS_BEFORE_HEADER))
    except InputError:
        return []  # Quotes can look broken under the wrong delimiter.


def _known(cells: list[str], options: ReadOptions) -> int:
    named = {plain(title) for title in options.named_columns().values() if not title.isdigit()}
    return sum(bool(read_title(cell[:200]) or plain(cell) in named - {""}) for cell in cells)


def _is_value(cell: str) -> bool:
    """Whether it is one number or time, and not a piece of a row with another delimiter."""
    several = re.fullmatch(r"[\d.,eE+-]+( [\d.,eE+-]+)+", cell.strip())
    grouped = re.fullmatch(r"[+-]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?", cell.strip())
    return kind_of_cell(cell) != "text" and not cell.endswith(",") and bool(grouped or not several)


def _best_header(top: list[Row], delimiter: str, options: ReadOptions) -> tuple[float, int]:
    """The score and index of the likeliest header: known titles, and text that is above values."""
    best, widths = (0.0, 0), set()
    for index, ((_, cells), (_, below)) in enumerate(itertools.pairwise([*top, (0, [])])):
        known, fits = _known(cells, options), len(cells) == len(below)
        numeric = [bool(re.match(r"\W?\d", cell)) for cell in cells]
        may_be_unknown = fits and not any(numeric) and len(cells) not in widths and not options.axes
        widths |= {len(cells)} if any(numeric) else set()
        if not known and not may_be_unknown:
            continue
        pairs = zip(cells, numeric, below, strict=False)
        above = sum(bool(x.strip()) and not digit and _is_value(y) for x, digit, y in pairs)
        score: float = 2 * known + above
        if any(numeric):  # Free text in a row of data can hold words such as "bytes".
            score = known if above and delimiter != SPACES else 0
        score *= 1.0 if fits else 0.1 if delimiter == SPACES else 0.6
        best = (score, index) if score > best[0] else best
    return best


def _first_data_row(tops: dict[str, list[Row]]) -> tuple[str, int]:
    """The delimiter of a table without a header, and the index of its first row below any title.

    Between numbers a comma may be a decimal mark, so it divides them only if nothing else does.
    """
    last = {mark: [x for x in top[-1][1] if x.strip()] for mark, top in tops.items() if top}
    numbers = all(is_number(x) and _is_value(x) for x in last.get(SPACES, ["none"]))
    for mark in (";", "\t", "|", *((SPACES, ",") if numbers else (",", SPACES))):
        values = sum(map(_is_value, last.get(mark, [])))
        if values and (len(last[mark]) > 1 or mark == ","):
            for index, (_, cells) in enumerate(tops[mark]):
                wide = len(cells) >= len(last[mark]) or (mark == SPACES and not numbers)
                if wide and 2 * sum(map(_is_value, cells)) >= values:
                    return mark, index
    raise InputError("it holds no table: no row has a known title, a number or a time")


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == SPACES:
        rows = (_BETWEEN_SPACES.findall(_COMMENT.sub("", line)) for line in _lines(text))
        yield from _filled(enumerate(([x.strip('"') for x in cells] for cells in rows), 1))
        return
    unquoted = delimiter == "\t" and '"' in text and _STRAY_QUOTE.search(text)
    quoting: Any = csv.QUOTE_NONE if unquoted else csv.QUOTE_MINIMAL
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True, quoting=quoting)
    try:
        for cells in reader:
            if (cells and cells[0].strip()) or "".join(cells).strip():
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}") from None


def _lines(text: str) -> Iterator[str]:
    """The lines, a block at a time, because most passes need only the first few."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 100_000) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if "".join(row[1]).strip())


def _columns(sheet: Sheet, rows: list[list[str]]) -> list[tuple[str, ...]]:
    titles = sheet.header or rows[0]
    width = max(column for column, title in enumerate(titles) if title.strip()) + 1
    if not sheet.header and sheet.delimiter == SPACES and not is_number(titles[-1]):
        width = min(map(len, rows))  # The lines of a log end in a message of any length.
    line_before = sheet.header_line
    for row, (line, cells) in enumerate(zip(sheet.lines, rows, strict=True)):
        if len(cells) != width or line != line_before + 1:
            rows[row] = _fitted(sheet, row, cells, width)
        line_before = line
    return [tuple(map(operator.itemgetter(column), rows)) for column in range(width)]


def _fitted(sheet: Sheet, row: int, cells: list[str], width: int) -> list[str]:
    """A row with `width` cells. Only free text in the last column may hold the delimiter."""
    for column, cell in enumerate(cells):
        if "\n" in cell and cell.count(sheet.delimiter) >= max(width - 1, 1):
            lines = cell.split("\n")[1:]
            if any(sum(map(_is_value, line.split(sheet.delimiter))) for line in lines):
                raise InputError(f"{sheet.place(column, row)}: a quote above is not closed")
    if sheet.delimiter == SPACES and len(cells) > width and sheet.header:
        for at in reversed(range(len(cells) - 1)):  # One title may stand for a date and its time.
            if (kind_of_cell(cells[at]), kind_of_cell(cells[at + 1])) == ("date", "clock"):
                cells[at : at + 2] = [" ".join(cells[at : at + 2])]
    extra = [column for column in range(width, len(cells)) if cells[column].strip()]
    if extra and not (sheet.header and read_title(sheet.header[width - 1])):
        is_log = sheet.delimiter == SPACES and not sheet.header and not is_number(cells[-1])
        if is_log or (cells[width - 1].strip() and not _is_value(cells[width - 1])):
            return [*cells[: width - 1], sheet.delimiter.join(cells[width - 1 :])]
    if sheet.delimiter == SPACES and len(cells) != width:
        raise InputError(
            f"row {sheet.lines[row]} has {len(cells)} cells between its spaces, and not {width}"
        )
    if extra:
        raise InputError(
            f"{sheet.place(extra[0], row)}: {cells[extra[0]][:40]!r} has no column title; a cell "
            f"that holds {sheet.delimiter!r} must be quoted"
        )
    return (cells + [""] * width)[:width]
