"""A run from its start to its end."""

import dataclasses
import itertools
import json
import shutil
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from pytest import approx
from runs import FLAGS, SMALL, TINY, adam_steps, finished, log_of, started, stop_after, weights
from samples import MINE, OTHER_COMMENT, OTHER_COST, OTHER_GENERATOR, energy
from support import EXAMPLES, ROOT, STOP_SIGNALS, play, saving, signal_all, training
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mecgym
from mecgym import InputError, Note, Scenario, held_out
from mecgym.core.quoting import quoted
from mecgym.files import load_instances
from mecgym_agents import TrainSettings, evaluate, make_policy, plot_curves, resume, solve, train
from mecgym_agents.policy.splits import split_instances
from mecgym_agents.policy.stored_run import StoredRun
from mecgym_agents.training.creating import create_run
from mecgym_agents.training.folder import read_settings
from mecgym_agents.training.learner import Learner
from mecgym_agents.training.tasks import tasks_of

RULE = {"fixed_power": True}
OWN = dataclasses.replace(TINY, scenario=RULE)
STOCK = TrainSettings("PaperRanked-v0", RULE, total_timesteps=256, **SMALL)
METHODS = {
    "own": OWN,
    "stock": STOCK,
    "maskable": TrainSettings("Paper-v0", RULE, algo="ppo", total_timesteps=256, **SMALL),
    "wrapped": dataclasses.replace(
        STOCK, wrappers=["gymnasium.wrappers:TimeLimit,max_episode_steps=50"]
    ),
}
FEW = {"split": "validation", "count": 8}
INSTANCES = held_out("Paper-v0", **FEW)
RANKED_RUN = TrainSettings("PaperRanked-v0", total_timesteps=1024, validations=1, **SMALL)


@pytest.fixture(scope="module", params=METHODS)
def run(request, tmp_path_factory):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is MaskablePPO", Note)
        return train(METHODS[request.param], tmp_path_factory.mktemp("runs") / request.param)


def played_j(run, fixed_power):
    """The run's mean return on the validation instances, in an env with this rule."""
    settings = read_settings(run)
    env = gym.make(settings.env, fixed_power=fixed_power)
    if settings.wrappers:
        env = gym.wrappers.TimeLimit(env, max_episode_steps=50)
    policy = make_policy(run, env)
    return np.mean([play(env, env.reset(options={"instance": x})[0], policy) for x in INSTANCES])


def generator(rng):
    return mecgym.Scenario().sample(int(rng.integers(2**32)))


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
@pytest.mark.parametrize("number", ["kill", *STOP_SIGNALS])
def test_a_real_process_is_stopped_and_resumed(tmp_path, number):
    iterations, every = 40, 0 if number == "kill" else 1000
    flags = [
        f"--total-timesteps={128 * iterations}",
        f"--validations={iterations}",
        f"--checkpoint-seconds={every}",
        "--tensorboard",
    ]
    with training(*FLAGS, *flags, "--out", tmp_path) as process:
        # The event file grows past its header once the run is under way.
        while sum(len(path.read_bytes()) for path in tmp_path.glob("tensorboard/*")) < 1500:
            assert process.poll() is None
            time.sleep(0.01)
        if number == "kill":
            process.kill()
        else:
            signal_all(process, number)
        error = process.communicate(timeout=120)[1]
    if number != "kill":
        assert process.returncode == 128 + number
        advice = f"go on with --resume {quoted(tmp_path)}"
        assert error.splitlines()[-1] == f"mecgym: stopped at a checkpoint; {advice}"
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


def test_a_run_plays_by_its_rule_everywhere(run):
    expected_j = played_j(run, True)
    assert np.mean([saving(run, x) for x in INSTANCES]) == approx(expected_j)
    for fixed_power in False, True:
        row = evaluate({"run": run}, "Paper-v0", fixed_power=fixed_power, **FEW)["run"]
        assert (row.saving_j, row.apart) == (approx(expected_j), "")
    assert max(float(line["validation"]) for line in log_of(run) if line["validation"]) >= (
        row.share - 1e-9
    )
    with pytest.raises(InputError, match="give the env that rule too"):
        played_j(run, False)
    with pytest.raises(InputError, match="was trained with fixed_power=True"):
        solve(run, INSTANCES[0], fixed_power=False)


def test_an_earlier_release_would_refuse_what_it_cannot_play(run):
    agent = json.loads((run / "agent.json").read_text())
    assert (agent["format_version"], agent["fixed_power"]) == (3, True)
    assert json.loads((run / "settings.json").read_text())["format_version"] == 4


@pytest.mark.notes("is MaskablePPO", only=["maskable"])
@pytest.mark.parametrize("method", METHODS)
def test_it_trains_under_the_rule_and_resumes_exactly(method, tmp_path):
    settings = METHODS[method]
    whole = train(settings, tmp_path / "whole")
    stopped = create_run(settings, tmp_path / "stopped")
    with pytest.raises(KeyboardInterrupt):
        resume(stopped, should_stop=lambda: True)
    resume(stopped)
    assert weights(stopped) == weights(whole)
    usual = train(dataclasses.replace(settings, scenario={}), tmp_path / "usual")
    assert weights(usual) != weights(whole)
    assert "fixed_power" not in (usual / "agent.json").read_text()
    table = evaluate({"usual": usual, "whole": whole}, "Paper-v0", **RULE, **FEW)
    assert table["usual"].apart == "with power control"
    assert table["usual"].saving_j == approx(played_j(usual, False))


