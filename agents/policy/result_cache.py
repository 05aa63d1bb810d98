"""Reference results on disk, keyed by policy, instance, all our source and the machine."""

import contextlib
import contextvars
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from mecgym.core.cache import cache_folder, machine_digest, source_digest, source_path

Records = dict[tuple[str, str], str]

_SOURCES = (source_path("mecgym").parent, source_path(__name__).parents[1])
_NO_DAMAGE = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_FULL)
_enabled = contextvars.ContextVar("enabled", default=True)


@contextlib.contextmanager
def caching(enabled: bool) -> Iterator[None]:
    """Unless `enabled`, every result in this block is computed anew, however deep the call."""
    token = _enabled.set(enabled and _enabled.get())
    try:
        yield
    finally:
        _enabled.reset(token)


def is_caching() -> bool:
    """Whether stored results may be used here: those in the cache, and those that ship."""
    return _enabled.get()


def _sealed(key: tuple[str, str], record: str) -> str:
    """The record with a checksum in front, since SQLite does not notice a changed digit."""
    return f"{zlib.crc32(repr((key, record)).encode()):08x}{record}"


def _select(database: sqlite3.Connection, fingerprints: Iterable[str]) -> Records:
    found = {}
    for fingerprint in fingerprints:
        query = "SELECT policy, record FROM results WHERE instance = ?"
        for policy, stored in database.execute(query, (fingerprint,)):
            found[policy, fingerprint] = record = str(stored)[8:]
            if stored != _sealed((policy, fingerprint), record):
                raise ValueError("a record is damaged")
    return found


class ResultCache:
    """Records by (policy, instance fingerprint). A cache that cannot be used acts as empty."""

    def __init__(self) -> None:
        folder = cache_folder("results") if is_caching() else None
        self._path = (
            folder / f"{source_digest(*_SOURCES)}-{machine_digest()}.sqlite" if folder else None
        )

    def read(self, fingerprints: Iterable[str]) -> Records:
        """Every policy's record for these instances."""
        found: Records = {}
        self._attempt(lambda database: found.update(_select(database, fingerprints)))
        return found

    def write(self, records: Records) -> None:
        """Add records, all or none."""

        def insert(database: sqlite3.Connection) -> None:
            database.executemany(
                "INSERT OR REPLACE INTO results (policy, instance, record) VALUES (?, ?, ?)",
                [(*key, _sealed(key, record)) for key, record in records.items()],
            )
            # An index that is out of order raises no error, but loses records for good.
            if not records.items() <= _select(database, {key[1] for key in records}).items():
                raise ValueError("the index is damaged")

        if records and not self._attempt(insert):
            self._attempt(insert)  # A damaged file has now made way for a new one.

    def _attempt(self, work: Callable[[sqlite3.Connection], None]) -> bool:
        """Run one transaction, and say whether it worked. A damaged file is deleted.

        Damage shows as almost any error, even as "read-only database" or as a message that cannot
        be decoded. So every error but a lock or a full disk counts as damage.
        """
        if self._path is None:
            return False
        try:
            with contextlib.closing(sqlite3.connect(self._path)) as database, database:
                database.execute("PRAGMA synchronous = OFF")
                database.execute(
                    "CREATE TABLE IF NOT EXISTS results (policy TEXT, instance TEXT, record TEXT, "
                    "PRIMARY KEY (instance, policy))"
                )
                work(database)
        except (sqlite3.Error, ValueError, MemoryError) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _NO_DAMAGE:
                self._path = None
                return False
            for path in (self._path, Path(f"{self._path}-journal")):
                with contextlib.suppress(OSError):
                    path.unlink()
            return False
        return True
