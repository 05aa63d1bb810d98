"""Streams through the files, the commands and the shared training code."""

import dataclasses
import json
import math
import shutil
from pathlib import Path

import minari
import numpy as np
import pytest
from online_oracle import random_stream
from runs import FLAGS, SMALL, log_of, weights
from support import ROOT, saving

from mecgym import InputError, OnlineScenario, Schedule, Stream, audit, held_out, scenario_of
from mecgym.files import ReadOptions, load_instances, read_answers, save_instance, save_instances
from mecgym_agents import TrainSettings, evaluate, resume, solve, train
from mecgym_agents.policy.splits import split_instances
from mecgym_agents.policy.workload import workload_of

V1 = ROOT / "tests/formats/v1"
EMPTY = Stream([], np.empty((0, 1, 4)), [], [], num_frames=3)


pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


@pytest.mark.notes("has its default constants")
def test_json_and_npz_round_trip_exactly(tmp_path):
    for stream in (EMPTY, *map(random_stream, range(12))):
        save_instance(tmp_path / "x.json", stream)
        assert load_instances(tmp_path / "x.json") == [stream]
    assert json.loads((tmp_path / "x.json").read_text())["format"] == "mecgym-stream"
    streams = [OnlineScenario(num_frames=n, cloudlet_hz=math.inf).sample(n) for n in (9, 20)]
    streams = [streams[0], EMPTY, dataclasses.replace(streams[1], recorded_at_s=4.5)]
    answers = [solve("price", stream) for stream in streams]
    save_instances(tmp_path / "x.npz", streams, answers, "price")
    assert (load_instances(tmp_path / "x.npz"), read_answers(tmp_path / "x.npz")) == (
        streams,
        answers,
    )


@pytest.mark.notes("Nobody can offload")
def test_a_hand_made_file_takes_what_it_lacks_from_the_id(tmp_path):
    fields = {"frame": [0], "gain_to_noise": [[[1e6]]], "data_bits": [2e5], "deadline_s": [0.2]}
    (tmp_path / "x.json").write_text(json.dumps(fields))
    np.savez(tmp_path / "x.npz", **fields)
    for path in (tmp_path / "x.json", tmp_path / "x.npz"):
        assert load_instances(path) == [Stream(**fields)]
        (city,) = load_instances(path, ReadOptions("City-v0", {"kappa": 2e-27}))
        assert (city.cloudlet_hz, city.cycles_per_bit, city.kappa) == (1e10, 650, 2e-27)
        with pytest.raises(InputError, match="online problem, and Paper-v0 is not"):
            load_instances(path, ReadOptions("Paper-v0"))
    np.savez(tmp_path / "x.npz", **fields, num_jobs=[1, 1])
    with pytest.raises(InputError, match="frame must have 2 rows"):
        load_instances(tmp_path / "x.npz")


def test_files_of_format_version_1_still_open(tmp_path):
    """These stand for what users have stored. Never write them again."""
    (stream,) = load_instances(V1 / "stream.json")
    assert load_instances(V1 / "streams.npz")[0] == stream
    assert stream.gain_to_noise == pytest.approx(
        scenario_of("City-v0", num_frames=6).sample(0).gain_to_noise
    )
    assert audit(stream, read_answers(V1 / "streams.npz")[0]).saving_j == pytest.approx(
        saving("greedy", stream)
    )
    run = shutil.copytree(V1 / "online-run", tmp_path / "run")
    assert saving(run, scenario_of("Bursty-v0").sample(0)) == pytest.approx(207.021855)
    assert [row["timesteps"] for row in log_of(resume(run))] == ["128", "256"]


