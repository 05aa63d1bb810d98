"""A table in any format. It holds users, a trace, or a matrix of gains without a header."""

import contextlib
import csv
import gc
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..envs.registry import spec_of
from ..online.spec import ONLINE
from ..online.stream import MAX_JOBS
from ..snapshot.instance import MAX_USERS
from . import workbook
from .arrival_column import time_columns
from .channels import instances_from
from .columns import Columns
from .numbers import CellError, decimal_mark, marks_shown, parse_column, why_unreadable
from .options import Loaded, ReadOptions
from .sheet import Sheet, open_sheet
from .text import MAX_TEXT_BYTES, MAX_TRACE_BYTES, naming, suffix_of
from .traces import read_trace
from .users import read_users


def read_table(path: Any, options: ReadOptions | None = None) -> Loaded:
    """Read a table from a file, a pandas DataFrame, or a mapping from titles to columns.

    Each row is a user. It is an arriving job instead if the env is online, or if no env is given
    and the table has times but no gains or positions.
    """
    options, in_memory = options or ReadOptions(), hasattr(path, "items")
    online, used = _is_online(options), {"decimal", "column"}
    if not in_memory:
        used.add("sheet" if suffix_of(path) in workbook.SUFFIXES else "encoding")
    with naming("the table" if in_memory else path), _ready_for_large_tables():
        most_rows = MAX_JOBS if online or options.env is None else MAX_USERS
        sheet = open_sheet(path, options, most_rows, most_table_bytes(options))
        if not sheet.header and options.axes is not None and not online:
            arrays = {"array": _matrix(sheet, options)}
            return instances_from(arrays, options, used - {"column"}, sheet.notes)
        columns = Columns(sheet, options)
        if options.env is None:
            online = not columns.channel_fields() and bool(time_columns(columns))
        if not (sheet.header or online or columns.channel_fields()):
            raise InputError(
                "the table has no header. For a matrix of gains, --axes must name its axes, as in "
                "--axes users,subcarriers; otherwise name its columns by their numbers from 0, as "
                f"in --column {'gain_1' if options.env else 'time_s'}=0"
            )
        return (read_trace if online else read_users)(columns, options, used)


def most_table_bytes(options: ReadOptions) -> int:
    """The limit on a text table's size, which is higher for an online env's trace."""
    return MAX_TRACE_BYTES if _is_online(options) else MAX_TEXT_BYTES


def _is_online(options: ReadOptions) -> bool:
    return options.env is not None and spec_of(options.env) is ONLINE


def _matrix(sheet: Sheet, options: ReadOptions) -> np.ndarray:
    mark = decimal_mark(marks_shown(sheet.columns), sheet.delimiter, options.decimal)
    columns: list[np.ndarray] = []
    for at, cells in enumerate(sheet.columns):
        if columns or "".join(cells).strip():
            try:
                columns.append(parse_column(cells, mark))
            except CellError as error:
                raise InputError(f"{sheet.place(at, error.row)}: {error}") from None
            for row in np.flatnonzero(np.isnan(columns[-1]))[:1]:
                why = why_unreadable(cells[row], "is not a finite number")
                raise InputError(f"{sheet.place(at, row)}: {why}")
    return np.column_stack(columns)


@contextlib.contextmanager
def _ready_for_large_tables() -> Iterator[None]:
    """Allow long cells, and pause the garbage collector, which would triple the time to load."""
    was_on, limit = gc.isenabled(), csv.field_size_limit(MAX_TRACE_BYTES)
    gc.disable()
    try:
        yield
    finally:
        csv.field_size_limit(limit)
        if was_on:
            gc.enable()
