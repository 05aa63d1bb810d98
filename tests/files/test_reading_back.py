"""Whatever a writer accepts reads back, under any name."""

import dataclasses
import os
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT, needs_posix

from mecgym import InputError, Instance, Note, RefusedError, Scenario, Stream
from mecgym.files import (
    ReadOptions,
    archive,
    json_files,
    load_instances,
    read_answers,
    read_file,
    save_instance,
    save_instances,
    text,
)
from mecgym_agents import solve

pytestmark = pytest.mark.usefixtures("cli")
INSTANCE = Scenario(3, 2).sample(0)
STREAM = Stream([0, 3], [[[50.0]], [[80.0]]], [900, 1000], [0.1, 0.2], names=["café", ""])
EMPTY = Stream([], np.empty((0, 2, 3)), [], [], names=[])
NAMES = ("x.json", "x.npz", "x.npy", "x.mat", "x.csv", "x.xlsx", "x.json.gz", "x.0.5", "x")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("one", [INSTANCE, STREAM, EMPTY], ids=["instance", "stream", "empty"])
def test_a_file_reads_back_under_any_name(name, one):
    save_instances(name, [one, one])
    assert load_instances(name) == [one, one]
    save_instance(name, one)
    assert load_instances(name) == [one]


@pytest.mark.parametrize("name", ["instance.json", "instances.npz", "stream.json", "streams.npz"])
def test_a_released_file_opens_under_the_other_suffix(name):
    released = ROOT / "tests/formats/v1" / name
    other = "x.npz" if released.suffix == ".json" else "x.json"
    shutil.copy(released, other)
    assert read_file(other) == read_file(released)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_that_an_editor_saved_again_is_still_recognised(encoding):
    save_instance("x.txt", STREAM)
    indented = Path("x.txt").read_text("utf-8").replace("{", "{\r\n  ")
    Path("x.txt").write_bytes(indented.encode(encoding))
    assert load_instances("x.txt") == [STREAM]


def test_an_env_and_a_command_take_a_set_that_is_named_as_json(cli):
    save_instances("x.json", [INSTANCE])
    env = gym.make("mecgym/Paper-v0", instances="x.json")
    env.reset(seed=0)
    assert env.unwrapped.instance == INSTANCE
    assert '"saving_j": 0.0' in cli("solve", "x.json", "--policy=local", "--json")


def test_a_truncated_set_is_called_damaged_under_any_name():
    save_instances("x.csv", [INSTANCE])
    os.truncate("x.csv", 200)
    with pytest.raises(InputError, match="it is damaged, or is not an NPZ file"):
        read_file("x.csv")


@needs_posix("/dev/fd, which gives a pipe a name")
def test_a_table_in_a_pipe_loses_nothing_to_the_look_at_its_start():
    reading, writing = os.pipe()
    os.write(writing, b"time_ms\n0\n40\n")
    os.close(writing)
    (stream,) = read_file(f"/dev/fd/{reading}", ReadOptions("Bursty-v0")).instances
    os.close(reading)
    assert stream.arrival_s.tolist() == [0, 0.04]


@pytest.mark.slow
def test_json_that_mecgym_wrote_may_be_larger_than_other_text():
    long_name = "x" * text.MAX_TEXT_BYTES
    save_instance("x.json", STREAM, [long_name, "b"])
    loaded = read_file("x.json")
    assert loaded.instances == [STREAM]
    assert len(loaded.names[0]) == len(long_name)


def test_json_is_written_up_to_the_size_that_is_read(monkeypatch):
    save_instance("x.json", STREAM)
    size = Path("x.json").stat().st_size
    monkeypatch.setattr(json_files, "MAX_STORED_JSON_BYTES", size)
    save_instance("x.json", STREAM)
    assert load_instances("x.json") == [STREAM]
    monkeypatch.setattr(json_files, "MAX_STORED_JSON_BYTES", size - 1)
    with pytest.raises(RefusedError, match=r"the limit is .*save_instances"):
        save_instance("y.json", STREAM)
    assert not Path("y.json").exists()


@pytest.mark.parametrize("one", [INSTANCE, STREAM], ids=["instance", "stream"])
def test_a_set_is_written_up_to_the_size_that_is_read(monkeypatch, one):
    answers = [solve("local", one)]
    save_instances("x.npz", [one], answers)
    with np.load("x.npz") as arrays:  # The reader allows at least 8 bytes for each value.
        size = sum(max(array.nbytes, 8 * array.size) for array in arrays.values())
    monkeypatch.setattr(archive, "MAX_ARRAY_BYTES", size)
    save_instances("x.npz", [one], answers)
    assert load_instances("x.npz") == [one]
    monkeypatch.setattr(archive, "MAX_ARRAY_BYTES", size - 1)
    with pytest.raises(RefusedError, match="the limit is"):
        save_instances("y.npz", [one], answers)


def test_more_streams_than_are_read_are_not_written(monkeypatch):
    monkeypatch.setattr(text, "MAX_INSTANCES", 2)
    with pytest.raises(RefusedError, match="1 to 2 instances, not 3"):
        save_instances("x.npz", [STREAM] * 3)


@pytest.mark.parametrize(("solver", "stored"), [(None, ""), (Path("run"), "run")])
def test_a_solver_that_is_not_text_is_not_pickled(solver, stored):
    answers = [solve("local", INSTANCE)]
    save_instances("x.npz", [INSTANCE], answers, solver)
    assert read_answers("x.npz") == answers
    assert np.load("x.npz")["solver"] == stored


def test_a_name_that_numpy_would_shorten_is_refused():
    padded = dataclasses.replace(STREAM, names=["a", "b\0"])
    with pytest.raises(InputError, match=r"'b\\x00' ends in a NUL"):
        save_instances("x.npz", [padded])


@dataclasses.dataclass(frozen=True, eq=False)
class WithPriority(Instance):
    priority: float = 1.0


def test_the_fields_of_a_subclass_are_left_out_with_a_note():
    extended = WithPriority(**INSTANCE.to_dict())
    for save, given in ((save_instance, extended), (save_instances, [extended])):
        with pytest.warns(Note, match="not stored: priority"):
            save("x", given)
        assert load_instances("x") == [INSTANCE]
