"""Any damage to the result cache is a miss, and the cache repairs itself."""

import sqlite3

import numpy as np
import pytest

from mecgym_agents.policy.result_cache import ResultCache

RECORDS = {(f"policy {p}", f"instance {i}"): f"[{p}, {i}]" * 30 for p in range(3) for i in range(9)}
INSTANCES = sorted({instance for _, instance in RECORDS})


@pytest.fixture
def database(tmp_path, monkeypatch):
    monkeypatch.setenv("MECGYM_CACHE_DIR", str(tmp_path))
    ResultCache().write(RECORDS)
    (path,) = tmp_path.glob("results/*.sqlite")
    return path


def damaged(whole):
    """Each byte of the header and the schema is changed, and others at random. Or it is cut off."""
    rng, used = np.random.default_rng(0), np.flatnonzero(np.frombuffer(whole, np.uint8))
    for at in [*range(120), *used[(used > 120) & (used < 4096)], *rng.choice(used, 200)]:
        for flipped in (0x02, 0x80):
            yield whole[:at] + bytes([whole[at] ^ flipped]) + whole[at + 1 :]
    yield from (whole[:length] for length in range(0, len(whole), 999))


def misses():
    """Use the cache as a table does: read, and write what was missing."""
    cache = ResultCache()
    found = cache.read(INSTANCES)
    assert found.items() <= RECORDS.items()
    cache.write({key: RECORDS[key] for key in RECORDS if key not in found})
    return len(RECORDS) - len(found)


@pytest.mark.slow
def test_any_damage_is_a_miss_and_is_repaired(database):
    """Damage that only a write meets costs the other records too, and so a second use."""
    first = []
    for content in damaged(database.read_bytes()):
        database.write_bytes(content)
        first.append(misses())
        misses()
        assert misses() == 0
        ResultCache().write({("policy", "new"): "[]"})
        assert ResultCache().read(["new"]) == {("policy", "new"): "[]"}
    assert max(first) == len(RECORDS)


def test_a_locked_cache_is_left_alone(database, monkeypatch):
    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda path: connect(path, timeout=0))
    other = connect(database)
    other.execute("BEGIN EXCLUSIVE")
    assert ResultCache().read(INSTANCES) == {}
    other.close()
    assert ResultCache().read(INSTANCES) == RECORDS
