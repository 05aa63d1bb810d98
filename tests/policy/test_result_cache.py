"""The cache of reference results."""

import importlib
import json
import shutil
import sqlite3
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, saving

import mecgym
import mecgym_agents
from mecgym import held_out
from mecgym.core.cache import source_digest
from mecgym.files import save_instances
from mecgym_agents import evaluate
from mecgym_agents.evaluation import runner
from mecgym_agents.policy import result_cache
from mecgym_agents.policy.result_cache import ResultCache

RECORDS = {(f"policy {p}", f"instance {i}"): f"[{p}, {i}]" * 30 for p in range(3) for i in range(9)}
INSTANCES = sorted({instance for _, instance in RECORDS})
STREAMS = held_out("Bursty-v0", "validation", 6, num_frames=12)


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


def test_reference_results_are_cached_by_instance_and_code(tmp_path, monkeypatch):
    monkeypatch.setenv("MECGYM_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(runner, "shipped_outcomes", lambda *_: None)
    asked, ask = [], runner._solve

    def counting(policy, instances):
        asked.extend([policy.label] * len(instances))
        return ask(policy, instances)

    monkeypatch.setattr(runner, "_solve", counting)

    def solved(**options):
        asked.clear()
        return evaluate(["joint", "ppo"], **options), len(asked) - asked.count("ppo")

    first, work = solved(count=5)
    assert work == 5 * 4  # joint, greedy, lookahead and the bound
    again, work = solved(count=5)
    assert (work, again["joint"], asked.count("ppo")) == (0, first["joint"], 5)
    assert solved(count=6)[1] == 4
    assert solved(count=5, limit=10**7)[1] == 5
    assert solved(count=5, cache=False)[1] == 20

    (database,) = tmp_path.glob("results/*.sqlite")
    database.write_bytes(database.read_bytes().replace(b'"power_w": [0.0', b'"power_w": [0.1'))
    again, work = solved(count=5)
    assert (work > 0, again["joint"].saving_j) == (True, first["joint"].saving_j)
    database.write_bytes(b"damaged" * 1000)
    assert [solved(count=5)[1] for _ in range(2)] == [20, 0]
    monkeypatch.setattr(result_cache, "source_digest", lambda *_: "edited")
    assert solved(count=5)[1] == 20


@pytest.mark.parametrize("edited", ["moved.py", "evaluation/runner.py", "snapshot/problem.py"])
def test_the_result_cache_is_keyed_on_all_source(tmp_path, edited):
    packages = {Path(package.__file__).parent for package in (mecgym, mecgym_agents)}
    assert set(result_cache._SOURCES) == packages
    copy = shutil.copytree(ROOT / "agents", tmp_path / "agents")
    with (copy / edited).open("a") as file:
        file.write("# An edit.")
    assert source_digest(copy) != source_digest(ROOT / "agents")


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_rewritten_file_to_fit_on_gives_no_stale_results(tmp_path):
    path, found = tmp_path / "fit.npz", []
    for fields in ({"jobs_per_s": 20}, {"jobs_per_s": 2000}):
        streams = held_out("Bursty-v0", "validation", 3, num_frames=40, **fields)
        save_instances(path, streams)
        (row,) = evaluate(f"threshold,fit_on={path}", STREAMS, limit=0)
        found.append(row.outcomes["saving_j"].tolist())
        assert found[-1] == [saving("threshold", one, fit_on=streams) for one in STREAMS]
    assert found[0] != found[1]


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_an_edited_function_is_never_served_from_the_cache(cli, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for users, factor in ((3, 1), (3, 2), (6, 2)):
        Path("edited.py").write_text(
            "import mecgym\n"
            f"def draw(rng): return mecgym.Scenario({users}, 2).sample(rng)\n"
            f"def cost(instance, answer): return {factor} * instance.num_users\n"
        )
        monkeypatch.delitem(sys.modules, "edited", raising=False)
        monkeypatch.syspath_prepend(Path.cwd())
        importlib.invalidate_caches()
        own = ["--instances", "edited:draw", "--objective", "edited:cost", "--json", "out.json"]
        cli("evaluate", "--policies", "greedy", "--no-references", "--count", 3, *own)
        found.append(json.loads(Path("out.json").read_text())["rows"][0])
    assert [row["objective"] for row in found] == [3, 6, 12]
    assert found[0]["saving_j"] == found[1]["saving_j"] != found[2]["saving_j"]
