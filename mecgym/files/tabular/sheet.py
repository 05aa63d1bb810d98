"""Opening a table as columns of text.

The table may be delimited text, JSON records, a workbook, a DataFrame or a mapping of columns. For
text and workbooks, this module also finds the header, and for text the delimiter.
"""

import csv
import datetime
import functools
import io
import itertools
import json
import operator
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.atomic import PathLike
from ...core.checks import unknown_name
from ...core.errors import InputError, RefusedError
from ...core.limits import check_limit
from ...envs.source import Table
from ..archive import parsing
from ..read_options import ReadOptions
from ..text import MAX_ARRAY_BYTES, check_bytes, read_text, suffix_of
from .numbers import is_complex, is_number
from .times import kind_of_cell
from .titles import plain, read_title

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
SPACES = " "
_DELIMITERS = (",", ";", "\t", "|", SPACES)
_ROWS_BEFORE_HEADER = 50
_SPACED_COMPLEX = (  # These are such as (1 -2j), and 1 - 2i as MATLAB shows it.
    r"(?:\([\d.,eE+\-\u2212 ]+[ij] *\)"
    r"|[\d.,eE+\-\u2212]++(?: +[+\-\u2212]|(?<=[+\-\u2212])) +[\d.,eE+-]*[ij])(?!\S)"
)
_BETWEEN_SPACES = re.compile(  # Quotes and brackets hold a cell together, and so does a log's date.
    rf"{_SPACED_COMPLEX}|"
    r'"[^"\n]*"|\[[^\]\n]*\](?!\S)|[A-Z][a-z]{2} +\d\d? \d\d:\S+|\S+(?: [(\[][^)\]\d\n]*[)\]])?'
)
_COMMENT = re.compile(r"^(;.*|[#% ]+(Fields:)?)")  # A header may follow a hash or a percent sign.
_STRAY_QUOTE = re.compile(  # Many programs that write tabs do not quote their text.
    r'(?m)(?:^|\t)"(?!(?:[^"]|"")*+" *(?:\t|$))'
)

Row = tuple[int, list[str]]
"""A row's line in the file, and its cells."""
Titled = tuple[list[str], list[int], list[tuple[str, ...]]]
"""A table's titles, the number that messages give each row, and its columns of text."""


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
        if title == str(column):  # A column without a header is numbered from 0, as in --column.
            where = f"column {column}"
        else:
            where = f"column {column + 1}" + (f" ({title[:40]!r})" if title else "")
        if row is None:
            return f"row {self.header_line}, {where}" if self.header_line else where
        return f"row {self.lines[row]}, {where}"


def open_sheet(
    source: PathLike | Table, options: ReadOptions, most_rows: int, most_bytes: int
) -> Sheet:
    """The table in a text file, a workbook, a DataFrame or a mapping of columns."""
    if hasattr(source, "items"):
        sheet = Sheet(*_from_mapping(source))
    elif suffix_of(source) in WORKBOOK_SUFFIXES:
        sheet = _from_rows({",": _chosen_sheet(source, options)}, options, most_rows)
    else:
        text, notes = read_text(source, options.encoding, most_bytes)
        if re.match(r'(\s*(#|//).*\n)*\s*(\[\s*)?\{\s*"', text):
            sheet = Sheet(*_from_json(text))
        else:
            splits = {mark: functools.partial(_text_rows, text, mark) for mark in _DELIMITERS}
            sheet = _from_rows(splits, options, most_rows)
        sheet = sheet._replace(notes=(*notes, *sheet.notes))
    if not sheet.lines:
        raise InputError("the table has no rows")
    check_limit("the number of rows", len(sheet.lines), most_rows)
    return sheet


def holds_records(text: str) -> bool:
    """Whether this text is a JSON list of objects, or has an object on each of several lines."""
    return bool(re.match(r"\s*(\[\s*\{|\{.*\}[ \t]*\n\s*\{)", text))


def _from_json(text: str) -> Titled:
    """A row for each object. A key inside a nested object is titled `outer.inner`."""
    decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode
    is_list = text.lstrip().startswith("[")
    rows: dict[int, dict[str, str]] = {}
    for line, piece in enumerate([text] if is_list else text.split("\n"), 1):
        if not piece.strip() or piece.lstrip().startswith(("#", "//")):
            continue
        try:
            records = decode(piece) if is_list else [decode(piece)]
            for number, record in enumerate(records, line):
                if not isinstance(record, dict):
                    raise InputError(f"row {number}: each record must be a JSON object")
                rows[number] = dict(_flattened(record))
        except json.JSONDecodeError as error:
            where = f"line {line + error.lineno - 1}, column {error.colno}"
            raise InputError(f"{where}: not valid JSON ({error.msg})") from None
        except RecursionError:
            raise InputError(f"line {line}: it is nested too deeply") from None
    titles = list(dict.fromkeys(key for row in rows.values() for key in row))
    return titles, list(rows), [tuple(row.get(key, "") for row in rows.values()) for key in titles]


