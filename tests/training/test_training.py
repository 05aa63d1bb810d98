import dataclasses
import itertools
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from runs import FLAGS, TINY, adam_steps, log_of, weights
from support import EXAMPLES, ROOT, saving
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mecgym import InputError, Scenario, held_out
from mecgym.files import load_instances
from mecgym_agents import TrainSettings, evaluate, resume, train
from mecgym_agents.policy.splits import split_instances
from mecgym_agents.policy.stored_run import StoredRun
from mecgym_agents.training.creating import create_run
from mecgym_agents.training.learner import Learner
from mecgym_agents.training.tasks import tasks_of


@pytest.mark.slow
def test_train_leaves_a_whole_run_and_never_overwrites_one(cli):
    flags = [
        "train",
        *FLAGS,
        "--total-timesteps",
        256,
        "--count",
        5,
        "--num-users",
        6,
        "--tensorboard",
    ]
    assert all(f"| {name} " in cli(*flags) for name in ("ppo", "lookahead"))
    first, second = sorted(Path("runs").iterdir())
    assert {path.name for path in first.iterdir()} == {
        *("agent.json", "agent.safetensors", "checkpoint.safetensors", "learning_curve.png"),
        *("log.csv", "scores.csv", "scores.json", "settings.json", "tensorboard", "allocation.png"),
        "validation.json",
    }
    assert weights(first) == weights(second)
    assert "never overwritten" in cli(*flags, "--out", first, fails=True)
    scored = {row["policy"]: row for row in json.loads((first / "scores.json").read_text())["rows"]}
    assert scored["ppo"]["share"] == evaluate({"it": first}, count=5, num_users=6)["it"].share
    events = EventAccumulator(str(first / "tensorboard")).Reload().Scalars("validation")
    assert [e.value for e in events] == pytest.approx(
        [float(r["validation"]) for r in log_of(first)]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"total_timesteps": 12_288, "learning_rate": 3e-3},
        {"total_timesteps": 12_288, "learning_rate": 3e-3, "reference_reward": False},
        {"total_timesteps": 0, "warm_start": "optimal", "warm_start_timesteps": 4096},
        {"total_timesteps": 0, "warm_start": "lookahead", "warm_start_timesteps": 4096},
    ],
)
def test_each_way_of_training_learns_to_beat_algorithm_3(tmp_path, changes):
    run = train(
        TrainSettings(n_envs=64, n_steps=8, batch_size=128, validations=1, **changes), tmp_path
    )
    table = evaluate({"agent": run, "joint": "joint"}, count=100, split="validation")
    assert table["agent"].share > max(0.96, table["joint"].share_high)


@pytest.mark.slow
def test_a_mix_with_a_warm_start_repeats_by_seed(tmp_path):
    mix = (
        "Unlimited-v0,num_users=1,num_subcarriers=1",
        "Medium-v0,radius_m=900",
        "Paper-v0,radius_m=1e5",
    )
    settings = dataclasses.replace(
        TINY, mix=mix, warm_start="optimal", warm_start_timesteps=512, total_timesteps=512
    )
    runs = [
        train(dataclasses.replace(settings, seed=s), tmp_path / str(n))
        for n, s in enumerate((0, 0, 1))
    ]
    assert weights(runs[0]) == weights(runs[1]) != weights(runs[2])
    assert [row["phase"] for row in log_of(runs[0])] == ["start"] + ["warm_start"] * 4 + ["ppo"] * 4
    assert saving(runs[0], Scenario(60, 70).sample(0)) > 0


