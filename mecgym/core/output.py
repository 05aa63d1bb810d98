"""JSON and CSV as mecgym writes them."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any


def json_text(data: Any, indent: int | None = 2) -> str:
    """Standard JSON. It has no infinity, so that is written as the text "inf"; NaN is null."""
    return json.dumps(_portable(data), indent=indent, ensure_ascii=False, allow_nan=False) + "\n"


def csv_text(rows: Iterable[Mapping[str, Any]]) -> str:
    """CSV with a header of every key. Text that a spreadsheet would run gets a leading quote."""
    listed = list(rows)
    out = io.StringIO()
    header = list(dict.fromkeys(key for row in listed for key in row))
    writer = csv.DictWriter(out, header)
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in listed)
    return out.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return None if isinstance(value, float) and math.isnan(value) else value


def _portable(data: Any) -> Any:
    if isinstance(data, Mapping):
        return {key: _portable(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_portable(value) for value in data]
    if isinstance(data, float) and not math.isfinite(data):
        return None if math.isnan(data) else str(data)
    return data
