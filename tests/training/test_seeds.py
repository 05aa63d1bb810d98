"""Runs in other processes, and stopping them."""

import contextlib
import time

import psutil
import pytest
from runs import FLAGS, TINY
from support import STOP_SIGNALS, signal_all, training

from mecgym import InputError
from mecgym.core.quoting import quoted
from mecgym_agents import resume
from mecgym_agents.training.folder import sole_writer


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def three_seeds(folder):
    """Seeds 0 and 1 are over in a moment, so one worker is idle while seed 2 trains for ever."""
    from mecgym_agents.training.creating import create_run

    create_run(TINY, folder, seeds=(0, 1, 2))
    settings = folder / "seed-2/settings.json"
    text = settings.read_text().replace('"total_timesteps": 256', '"total_timesteps": 1000000000')
    settings.write_text(text.replace('"checkpoint_seconds": 30.0', '"checkpoint_seconds": 1e6'))
    return training("--resume", folder, "--jobs", 2)


def under_way(folder):
    done = [(folder / f"seed-{seed}/learning_curve.png").exists() for seed in (0, 1)]
    return all(done) and (folder / "seed-2/.lock").exists()


@pytest.mark.slow
def test_two_starts_cannot_claim_one_folder(tmp_path):
    with sole_writer(tmp_path), training(*FLAGS, "--out", tmp_path) as second:
        assert "in use by another process" in second.communicate(timeout=120)[1]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_a_signal_to_the_group_leaves_a_checkpoint_though_a_worker_is_idle(tmp_path, number):
    with three_seeds(tmp_path) as process:
        wait_for(lambda: under_way(tmp_path))
        time.sleep(0.5)
        signal_all(process, number)
        error = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in error) == (128 + number, False), error
    assert error.endswith(f"stopped at a checkpoint; go on with --resume {quoted(tmp_path)}\n")
    assert (tmp_path / "seed-2/checkpoint.safetensors").exists()


@pytest.mark.slow
def test_a_live_run_has_one_writer_and_a_kill_frees_it_and_stops_the_workers(tmp_path):
    with three_seeds(tmp_path) as process:
        wait_for(lambda: under_way(tmp_path))
        with pytest.raises(InputError, match="in use by another process"):
            resume(tmp_path / "seed-2", should_stop=lambda: True)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.kill()

        def gone(worker):
            with contextlib.suppress(psutil.NoSuchProcess):
                return worker.status() == psutil.STATUS_ZOMBIE
            return True

        wait_for(lambda: all(map(gone, workers)))
    assert (tmp_path / "seed-2/checkpoint.safetensors").exists()
    with sole_writer(tmp_path), pytest.raises(KeyboardInterrupt):
        resume(tmp_path / "seed-2", should_stop=lambda: True)
