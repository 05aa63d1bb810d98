"""A table notices what a policy learnt from, however that was read or drawn again."""

import dataclasses

import numpy as np
import pytest
from runs import FLAGS

from mecgym import Stream, held_out
from mecgym.files import ReadOptions, read_file
from mecgym_agents.online.overlap import share_jobs


def write_trace(path, seed, step_s=None):
    times_s = np.random.default_rng(seed).exponential(0.01, 400).cumsum()
    times_s = times_s // step_s * step_s if step_s else times_s
    path.write_text("time_s\n" + "".join(f"{time_s:.4f}\n" for time_s in times_s))
    return path


def read(path, draw_seed=0, spread_s=None, **fields):
    fields = {"num_frames": 20} | fields
    options = ReadOptions("Bursty-v0", fields, draw_seed=draw_seed, spread_s=spread_s)
    return list(read_file(path, options).instances)


def unnamed(streams):
    """As an earlier release stored them."""
    return [dataclasses.replace(stream, names=None) for stream in streams]


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"num_frames": 33},
        {"draw_seed": 1},
        {"num_frames": 7, "draw_seed": 2},
        {"frame_s": 0.025},
        {"jobs_per_s": 777, "num_frames": 5},
        {"spread_s": 0.1, "draw_seed": 3},
    ],
    ids=str,
)
def test_a_trace_is_known_again_and_another_is_not_taken_for_it(tmp_path, changes):
    step_s = changes.get("spread_s")
    trace = write_trace(tmp_path / "trace.csv", 0, step_s)
    train, again = read(trace, spread_s=step_s)[:10], read(trace, **changes)
    rows = {name for stream in train for name in stream.names}
    expected = [not rows.isdisjoint(stream.names) for stream in again]
    assert 0 < sum(expected) < len(again)
    assert share_jobs(again, train) == expected
    if changes.keys() <= {"num_frames", "draw_seed"}:
        assert share_jobs(again, unnamed(train)) == expected
        assert share_jobs(again[3:4], unnamed(train)) == [True]
    for seed in range(1, 11):
        assert not any(
            share_jobs(read(write_trace(tmp_path / "other.csv", seed, step_s), **changes), train)
        )


def test_a_longer_draw_shares_jobs_with_a_shorter_one():
    short, long = (held_out("Bursty-v0", "validation", 3, num_frames=n) for n in (20, 30))
    empty = Stream([], np.empty((0, 1, 4)), [], [])
    assert share_jobs([*long, empty], [*short[:2], empty]) == [True, True, False, False]
    assert share_jobs(short, long[1:]) == [False, True, True]


@pytest.mark.slow
def test_the_table_warns_of_a_trace_that_was_read_differently(cli, tmp_path):
    write_trace(tmp_path / "trace.csv", 0)
    flags = ["--instances=trace.csv", "--env=Bursty-v0"]
    cli("train", *FLAGS, *flags, "--num-frames=20", "--total-timesteps=128", "--out=run")
    flags = ["evaluate", *flags, "--policy=run", "--no-references", "--limit=0", "--draw-seed=5"]
    assert "run was trained on 2 of these 3 streams" in cli(*flags, "--num-frames=200")
    assert "trained on" not in cli(*flags, "--num-frames=20", "--split=test")
