"""Reference results on disk, keyed by policy, instance all our source and the machine."""

import contextlib
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import mecgym
from mecgym.core.cache import cache_folder, machine_digest, source_digest

Records = dict[tuple[str, str], str]

_SOURCES = (Path(mecgym.__file__).parent, Path(__file__).parents[1])


def _sealed(key: tuple[str, str], record: str) -> str:
    """The record behind a checksum, since SQLite does not notice a changed digit."""
    return f"{zlib.crc32(repr((key, record)).encode()):08x}{record}"


class ResultCache:
    """Records by (policy, instance fingerprint). A cache that cannot be used acts as empty."""

    def __init__(self, enabled: bool) -> None:
        folder = cache_folder("results") if enabled else None
        self._path = (
            folder / f"{source_digest(*_SOURCES)}-{machine_digest()}.sqlite" if folder else None
        )

    def read(self, fingerprints: Iterable[str]) -> Records:
        """Every policy's record for these instances."""
        found: Records = {}
        if self._path:
            with self._guard(), self._open() as database:
                for fingerprint in fingerprints:
                    query = "SELECT policy, record FROM results WHERE instance = ?"
                    for policy, stored in database.execute(query, (fingerprint,)):
                        record = str(stored)[8:]
                        if stored == _sealed((policy, fingerprint), record):
                            found[policy, fingerprint] = record
        return found

    def write(self, records: Records) -> None:
        """Add records, all or none."""
        if self._path and records:
            with self._guard(), self._open() as database:
                database.executemany(
                    "INSERT OR REPLACE INTO results VALUES (?, ?, ?)",
                    [(*key, _sealed(key, record)) for key, record in records.items()],
                )

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        with contextlib.closing(sqlite3.connect(str(self._path))) as database, database:
            database.execute("PRAGMA synchronous = OFF")
            database.execute(
                "CREATE TABLE IF NOT EXISTS results (policy TEXT, instance TEXT, record TEXT, "
                "PRIMARY KEY (instance, policy))"
            )
            yield database

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError:  # Locked, full or read-only: go on without.
            self._path = None
        except sqlite3.DatabaseError:  # Damaged: start a new one.
            with contextlib.suppress(OSError):
                Path(str(self._path)).unlink()
