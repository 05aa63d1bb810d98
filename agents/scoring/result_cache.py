"""Reference results on disk, keyed by policy, instance and the code that made them."""

import contextlib
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path

import mecgym
from mecgym.cache import cache_folder, source_digest

_WORLD = Path(mecgym.__file__).parent
_SOURCES = (_WORLD, _WORLD / "kernels", Path(__file__).parents[1] / "reference")


class ResultCache:
    """Records by (policy, instance fingerprint). A cache that cannot be used acts as empty."""

    def __init__(self, enabled: bool) -> None:
        folder = cache_folder("results") if enabled else None
        self._path = folder / f"{source_digest(*_SOURCES)}.sqlite" if folder else None

    def read(self, fingerprints: Iterable[str]) -> dict[tuple[str, str], str]:
        """Every policy's record for these instances."""
        found: dict[tuple[str, str], str] = {}
        if self._path:
            with self._guard(), self._open() as database:
                for fingerprint in fingerprints:
                    query = "SELECT policy, record FROM results WHERE instance = ?"
                    for policy, record in database.execute(query, (fingerprint,)):
                        found[policy, fingerprint] = record
        return found

    def write(self, records: dict[tuple[str, str], str]) -> None:
        """Add records, all or none."""
        if self._path and records:
            with self._guard(), self._open() as database:
                database.executemany(
                    "INSERT OR REPLACE INTO results VALUES (?, ?, ?)",
                    [(*key, record) for key, record in records.items()],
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
