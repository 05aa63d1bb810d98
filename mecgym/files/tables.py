"""A table in a text file or a workbook: users, a trace, or a bare matrix of gains."""

import contextlib
import gc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core.atomic import PathLike
from ..core.errors import InputError
from ..envs.registry import spec_of
from ..online.spec import ONLINE
from ..online.stream import MAX_JOBS
from ..snapshot.instance import MAX_USERS
from . import workbook
from .channels import instances_from
from .columns import Columns
from .numbers import CellError, decimal_mark, parse_column
from .options import Loaded, ReadOptions
from .sheet import Sheet, open_sheet
from .text import MAX_TEXT_BYTES, MAX_TRACE_BYTES, naming
from .traces import read_trace
from .users import read_users


def read_table(path: PathLike, options: ReadOptions | None = None) -> Loaded:
    """A row for each user; or for each arrival, if the env is online or only a time is given."""
    options = options or ReadOptions()
    online = options.env is not None and spec_of(options.env) is ONLINE
    is_workbook = Path(path).suffix.lower() in workbook.SUFFIXES
    used = {"sheet" if is_workbook else "encoding", "decimal", "column"}
    with naming(path), _without_garbage_collection():
        most_rows = MAX_JOBS if online or options.env is None else MAX_USERS
        sheet = open_sheet(path, options, most_rows, MAX_TRACE_BYTES if online else MAX_TEXT_BYTES)
        if not sheet.header:
            return instances_from(
                {"array": _matrix(sheet, options)}, options, used - {"column"}, sheet.notes
            )
        columns = Columns(sheet, options)
        if options.env is None:
            online = "time_s" in columns and not columns.channel_fields()
        return (read_trace if online else read_users)(columns, options, used)


def _matrix(sheet: Sheet, options: ReadOptions) -> np.ndarray:
    mark = decimal_mark(sheet.columns, sheet.delimiter, options.decimal)
    columns: list[np.ndarray] = []
    for at, cells in enumerate(sheet.columns):
        try:
            columns += [parse_column(cells, mark)] if columns or "".join(cells).strip() else []
        except CellError as error:
            raise InputError(f"{sheet.place(sheet.lines[error.row], at)}: {error}") from None
    return np.column_stack(columns)


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Python would go through a million rows again and again, which triples the time to load."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
