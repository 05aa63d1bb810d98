"""The rules' constants for the registered ids, which ship so that a first table need not fit them.

`make fits` writes the file. An entry is used only for the very streams that it was fitted on, and
only while the rule still saves there what it saved then. So after an edit to a rule, it is fitted
anew.
"""

import functools
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

FILE = Path(__file__).with_suffix(".json")


@functools.cache
def _entries() -> dict[str, Any]:
    return json.loads(FILE.read_text("utf-8"))


def shipped_constants(
    key: tuple[str, str], checksum: Callable[[list[float]], float]
) -> list[float] | None:
    """The constants of this fit, if they ship and still give their checksum."""
    entry = _entries().get(" on ".join(key))
    if entry and math.isclose(checksum(entry["constants"]), entry["checksum"], rel_tol=1e-9):
        return list(entry["constants"])
    return None
