"""An Excel or OpenDocument workbook, as rows of text."""

import datetime
import zipfile
from pathlib import Path
from typing import Any

from ..core.atomic import PathLike
from ..core.checks import unknown_name
from ..core.errors import InputError
from .archive import parsing
from .records import cell_text
from .text import MAX_ARRAY_BYTES, check_bytes

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


def read_workbook(path: PathLike, wanted: str | None) -> dict[str, list[list[str]]]:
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
                sheets = {
                    name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                    for name in ([wanted] if wanted else book.sheet_names)
                }
        except calamine.CalamineError as error:
            raise ValueError(error) from error
    return {name: [list(map(_text, row)) for row in rows] for name, rows in sheets.items() if rows}


def _text(cell: Any) -> str:
    """Excel stores a time past midnight that has no date as a day at the start of its calendar."""
    if isinstance(cell, datetime.date) and cell.year <= 1900:
        cell = datetime.datetime.fromisoformat(cell.isoformat()) - datetime.datetime(1899, 12, 31)
    return cell_text(cell)
