"""Numbers as people type them."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError

_MARKS = {"point": ".", "comma": ","}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 is a thousand, or just over one.
_PLAIN = re.compile(r"[0-9.,eE+\-\n ]*")
_SAMPLE = 20_000  # Cells of each column that are asked for the decimal mark.


class CellError(InputError):
    """A cell that cannot be read, and its row among the data."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def decimal_mark(
    columns: Iterable[Sequence[str]], delimiter: str, stated: str | None
) -> str | None:
    """The mark that was stated, or that the cells show; None if they leave it open."""
    if stated:
        return _MARKS[stated]
    shown = set()
    for cell in {_tidy(cell) for column in columns for cell in column[:_SAMPLE]}:
        marks = re.findall("[.,]", cell)
        if marks and marks.count(marks[-1]) == 1 and not _EITHER_WAY.fullmatch(cell):
            shown.add(marks[-1])
    if not shown and delimiter == ",":
        return "."
    return shown.pop() if len(shown) == 1 else None


def parse_column(cells: Sequence[str], mark: str | None) -> NDArray[np.float64]:
    """Finite numbers. Plain ones are read all at once, which a long trace needs."""
    text = "\n".join(cells)
    if _PLAIN.fullmatch(text) and not set(text) & set(".,".replace(mark or "?", "")):
        try:
            values = np.array(text.replace(",", ".").split("\n"), float)
            if np.isfinite(values).all() and len(values) == len(cells):
                return values
        except ValueError:
            pass
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = parse_number(cell, mark)
        except InputError as error:
            raise CellError(str(error), row) from None
    return values


def is_number(cell: str) -> bool:
    """Whether this is a number under either decimal mark."""
    return bool(re.fullmatch(r"[+-]?[\d.,' \u2019]*\d[\d.,]*([eE][+-]?\d+)?", _tidy(cell)))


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
