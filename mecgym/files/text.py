"""Opening an input file: its size is checked first, and text is decoded in this one place."""

import codecs
import contextlib
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from ..core.atomic import PathLike
from ..core.errors import InputError, RefusedError

MAX_TEXT_BYTES = 64_000_000
MAX_TRACE_BYTES = 500_000_000
MAX_STORED_JSON_BYTES = 500_000_000
MAX_ARRAY_BYTES = 1_000_000_000
MAX_INSTANCES = 1_000_000

_NOT_TEXT = (
    "it is not a text file, since it has NUL bytes; for a binary format that mecgym does not read, "
    "load it in Python and pass the DataFrame or a mapping of its columns"
)
_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Every release has written `format` first. A ZIP file names its first member after 30 bytes.
_STORED_NPZ = re.compile(rb"PK\x03\x04.{26}format\.npy", re.DOTALL)
_STORED_JSON = re.compile(r'\ufeff?\s*\{\s*"format"\s*:\s*"mecgym-(instance|stream)"')


@contextlib.contextmanager
def naming(where: object) -> Iterator[None]:
    """Put the file's name, or a place in it, before the message of any error inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{where}: {error}") from error
    except OSError as error:
        raise InputError(f"{where}: {error.strerror or error}") from error


def check_bytes(what: str, size: int, limit: int) -> None:
    """Refuse something that is larger than its limit."""
    if size > limit:
        raise RefusedError(
            f"{what} is {size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f} MB"
        )


def check_set_bytes(count: int, bytes_each: int) -> None:
    """Refuse a set that is empty, or that could not be read back."""
    if not 1 <= count <= MAX_INSTANCES:
        raise RefusedError(f"a set must have 1 to {MAX_INSTANCES:,} instances, not {count:,}")
    check_bytes("the set", count * bytes_each, MAX_ARRAY_BYTES)


def suffix_of(path: PathLike) -> str:
    """The suffix that gives a file's format, in lower case. A final .gz does not count."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def stored_format(path: PathLike) -> Literal["npz", "json"] | None:
    """The format of a file that mecgym wrote, judged by its first bytes. Other files give None."""
    if not Path(path).is_file():  # Reading the start of a pipe would use it up.
        return None
    with Path(path).open("rb") as file:
        start = file.read(400)
    if _STORED_NPZ.match(start):
        return "npz"
    text = start.decode(_marked_encoding(start) or "utf-8", errors="replace")
    return "json" if _STORED_JSON.match(text) else None


def read_text(
    path: PathLike, encoding: str | None = None, most_bytes: int = MAX_TEXT_BYTES
) -> tuple[str, list[str]]:
    """A file's text with plain line ends, and a note if its encoding had to be assumed."""
    data = _read_bytes(path, most_bytes)
    known = encoding or _marked_encoding(data)
    notes = []
    if not known and b"\0" in data:
        raise InputError(_NOT_TEXT)
    try:
        try:
            text = data.decode(known or "utf-8")
        except UnicodeDecodeError:
            if known:
                raise
            text = data.decode("cp1252")
            notes = [
                "The file is not Unicode, and was read as Windows-1252; --encoding changes that."
            ]
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try utf-8 or cp1252") from None
    except UnicodeError as error:
        raise InputError(f"cannot decode it ({error}); name its encoding with --encoding") from None
    if "\0" in text:
        raise InputError(_NOT_TEXT)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n"), notes


def _read_bytes(path: PathLike, most_bytes: int) -> bytes:
    """A file's content, unpacked if it is compressed with gzip. The limit applies to both."""
    check_bytes("the file", Path(path).stat().st_size, most_bytes)
    with Path(path).open("rb") as file:
        data = file.read(most_bytes + 1)  # A pipe has no size to check beforehand.
    check_bytes("the file", len(data), most_bytes)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most_bytes + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"it is a damaged gzip file ({error})") from None
        if len(data) > most_bytes:
            raise RefusedError(f"it is too large unpacked: the limit is {most_bytes / 1e6:,.0f} MB")
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even = data[0:400:2].count(0)
    odd = data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) // 4:  # Mostly ASCII, in UTF-16 without its mark.
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
