"""Each job of a trace keeps the values of its own row through sorting and cutting."""

import numpy as np
import pytest
from online_oracle import PER_JOB, busy_stream

from mecgym import scenario_of
from mecgym.files import ReadOptions, read_file


def read_shuffled(path, stream, columns, **fields):
    """The stream's jobs as a trace in random order, read back in pieces of 7 frames."""
    within_frame = 0.5 * np.arange(stream.num_jobs) / stream.num_jobs
    columns = {"time_s": (stream.frame + within_frame) * stream.frame_s} | columns
    table = np.random.default_rng(0).permutation(np.column_stack(list(columns.values())))
    np.savetxt(path, table, delimiter=",", header=",".join(columns), comments="")
    fields |= {"num_frames": 7, "frame_s": stream.frame_s}
    pieces = read_file(path, ReadOptions("Online-v0", fields)).instances
    frames = np.concatenate([7 * index + piece.frame for index, piece in enumerate(pieces)])
    assert frames.tolist() == (stream.frame - stream.frame[0]).tolist()
    return pieces


def test_a_job_keeps_its_gains_and_every_other_field(tmp_path):
    stream, names = busy_stream(0), (*PER_JOB[2:], "circuit_power_w")
    gains = stream.gain_to_noise.reshape(stream.num_jobs, -1).T
    columns = {f"gain_{number}": gain for number, gain in enumerate(gains, 1)}
    columns |= {name: getattr(stream, name) for name in names}
    pieces = read_shuffled(tmp_path / "x.csv", stream, columns, num_cloudlets=3)
    for name in ("gain_to_noise", *names):
        found = np.concatenate([getattr(piece, name) for piece in pieces])
        assert found == pytest.approx(getattr(stream, name), rel=1e-12), name


def test_a_jobs_gains_are_drawn_for_its_own_distance(tmp_path):
    stream = busy_stream(1)
    distance_m = np.random.default_rng(1).uniform(10, 1000, stream.num_jobs)
    columns = {"distance_m": distance_m}
    pieces = read_shuffled(tmp_path / "x.csv", stream, columns, num_subcarriers=1000)
    gain = np.concatenate([piece.gain_to_noise[:, 0] for piece in pieces])
    mean = scenario_of("Online-v0", num_subcarriers=1000).mean_gain_to_noise(distance_m)
    assert (gain / mean).mean(axis=1) == pytest.approx(1, abs=0.15)  # Fading leaves 0.03 of noise.
