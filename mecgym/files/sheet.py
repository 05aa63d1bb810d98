"""A CSV file as people save it: finding its header, and reading its numbers."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ..core.errors import InputError, RefusedError
from ..snapshot.instance import MAX_USERS

_DELIMITERS = (",", ";", "\t", "|")
_ROWS_BEFORE_HEADER = 50
_MARKS = {"point": ".", "comma": ","}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 is a thousand, or just over one.


class Sheet(NamedTuple):
    """The header and the rows below it, each with its line number in the file."""

    header_line: int
    header: list[str]
    rows: list[tuple[int, list[str]]]
    delimiter: str

    def place(self, line: int, column: int) -> str:
        """Where a cell is, for a message."""
        title = self.header[column].strip() if column < len(self.header) else ""
        return f"row {line}, column {column + 1}" + (f" ({title[:40]!r})" if title else "")


def plain(title: str) -> str:
    """A column's title without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title).casefold())


def find_sheet(text: str, is_known: Callable[[str], bool]) -> Sheet:
    """The header is the row near the top with most known titles, under any usual delimiter."""
    best = (0, 0, ",")
    for delimiter in _DELIMITERS:
        try:
            for _, (line, cells) in zip(
                range(_ROWS_BEFORE_HEADER), _rows(text, delimiter), strict=False
            ):
                score = sum(is_known(plain(cell)) for cell in cells)
                best = (score, line, delimiter) if score > best[0] else best
        except InputError:
            continue  # Quotes can look broken under the wrong delimiter.
    score, header_line, delimiter = best
    if score == 0:
        raise InputError(
            "no header row was found; it needs gain_1, gain_db_1, distance_m, or latitude and "
            "longitude, and may have data_bits, deadline_s or deadline_ms, and name"
        )
    rows: list[tuple[int, list[str]]] = []
    for line, cells in _rows(text, delimiter):
        if line >= header_line:
            rows.append((line, cells))
        if len(rows) > MAX_USERS + 1:
            raise RefusedError(f"row {line}: the limit is {MAX_USERS:,} users")
    sheet = Sheet(header_line, rows[0][1], rows[1:], delimiter)
    _check_widths(sheet)
    return sheet


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}") from None


def _check_widths(sheet: Sheet) -> None:
    """A row of another width has slipped, or has swallowed others through an open quote."""
    if not sheet.rows:
        raise InputError(f"there are no users below the header in row {sheet.header_line}")
    width = len(sheet.header)
    titled = max(column for column, title in enumerate(sheet.header) if title.strip()) + 1
    for line, cells in sheet.rows:
        for column, cell in enumerate(cells):
            if column >= titled and cell.strip():
                raise InputError(
                    f"{sheet.place(line, column)}: {cell[:40]!r} has no column title; a cell that "
                    f"holds {sheet.delimiter!r} must be quoted"
                )
            if "\n" in cell and cell.count(sheet.delimiter) >= max(titled - 1, 1):
                raise InputError(f"{sheet.place(line, column)}: a quote above is not closed")
        cells += [""] * (width - len(cells))


def decimal_mark(cells: Iterable[str], delimiter: str, stated: str | None) -> str | None:
    """The mark that was stated, or that the cells show; None if they leave it open."""
    if stated:
        return _MARKS[stated]
    shown = set()
    for cell in map(_tidy, cells):
        marks = re.findall("[.,]", cell)
        if marks and marks.count(marks[-1]) == 1 and not _EITHER_WAY.fullmatch(cell):
            shown.add(marks[-1])
    if not shown and delimiter == ",":
        return "."
    return shown.pop() if len(shown) == 1 else None


def parse_number(cell: str, mark: str | None) -> float:
    """A finite number, with any thousands separators."""
    text = _tidy(cell)
    if not text:
        raise InputError("the cell is empty")
    if mark is None:
        if _EITHER_WAY.fullmatch(text):
            raise InputError(
                f"{cell.strip()!r} could have a decimal mark or a thousands separator; "
                "give --decimal point or --decimal comma"
            )
        mark = "," if text.count(",") == 1 and text.rfind(",") > text.rfind(".") else "."
    separator = f"[ '\u2019{',' if mark == '.' else '.'}]"
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{separator}\d{{3}})+)"
    if re.fullmatch(rf"[+-]?{whole}(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", text):
        try:
            number = float(re.sub(separator, "", text).replace(",", "."))
        except ValueError:
            number = math.nan
        if math.isfinite(number):
            return number
    raise InputError(f"{cell.strip()[:40]!r} is not a finite number")


def _tidy(cell: str) -> str:
    """No-break spaces become spaces, and a typographic minus a plain one."""
    return re.sub(r"\s", " ", cell).replace("\u2212", "-").strip(" \u200b\ufeff")