@pytest.mark.slow
def test_training_on_a_file_holds_instances_out(cli):
    shutil.copy(EXAMPLES / "data/instances.npz", "set.npz")
    out = cli(
        "train",
        *FLAGS,
        "--total-timesteps",
        128,
        "--instances",
        "set.npz",
        "--holdout",
        0.4,
        "--out",
        "run",
    )
    assert "Held-out instances: 2 instances" in out
    instances = load_instances("set.npz")
    split = split_instances(instances * 2, 0.4)
    assert sorted(map(hash, [*split.train, *split.validation, *split.test])) == sorted(
        map(hash, instances)
    )
    (task,) = tasks_of(TINY, StoredRun("run").workload)
    envs = task.make_env(200)
    envs.reset(seed=0)
    assert set(envs.instances) == set(split.train)
    assert task.validation.instances == split.validation
    scored = json.loads(Path("run/scores.json").read_text())["rows"][3]["saving_j"]
    assert scored == evaluate("joint", split.test)["joint"].saving_j
    Path("set.npz").unlink()
    assert cli("train", "--resume", "run").count("Held-out instances") == 1


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_real_process_is_stopped_and_resumed(tmp_path, number):
    iterations, every = 40, 0 if number == signal.SIGKILL else 1000
    flags = [
        f"--total-timesteps={128 * iterations}",
        f"--validations={iterations}",
        "--tensorboard",
    ]
    command = [sys.executable, ROOT / "train.py", *FLAGS, *flags, f"--checkpoint-seconds={every}"]
    process = subprocess.Popen(
        [*command, "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        # The event file grows past its header once the run is under way.
        while sum(path.stat().st_size for path in tmp_path.glob("tensorboard/*")) < 1500:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(number)
        error = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number
        assert (
            error.splitlines()[-1]
            == f"mecgym: stopped at a checkpoint; go on with --resume {tmp_path}"
        )
    before = log_of(tmp_path)
    assert 0 < len(before) < iterations

    log = log_of(resume(tmp_path))
    assert log[: len(before)] == before
    assert [int(row["timesteps"]) for row in log] == [128 * n for n in range(iterations + 1)]
    rates = [float(row["learning_rate"]) for row in log[1:]]
    assert rates == pytest.approx(1e-3 * (1 - np.arange(iterations) / iterations))
    assert adam_steps(tmp_path) == iterations * 2 * 2  # epochs x minibatches


def test_a_resumed_run_goes_on_from_its_weights(tmp_path):
    settings = dataclasses.replace(TINY, total_timesteps=128 * 8, learning_rate=0.01)
    run, rounds = create_run(settings, tmp_path), itertools.count()
    with pytest.raises(KeyboardInterrupt):
        resume(run, should_stop=lambda: next(rounds) == 5)
    trained = weights(run)
    with pytest.raises(KeyboardInterrupt):
        resume(run, should_stop=lambda: True)
    assert weights(run) == trained


def test_training_validates_on_the_validation_set():
    (task,) = tasks_of(TINY)
    assert task.validation.instances == held_out("Paper-v0", "validation", 8)


def test_a_resumed_run_meets_fresh_instances():
    def first_instances(iteration):
        learner = Learner(TINY, tasks_of(TINY))
        learner.continue_from(iteration)
        env = learner._models[0].env
        env.reset()
        return set(env.batches[0].unwrapped.instances)

    assert first_instances(0) == first_instances(0)
    assert first_instances(0).isdisjoint(first_instances(1))


@pytest.mark.slow
def test_a_run_killed_before_its_first_checkpoint_starts_again(tmp_path):
    assert weights(resume(create_run(TINY, tmp_path / "a"))) == weights(train(TINY, tmp_path / "b"))


@pytest.mark.slow
def test_a_damaged_checkpoint_is_reported_and_kept(tmp_path):
    checkpoint = train(TINY, tmp_path) / "checkpoint.safetensors"
    checkpoint.write_bytes(cut := checkpoint.read_bytes()[:-10])
    with pytest.raises(InputError, match=r"checkpoint\.safetensors: it is truncated"):
        resume(tmp_path)
    assert checkpoint.read_bytes() == cut


@pytest.mark.slow
def test_a_run_of_format_version_1_still_resumes(tmp_path):
    """This folder stands for what users have stored. Never write it again."""
    run = shutil.copytree(ROOT / "tests/formats/v1/run", tmp_path / "run")
    assert saving(run, Scenario().sample(0)) == pytest.approx(3.3279874)
    assert [row["timesteps"] for row in log_of(resume(run))] == ["128", "256"]
    assert adam_steps(run) == 8


@pytest.mark.parametrize(
    "bad",
    [
        {"learning_rate": float("nan")},
        {"gamma": 2.0},
        {"n_steps": 0},
        {"clip_range": -1},
        {"warm_start": "x"},
        {"lr": 1},
    ],
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        TrainSettings(**bad)
