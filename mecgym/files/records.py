"""Tables whose columns come with their titles: JSON records, DataFrames and mappings."""

import datetime
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.errors import InputError

Titled = tuple[list[str], list[int], list[tuple[str, ...]]]
"""A table's titles, the number that messages give each row, and its columns of text."""


def holds_records(text: str) -> bool:
    """Whether this text is a JSON list of objects, or has an object on each of several lines."""
    return bool(re.match(r"\s*(\[\s*\{|\{.*\}[ \t]*\n\s*\{)", text))


def from_json(text: str) -> Titled:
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


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, "" if value is None else str(value)


def from_mapping(table: Any) -> Titled:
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
        columns.append(tuple(map(cell_text, array if array.dtype.kind in "mM" else array.tolist())))
    return titles, list(range(len(columns[0]) if columns else 0)), columns


def cell_text(value: Any) -> str:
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