@pytest.mark.slow
@pytest.mark.notes("has its default constants")
def test_dataset_solve_evaluate_and_sweep(cli):
    cli(
        "dataset",
        "--env=Bursty-v0",
        "--num-frames=20",
        "--count=12",
        "--policy=joint",
        "--out=s.npz",
    )
    stream = load_instances("s.npz")[1]
    result = json.loads(cli("solve", "s.npz", "--index=1", "--json", "--plot=s.png"))
    schedule = Schedule(*(result[name] for name in ("cloudlet", "power_w", "start_s")))
    assert schedule == solve("hindsight", stream)
    assert Path("s.png").stat().st_size > 10_000
    assert f"Saving {saving('price', stream):.4f} J" in cli(
        "solve", "s.npz", "--index=1", "--policy=price"
    )
    flags = ["evaluate", "--instances=s.npz", "--limit=100000", "--json=t.json"]
    tables = []
    for jobs in (1, 2):
        assert "s.npz: 12 streams" in cli(*flags, f"--jobs={jobs}", "--no-cache")
        rows = json.loads(Path("t.json").read_text())["rows"]
        tables.append([(row["policy"], row["share_low"], row["cpu_busy"]) for row in rows])
    assert tables[0] == tables[1]
    flags = ["--env=Online-v0", "--field=jobs_per_s", "--num-frames=20", "--count=2"]
    assert cli("sweep", *flags, "--values", 30, 90).count("| price ") == 6  # Three grids each.


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train --env City-v0 --num-users 3", "num_users belongs to the snapshot problem"),
        ("train --env City-v0 --warm-start optimal", "warm_start of the online problem"),
        ("train --env City-v0 --mix Paper-v0", "one agent learns one problem"),
        ("evaluate --burst-ratio 3", "burst_ratio belongs to the online problem"),
        ("evaluate --env City-v0 --policy ppo_search", "policy of the snapshot problem"),
        ("sweep --env City-v0 --field num_users --values 3", "snapshot problem"),
    ],
)
def test_a_flag_of_the_other_problem_is_one_line(cli, command, message):
    assert message in cli(*command.split(), fails=True)


@pytest.mark.slow
def test_minari_loads_an_export_and_recovers_the_env(cli, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path.cwd()))
    cli("export", "mecgym/x-v0", "--env=Bursty-v0", "--num-frames=15", "--episodes=1", "--seed=4")
    dataset = minari.load_dataset("mecgym/x-v0")
    env = dataset.recover_environment()
    env.reset(seed=4)
    assert [env.step(action)[1] for action in dataset[0].actions] == dataset[0].rewards.tolist()
    assert dataset[0].rewards.sum() == pytest.approx(saving("greedy", env.unwrapped.instance))


@pytest.mark.slow
def test_train_with_seeds_a_mix_and_own_streams(cli):
    cli("dataset", "--env=Online-v0", "--num-frames=20", "--count=10", "--out=s.npz")
    flags = [*FLAGS, "--total-timesteps=256", "--instances=s.npz", "--vary=0.5", "--num-rows=3"]
    out = cli("train", *flags, "--mix=City-v0,num_frames=8", "--seeds", 0, 1, "--out=two")
    assert all(text in out for text in ("Held-out instances: 1 stream;", "vs price", "Mean of 2"))
    cli("train", *flags, "--mix=City-v0,num_frames=8", "--out=one")
    assert weights("one") == weights("two/seed-0") != weights("two/seed-1")
    assert "trained on 8 of these 10" in cli(
        "evaluate", "--instances=s.npz", "--policy=one", "--no-references"
    )


def test_a_runs_rivals_are_fitted_on_what_it_trains_on():
    streams = held_out("Online-v0", "validation", 10, num_frames=20)
    workload = workload_of(streams).divided("test", 0.4)
    assert workload.context.fit_on == split_instances(streams, 0.4).train


@pytest.mark.slow
def test_ppo_learns_to_beat_a_rule_that_is_too_choosy(tmp_path):
    """Deadlines so loose that `price`'s defaults hold back jobs which a learner can take."""
    fields = {
        "num_frames": 40,
        "cloudlet_hz": 1.2e9,
        "min_deadline_s": 0.099,
        "max_deadline_s": 0.1,
    }
    sizes = SMALL | {"n_envs": 64, "n_steps": 32, "batch_size": 256, "validations": 1}
    run = train(TrainSettings("Online-v0", fields, total_timesteps=40_960, **sizes), tmp_path)
    streams = [scenario_of("Online-v0", **fields).sample(seed) for seed in range(100)]
    assert evaluate({"it": run}, streams, references=False, limit=0)["it"].lead_low_j > 0
