"""Runs of stock Stable-Baselines3 algorithms."""

import dataclasses
import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from runs import log_of, weights
from stable_baselines3 import DQN, PPO
from support import ROOT

import mecgym
from mecgym import InputError, Note, RefusedError
from mecgym.envs.registry import env_class, env_ids, kind_of
from mecgym.envs.spec import EnvKind
from mecgym.files import save_instances
from mecgym_agents import TrainSettings, evaluate, make_policy, resume, solve, train
from mecgym_agents.policy.stock import ALGORITHMS, load_stock
from mecgym_agents.training import hyperparameters
from mecgym_agents.training.creating import create_run
from mecgym_agents.training.folder import read_settings
from mecgym_agents.training.run import Run
from mecgym_agents.training.stock_learner import StockLearner
from mecgym_agents.training.tasks import tasks_of

PER_JOB, BOX = "mecgym/BurstyPerJob-v0", "mecgym/BurstyPerJobContinuous-v0"
SHORT = {"num_frames": 20}
SMALL = {"n_envs": 2, "batch_size": 16, "total_timesteps": 256, "validation_instances": 2}
REPLAY = {"learning_starts": 64, "buffer_size": 500, "train_freq": 8, "gradient_steps": 1}
STORED = ROOT / "tests/formats/v1/stock-run"
PAIRS = [(PER_JOB, "ppo"), (BOX, "ppo"), (PER_JOB, "dqn"), (BOX, "sac")]
PAIRS += [("mecgym/Paper-v0", "ppo"), ("mecgym/Bursty-v0", "ppo")]


def tiny(env=PER_JOB, algo="ppo", **changes):
    extra = {"net_arch": [8]} | ({"n_steps": 32} if algo == "ppo" else REPLAY)
    extra |= {"ent_coef": "auto"} if algo == "sac" else {}
    fields = SMALL | {"validations": 2, "scenario": {} if "Paper" in env else SHORT}
    return TrainSettings(env, algo=algo, hyperparameters=extra, **fields | changes)


def played_return(env, instance, act):
    (observation, _), total, ended = env.reset(options={"instance": instance}), 0.0, False
    while not ended:
        observation, reward, ended, _, _ = env.step(act(observation))
        total += reward
    return total


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "algo"), PAIRS)
@pytest.mark.notes("is MaskablePPO", only=["Bursty-v0", "Paper-v0"])
def test_a_run_is_scored_as_it_plays_one_env(env_id, algo, tmp_path):
    settings = tiny(env_id, algo)
    run, fields = train(settings, tmp_path), settings.scenario
    assert read_settings(run) == settings
    assert [row["timesteps"] for row in log_of(run)] == ["0", "128", "256"]
    env, instances = gym.make(env_id, **fields), mecgym.held_out(env_id, "validation", 3, **fields)
    returns = [played_return(env, one, make_policy(run, env)) for one in instances]
    base = env_id.replace("PerJob", "").replace("Continuous", "")
    row = evaluate(run, base, split="validation", count=3, references=False, **fields)[str(run)]
    assert row.outcomes["saving_j"] == pytest.approx(returns)
    assert mecgym.audit(instances[0], solve(run, instances[0])).saving_j == pytest.approx(
        returns[0]
    )
    assert sum(returns) > 0


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "algo"), [(PER_JOB, "ppo"), (PER_JOB, "dqn"), (BOX, "sac")])
def test_a_resume_restores_all_but_the_replay_buffer(env_id, algo, tmp_path):
    settings = tiny(env_id, algo)
    first = Run(create_run(settings, tmp_path), settings)
    first.advance()
    first.advance()
    first.save()
    old, new = first.learner, Run(tmp_path, settings).learner
    torch.testing.assert_close(new.model.policy.state_dict(), old.model.policy.state_dict())
    for ours, theirs in zip(new.optimizers, old.optimizers, strict=True):
        assert theirs.state
        torch.testing.assert_close(ours.state_dict()["state"], theirs.state_dict()["state"])
    if algo == "sac":
        assert new.model.log_ent_coef.item() == old.model.log_ent_coef.item() != 0
    assert new.iterate()["learning_rate"] == settings.learning_rate / 2
    assert (new.model._n_updates == 0) == (algo != "ppo")  # The buffer is being refilled.
    new.iterate()
    assert new.model._n_updates > 0
    assert log_of(resume(tmp_path))[-1]["timesteps"] == "256"


