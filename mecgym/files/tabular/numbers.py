"""Numbers as people type them."""

import contextlib
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ...core.errors import InputError
from ...core.records import Floats

_MARKS = {"point": ".", "comma": ","}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 is a thousand, or just over one.
_NUMBER = re.compile(r"[+-]?[\d.,' \u2019]*\d[.,]*([eE][+-]?\d+)?")
_PLAIN = re.compile(r"[0-9.,eE+\-\n ]*")
_PART = r"(?:[\d.,]+(?:e[+-]?\d+)?|nan|inf)"
_COMPLEX = re.compile(  # Old versions of NumPy write a negative imaginary part as in 1+-2j.
    rf"(?i)(?:(?P<real>[+-]? *{_PART}) *(?=[+-]))?(?P<sign>\+-|[+-]?) *(?P<size>{_PART})? ?[ij]"
)
_SAMPLE = 20_000  # This many cells of each column are searched for the decimal mark.


class CellError(InputError):
    """A cell that has several readings, so that the user must choose. `row` counts from 0."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def marks_shown(columns: Iterable[Sequence[str]]) -> set[str]:
    """The decimal marks that the numbers in these columns show beyond doubt."""
    shown = set()
    for cell in {cell for column in columns for cell in column[:_SAMPLE]}:
        marks = re.findall("[.,]", cell) if ":" not in cell else []
        once = marks and marks[-1] not in shown and marks.count(marks[-1]) == 1
        if once and is_number(cell) and not _EITHER_WAY.fullmatch(_tidy(cell)):
            shown.add(marks[-1])
    return shown


def decimal_mark(shown: set[str], delimiter: str, stated: str | None) -> str | None:
    """The mark that was stated, or that the cells show; None if they leave it open."""
    if stated:
        return _MARKS[stated]
    if not shown and delimiter == ",":
        return "."
    return next(iter(shown)) if len(shown) == 1 else None


def parse_column(cells: Sequence[str], mark: str | None) -> Floats:
    """Finite numbers, with NaN for any other cell. Plain numbers are read at once, for speed."""
    text = "\n".join(cells)
    if _PLAIN.fullmatch(text) and not any(x in text for x in ".,".replace(mark or "?", "")):
        with contextlib.suppress(ValueError):
            values = np.array(text.replace(",", ".").split("\n"), float)
            if np.isfinite(values).all() and len(values) == len(cells):
                return values
    parsed: dict[str, float] = {}
    for row, cell in enumerate(cells):
        if mark is None and _EITHER_WAY.fullmatch(_tidy(cell)):
            raise CellError(
                f"{cell.strip()!r} could have a decimal mark or a thousands separator; "
                "give --decimal point or --decimal comma",
                row,
            )
        if cell not in parsed:
            parsed[cell] = _parse_number(_tidy(cell), mark)
    return np.array([parsed[cell] for cell in cells])


def why_unreadable(cell: str, why: str) -> str:
    """The message for a cell that "is not" something, or whose value "must be" something."""
    if not (text := _tidy(cell)[:40]):
        return "the cell is empty"
    return f"{why}, got {text}" if why.startswith("must") else f"{text!r} {why}"


def is_number(cell: str) -> bool:
    """Whether this is a number under either decimal mark."""
    return len(cell) < 400 and bool(_NUMBER.fullmatch(_tidy(cell)))


def is_complex(cell: str) -> bool:
    """Whether this is a number with an imaginary part, such as 1-2i, (1 - 2j) or 2i."""
    match = _match_complex(cell)
    return match is not None and bool(match["real"] or match["size"])  # A lone i may be a title.


def complex_parts(cell: str) -> tuple[str, str]:
    """The text of a cell's real part and of its imaginary part."""
    match = _match_complex(cell)
    if match is None:
        return _without_parentheses(cell), "0"
    return (match["real"] or "0").replace(" ", ""), match["sign"][-1:] + (match["size"] or "1")


def _match_complex(cell: str) -> re.Match[str] | None:
    return _COMPLEX.fullmatch(_without_parentheses(cell)) if len(cell) < 400 else None


def _without_parentheses(cell: str) -> str:
    text = _tidy(cell)
    return text[1:-1].strip() if text.startswith("(") and text.endswith(")") else text


def _parse_number(text: str, mark: str | None) -> float:
    """A finite number with any thousands separators, or else NaN."""
    if mark is None:
        mark = "," if text.count(",") == 1 and text.rfind(",") > text.rfind(".") else "."
    separator = f"[ '\u2019{',' if mark == '.' else '.'}]"
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{separator}\d{{3}})+)"
    if re.fullmatch(rf"[+-]?{whole}(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", text):
        with contextlib.suppress(ValueError):
            number = float(re.sub(separator, "", text).replace(",", "."))
            return number if math.isfinite(number) else math.nan
    return math.nan


def _tidy(cell: str) -> str:
    """No-break spaces become spaces, and a typographic minus a plain one."""
    return re.sub(r"\s", " ", cell).replace("\u2212", "-").strip(" \u200b\ufeff")
