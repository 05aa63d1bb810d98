"""A table without a header as a matrix of real or complex numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from ...core.records import Floats
from .numbers import (
    CellError,
    complex_parts,
    decimal_mark,
    is_complex,
    is_number,
    marks_shown,
    parse_column,
    why_unreadable,
)
from .sheet import SPACES, Sheet

TextColumns = dict[int, Sequence[str]]
"""Columns of text, by their index in the sheet."""


def read_matrix(sheet: Sheet, decimal: str | None) -> NDArray[Any]:
    """The sheet's numbers. If any cell has an imaginary part, the whole matrix is complex."""
    first = next(at for at, cells in enumerate(sheet.columns) if "".join(cells).strip())
    columns: TextColumns = dict(enumerate(sheet.columns[first:], first))
    if not any(map(_has_complex_cell, columns.values())):
        mark = decimal_mark(marks_shown(columns.values()), sheet.delimiter, decimal)
        return _numbers(sheet, columns, mark)
    _check_for_labels(sheet, columns)
    if sheet.delimiter == SPACES:
        _check_for_split_cells(sheet)
    real: TextColumns = {}
    imaginary: TextColumns = {}
    for at, cells in columns.items():
        real[at], imaginary[at] = zip(*map(complex_parts, cells), strict=True)
    shown = marks_shown([*real.values(), *imaginary.values()])
    mark = decimal_mark(shown, sheet.delimiter, decimal)
    return _numbers(sheet, real, mark) + 1j * _numbers(sheet, imaginary, mark)


def _has_complex_cell(cells: Sequence[str]) -> bool:
    text = "".join(cells).lower()  # This is searched first, to keep a real matrix fast.
    return ("i" in text or "j" in text) and any(map(is_complex, cells))


def _numbers(sheet: Sheet, columns: TextColumns, mark: str | None) -> Floats:
    """The numbers in these columns, which hold the sheet's cells or one part of each."""
    parsed = []
    for at, cells in columns.items():
        try:
            parsed.append(parse_column(cells, mark))
        except CellError as error:
            raise InputError(f"{sheet.place(at, error.row)}: {error}") from None
        if (unreadable := np.isnan(parsed[-1])).any():
            row = int(unreadable.argmax())
            why = why_unreadable(sheet.columns[at][row], "is not a finite number")
            raise InputError(f"{sheet.place(at, row)}: {why}")
    return np.column_stack(parsed)


def _check_for_labels(sheet: Sheet, columns: TextColumns) -> None:
    """The numbers that pandas gives to columns and rows would otherwise become coefficients."""
    first = min(columns)
    top = [cells[0] for cells in columns.values() if cells[0].strip()]
    for kind, cells, fewest in (("row", top, 1), ("column", columns[first], 2)):
        if len(cells) >= fewest and all(x.strip() == str(at) for at, x in enumerate(cells)):
            raise InputError(
                f"{sheet.place(first, 0)}: this {kind} counts from 0, as the labels of pandas do; "
                "save the matrix with header=False and index=False, or write a coefficient of 0 "
                "as 0+0i"
            )


def _check_for_split_cells(sheet: Sheet) -> None:
    """Where spaces divide the cells, 1 -2i has two readings."""
    for at in range(len(sheet.columns) - 1):
        for row, (left, right) in enumerate(zip(*sheet.columns[at : at + 2], strict=True)):
            if is_number(left) and right.startswith(("+", "-")) and is_complex(left + right):
                raise InputError(
                    f"{sheet.place(at, row)}: '{left} {right}' could be one number or two; "
                    f"write {left}{right} for one, or {left} 0{right} for two"
                )