def test_exploration_follows_the_whole_run():
    settings = tiny(algo="dqn")
    extra = settings.hyperparameters | {"exploration_fraction": 1, "exploration_final_eps": 0}
    settings = dataclasses.replace(settings, hyperparameters=extra)
    learner = StockLearner(settings, tasks_of(settings))
    learner.iterate()
    assert learner.model.exploration_rate == pytest.approx(0.75)


@pytest.mark.slow
def test_a_seed_decides_the_weights(tmp_path):
    runs = [
        train(tiny(algo="dqn", seed=x, vary=0.5), tmp_path / n)
        for n, x in zip("abc", [0, 0, 1], strict=True)
    ]
    assert weights(runs[0]) == weights(runs[1]) != weights(runs[2])


@pytest.mark.parametrize(("algo", "kind"), [("ppo", PPO), ("dqn", DQN)])
def test_untuned_means_the_librarys_defaults(algo, kind):
    settings = TrainSettings(PER_JOB, algo=algo, tuned=False, validation_instances=1)
    model = StockLearner(settings, tasks_of(settings)).model
    usual = kind("MlpPolicy", gym.make(PER_JOB))
    names = set(hyperparameters.NAMES[algo]) & set(vars(usual)) - {"lr_schedule", "clip_range"}
    assert {name: vars(model)[name] for name in names} == {x: vars(usual)[x] for x in names}
    assert (str(model.policy), settings.total_timesteps) == (str(usual.policy), 300_000)
    model.env.reset()
    _, rewards, _, _ = model.env.step(np.array([2]))
    (env,) = model.env.batches
    assert rewards[0] == pytest.approx(env.unwrapped.frame_state.clock["saving_j"].item())


def test_rewards_are_in_units_of_a_jobs_mean_local_cost():
    settings = tiny()
    settings = dataclasses.replace(settings, hyperparameters={"reward_scale": 3.0})
    (task,) = tasks_of(settings)
    ours, raw = StockLearner(settings, [task]).model.env.batches[0], task.make_env(2)
    totals = []
    for env in (ours, raw):
        env.reset(seed=0)
        totals.append(sum(env.step(np.array([2, 2]))[1].sum() for _ in range(9)))
    costs_j = np.concatenate(
        [task.workload.scenario.sample(seed).local_cost_j for seed in range(100, 300)]
    )
    assert totals[0] / totals[1] == pytest.approx(3 / costs_j.mean(), rel=0.15)


def test_centred_rewards_are_the_mean_cost_so_far_less_the_jobs_own():
    chosen = {"center_rewards": True}
    settings = dataclasses.replace(tiny(), hyperparameters=chosen)
    (task,) = tasks_of(settings)
    ours, raw = StockLearner(settings, [task]).model.env.batches[0], task.make_env(2)
    ours.reset(seed=0)
    raw.reset(seed=0)
    costs_j = []
    for _ in range(5):
        costs_j.append(raw.step(np.array([2, 0]))[4]["cost_j"])
        expected = np.mean(costs_j) - costs_j[-1]
        assert ours.step(np.array([2, 0]))[1] == pytest.approx(ours._usual * expected)


def test_the_file_is_overridden_by_id_and_by_flag_and_not_read_on_resume(tmp_path, monkeypatch):
    for algorithm in ALGORITHMS:  # The shipped file holds only known names.
        for env_id in mecgym.envs.registry.env_ids():
            kind = hyperparameters.describe(algorithm, {})
            assert "n_envs" in hyperparameters.defaults_for(kind, env_id, True)
    file = tmp_path / "mine.toml"
    monkeypatch.setattr(hyperparameters, "FILE", file)
    text = "[untuned]\nn_envs=1\ntotal_timesteps=9\n[dqn]\ngamma=0.5\nbuffer_size=9\n"
    file.write_text(f'{text}[dqn."BurstyPerJob-v0"]\ngamma=0.6')
    assert TrainSettings("OnlinePerJob-v0", algo="dqn").gamma == 0.5
    assert TrainSettings(PER_JOB, algo="dqn", gamma=1.0).gamma == 1.0
    settings = TrainSettings(PER_JOB, algo="dqn", validation_instances=1)
    assert settings.gamma == 0.6
    run = create_run(settings, tmp_path / "run")
    file.write_text(f"{text}tau=0.1\nbatch_size=4")
    assert read_settings(run) == settings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--env Bursty-v0 --algo dqn", "train it on mecgym/BurstyPerJob-v0"),
        ("--env BurstyPerJob-v0 --algo sac", "train it on mecgym/BurstyPerJobContinuous-v0"),
        ("--algo sac", "use algo ppo"),
        ("--no-tuned", "give algo too"),
        ("--env Bursty-v0 --mix OnlinePerJob-v0", "only a stock algorithm"),
        ("--algo ppo --mix Paper-v0,num_users=3", "same observations"),
        ("--algo ppo --warm-start optimal", "own agent"),
        ("--algo ppo --hyperparameters tau=0.1", "hyperparameter of maskable_ppo"),
        ("--algo ppo --hyperparameters activation_fn=Tahn", "activation_fn"),
        ("--algo ppo --hyperparameters net_arch=64", "list of widths"),
        ("--algo ppo --hyperparameters gamma=0.5 --gamma 0.6", "given twice"),
    ],
)
def test_what_cannot_work_is_refused_before_a_folder_is_made(cli, tmp_path, flags, message):
    assert message in cli("train", "--validation-instances=1", *flags.split(), fails=True)
    assert not list(tmp_path.iterdir())