def test_a_mix_varied_scenarios_and_a_generator_have_the_rule_too(tmp_path, monkeypatch):
    from mecgym.vector_env import OffloadingVectorEnv

    rules = []
    step = OffloadingVectorEnv.step

    def watched(self, actions):
        rules.extend(self.episode_state.status["fixed_power"].ravel())
        return step(self, actions)

    monkeypatch.setattr(OffloadingVectorEnv, "step", watched)
    mixed = dataclasses.replace(OWN, mix=("Paper-v0,num_users=5",), vary=0.5)
    train(mixed, tmp_path / "mix")
    train(dataclasses.replace(OWN, instances=f"{__name__}:generator"), tmp_path / "generator")
    assert len(rules) >= 512
    assert all(rules)
    assert [task.references.baseline for task in tasks_of(mixed)] == ["joint", "joint"]
    with pytest.raises(InputError, match="mix cannot change fixed_power"):
        dataclasses.replace(TINY, mix=("Far-v0,fixed_power=true",))


@pytest.mark.slow
def test_the_commands_take_the_rule_from_the_run(cli):
    flags = [*FLAGS, "--total-timesteps", 256, "--count", 4]
    printed = cli("train", "--fixed-power", *flags, "--out", "rule", "--seeds", 0, 1, "--jobs", 1)
    assert "vs Algorithm 3" in printed
    assert "vs greedy" not in printed
    assert "vs Algorithm 3" in cli("evaluate", "rule", "--count", 4)
    assert "vs greedy" in cli("evaluate", "rule", "--count", 4, "--no-fixed-power")
    cli("train", *flags, "--out", "usual")
    assert "vs greedy" in cli("evaluate", "rule", "usual", "--count", 4)
    assert "with power control" in cli("evaluate", "usual", "--count", 4, "--fixed-power")
    cli("curves", "rule", "usual")
    assert "Only some of these runs have fixed_power" in cli.notes
    both = plot_curves({"A": "rule", "B": "usual"}, "return").axes[0].lines
    assert [line.get_label() for line in both] == ["A", "B, with power control"]
    level = plot_curves("rule", references=["optimal"]).axes[0].lines[-1]
    assert level.get_label() == "optimal, with power control"
    cli("dataset", "--out", "set.npz", "--count", 2, "--policy", "rule/seed-0")
    assert "with fixed power" in str(np.load("set.npz")["solver"])
    labels = {line.get_label() for line in plot_curves([Path("rule")]).axes[0].lines}
    assert {"Algorithm 3", "lookahead"} <= labels
    assert "greedy" not in labels


@pytest.mark.slow
def test_runs_in_threads_get_the_weights_that_they_get_alone(tmp_path):
    alone = train(RANKED_RUN, tmp_path / "alone")
    with ThreadPoolExecutor(2) as threads:
        both = list(threads.map(lambda name: train(RANKED_RUN, tmp_path / name), "ab"))
    assert weights(both[0]) == weights(both[1]) == weights(alone)


@pytest.mark.parametrize("edited", [OTHER_COST, OTHER_GENERATOR])
def test_a_log_never_mixes_two_measures(users_module, edited):
    users_module(MINE)
    run = started("run", instances="mine:generate", objective="mine:cost")
    stop_after(run, 1)
    log = log_of(run)
    users_module(edited)
    with pytest.raises(InputError, match="an edit of mine has changed the"):
        resume(run)
    assert log_of(run) == log
    users_module(MINE)
    assert len(log_of(resume(run))) > len(log)


def test_a_run_goes_on_after_a_harmless_edit_and_records_both_versions(users_module):
    users_module(MINE)
    run = started("run", objective="mine:cost")
    stop_after(run, 1)
    users_module(OTHER_COMMENT)
    with pytest.warns(Note, match="goes on with another version of the code in mine"):
        resume(run)
    assert len(json.loads((run / "validation.json").read_text())["code_sha256"]["mine"]) == 2
    assert "was trained with another version of the code in mine" in str(evaluate(run, count=2))


def test_code_may_be_edited_until_training_has_begun(users_module):
    users_module(MINE)
    run = started("run", objective="mine:cost")
    stop_after(run, 0)
    users_module(OTHER_COST)
    assert "another version" not in str(evaluate(resume(run), count=2))


def test_every_env_of_a_mix_is_validated_by_the_objective(tmp_path):
    run = finished(tmp_path, mix=["Medium-v0"], objective=energy)
    for env_id in "Paper-v0", "Medium-v0":
        table = evaluate({"run": run}, env_id, split="validation", count=8, objective=energy)
        logged = float(log_of(run)[-1][f"validation/{env_id}"])
        assert logged == pytest.approx(table["run"].objective)