def _flattened(record: dict[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, "" if value is None else str(value)


def _from_mapping(table: Any) -> Titled:
    """The columns of a mapping or a DataFrame. An index counts if it has a name or holds times."""
    if hasattr(table, "reset_index") and (any(table.index.names) or table.index.dtype.kind in "mM"):
        table = table.reset_index(allow_duplicates=True)
    titles: list[str] = []
    columns: list[tuple[str, ...]] = []
    for title, values in table.items():
        array = np.asarray(values, None if hasattr(values, "dtype") else object)
        if array.ndim != 1 or (columns and len(array) != len(columns[0])):
            raise InputError(
                f"column {title!r} must have one value for each row, got shape {array.shape}"
            )
        titles.append(str(title))
        columns.append(
            tuple(map(_cell_text, array if array.dtype.kind in "mM" else array.tolist()))
        )
    return titles, list(range(len(columns[0]) if columns else 0)), columns


def _cell_text(value: object) -> str:
    """A typed value as the text that reads back as it. A missing value is an empty cell."""
    if isinstance(value, str):
        return value
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if (text := str(value)) in ("None", "nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, float):  # The exponent keeps 1.234 from looking like a thousand.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    if isinstance(value, datetime.timedelta):
        return f"{value.days} days {datetime.timedelta(0, value.seconds, value.microseconds)}"
    return text


def _chosen_sheet(path: PathLike, options: ReadOptions) -> Callable[[], Iterable[Row]]:
    sheets = {
        name: list(_filled(enumerate(rows, 1)))
        for name, rows in _read_workbook(path, options.sheet).items()
    }
    titled = [name for name in sheets if any(_known(x, options) for _, x in _top(sheets[name]))]
    if len(names := titled or list(sheets)) > 1:
        raise InputError(f"choose a sheet with --sheet; there are {', '.join(names)}")
    return lambda: sheets[names[0]] if names else []


def _read_workbook(path: PathLike, wanted: str | None) -> dict[str, list[list[str]]]:
    """The wanted sheet's rows, or else those of every sheet that has any. Formulas are not run."""
    import python_calamine as calamine

    with parsing("a workbook"):
        check_bytes("the file", Path(path).stat().st_size, MAX_ARRAY_BYTES)
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
            check_bytes("its content", size, MAX_ARRAY_BYTES)
        try:
            with calamine.CalamineWorkbook.from_path(path) as book:
                if wanted is not None and wanted not in book.sheet_names:
                    raise InputError(unknown_name("sheet", wanted, book.sheet_names))
                sheets = {}
                for name in [wanted] if wanted else book.sheet_names:
                    sheet = book.get_sheet_by_name(name, load_merged_cells=False)
                    sheets[name] = sheet.to_python(skip_empty_area=False)
        except calamine.CalamineError as error:
            raise ValueError(error) from error
    return {
        name: [list(map(_workbook_cell_text, row)) for row in rows]
        for name, rows in sheets.items()
        if rows
    }


def _workbook_cell_text(cell: object) -> str:
    """Excel stores a time past midnight that has no date as a day at the start of its calendar."""
    if isinstance(cell, datetime.date) and cell.year <= 1900:
        cell = datetime.datetime.fromisoformat(cell.isoformat()) - datetime.datetime(1899, 12, 31)
    return _cell_text(cell)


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
    lines = []
    rows = []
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
    if is_complex(cell):
        return True
    several = re.fullmatch(r"[\d.,eE+-]+( [\d.,eE+-]+)+", cell.strip())
    grouped = re.fullmatch(r"[+-]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?", cell.strip())
    return kind_of_cell(cell) != "text" and not cell.endswith(",") and bool(grouped or not several)


def _is_numeric(cell: str) -> bool:
    return is_number(cell) or is_complex(cell)


def _best_header(top: list[Row], delimiter: str, options: ReadOptions) -> tuple[float, int]:
    """The score and index of the likeliest header: known titles, and text that is above values."""
    best = (0.0, 0)
    widths = set()
    for index, ((_, cells), (_, below)) in enumerate(itertools.pairwise([*top, (0, [])])):
        known = _known(cells, options)
        fits = len(cells) == len(below)
        numeric = [bool(re.match(r"\W?\d", cell)) or is_complex(cell) for cell in cells]
        may_be_unknown = fits and not any(numeric) and len(cells) not in widths and not options.axes
        if any(numeric):
            widths.add(len(cells))
        if not known and not may_be_unknown:
            continue
        pairs = zip(cells, numeric, below, strict=False)
        above = sum(bool(x.strip()) and not digit and _is_value(y) for x, digit, y in pairs)
        score: float = 2 * known + above
        if any(numeric):  # Free text in a row of data can hold words such as "bytes".
            score = known if above and delimiter != SPACES else 0
        if not fits:
            score *= 0.1 if delimiter == SPACES else 0.6
        if score > best[0]:
            best = (score, index)
    return best


def _first_data_row(tops: dict[str, list[Row]]) -> tuple[str, int]:
    """The delimiter of a table without a header, and the index of its first row below any title.

    Between numbers a comma may be a decimal mark, so it divides them only if nothing else does.
    """
    last = {mark: [x for x in top[-1][1] if x.strip()] for mark, top in tops.items() if top}
    numbers = all(_is_numeric(x) and _is_value(x) for x in last.get(SPACES, ["none"]))
    for mark in (";", "\t", "|", *((SPACES, ",") if numbers else (",", SPACES))):
        values = sum(map(_is_value, last.get(mark, [])))
        if values and (len(last[mark]) > 1 or mark == ","):
            for index, (_, cells) in enumerate(tops[mark]):
                wide = len(cells) >= len(last[mark]) or (mark == SPACES and not numbers)
                starts_complex = any(map(is_complex, cells[0].split()[:1]))  # No title does.
                if starts_complex or (wide and 2 * sum(map(_is_value, cells)) >= values):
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
    if not sheet.header and sheet.delimiter == SPACES and not _is_numeric(titles[-1]):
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
        is_log = sheet.delimiter == SPACES and not sheet.header and not _is_numeric(cells[-1])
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