def test_settings_without_effect_are_noted(tmp_path):
    with pytest.warns(Note, match="on stock DQN: reference_reward, n_epochs"):
        create_run(tiny(algo="dqn", n_epochs=3, reference_reward=False), tmp_path)


@pytest.mark.slow
def test_the_command_trains_on_given_streams_and_names_its_row(cli, tmp_path):
    scenario = mecgym.scenario_of(PER_JOB, num_frames=5)
    save_instances(tmp_path / "own.npz", [scenario.sample(seed) for seed in range(6)])
    flags = [f"--{name}={value}" for name, value in SMALL.items()]
    out = cli("train", "--env", PER_JOB, "--instances=own.npz", "--out=run", "--n-steps=32", *flags)
    assert "stock PPO (this run)" in out
    assert "stock PPO," in (tmp_path / "run/scores.csv").read_text()
    suffixes = {path.suffix for path in (tmp_path / "run").glob("[!.]*")}
    assert suffixes == {".json", ".safetensors", ".csv", ".png", ".npz"}


def test_a_run_without_algo_is_written_as_releases_read_it(tmp_path):
    record = json.loads((create_run(TrainSettings(), tmp_path) / "settings.json").read_text())
    released = json.loads((ROOT / "tests/formats/7156326/snapshot-run/settings.json").read_text())
    assert record["format_version"] == 1
    assert list(record["settings"]) == list(released["settings"])


@pytest.mark.slow
def test_the_stored_run_plays_and_resumes(tmp_path):
    stream = mecgym.scenario_of(PER_JOB, **SHORT).sample(0)
    assert mecgym.audit(stream, solve(STORED, stream)).saving_j == pytest.approx(4.128515)
    assert load_stock(STORED)[0].algorithm == "sac"
    run = resume(shutil.copytree(STORED, tmp_path / "run"))
    assert log_of(run)[-1]["timesteps"] == "256"
    assert weights(run) != weights(STORED)


def test_a_stock_policy_follows_its_answer_in_the_base_env_and_refuses_other_sizes():
    env = gym.make("mecgym/Bursty-v0", **SHORT)
    assert played_return(env, env.unwrapped.scenario.sample(0), make_policy(STORED, env)) > 0
    with pytest.raises(RefusedError, match="num_cloudlets=1"):
        solve(STORED, mecgym.scenario_of("City-v0", num_frames=2).sample(0))
    with pytest.raises(InputError, match="other problem"):
        solve(STORED, mecgym.Scenario().sample(0))


@pytest.mark.slow
def test_a_table_says_when_a_run_was_trained_for_another_objective(tmp_path):
    costs = SHORT | {"delay_cost_j_per_s": 2.0}
    run = train(tiny(scenario=costs), tmp_path)
    options = {"split": "validation", "count": 1, "limit": 0}
    said = [
        [note for note in evaluate(run, PER_JOB, **options, **fields).notes if "with delay" in note]
        for fields in (costs, SHORT)
    ]
    assert said == [[], [f"{run} was trained with delay_cost_j_per_s=2.0, unlike these streams."]]


def test_the_ids_that_need_masks_are_those_whose_env_has_native_actions():
    needs_masks = {name: kind_of(name) is EnvKind.NATIVE for name in env_ids()}
    assert needs_masks == {name: env_class(name).has_native_actions for name in env_ids()}
    per_job = {name: kind_of(name) is EnvKind.PER_JOB for name in env_ids()}
    assert per_job == {name: hasattr(env_class(name), "job") for name in env_ids()}
    assert needs_masks["mecgym/Paper-v0"]
    assert not needs_masks[PER_JOB]
