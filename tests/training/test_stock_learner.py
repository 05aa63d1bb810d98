"""Training a stock algorithm, or the user's own, behind any wrappers."""

import dataclasses
import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import own_code
import pytest
import torch
from runs import BOX, FEW_STEPS, PER_JOB, log_of, stop_after, tiny, weights
from safetensors.torch import load, save_file
from stable_baselines3 import DQN, PPO

import mecgym
from mecgym import InputError
from mecgym.envs.registry import env_class, env_ids, kind_of
from mecgym.envs.spec import EnvKind
from mecgym.files import save_instances
from mecgym_agents import TrainSettings, evaluate, load_model, make_policy, resume, solve, train
from mecgym_agents.policy.stock import ALGORITHMS, load_stock
from mecgym_agents.training import hyperparameters
from mecgym_agents.training.creating import create_run
from mecgym_agents.training.folder import read_settings
from mecgym_agents.training.run import Run
from mecgym_agents.training.stock_learner import StockLearner
from mecgym_agents.training.tasks import tasks_of

RANKED, CONTINUOUS = "mecgym/PaperRanked-v0", "mecgym/BurstyPerJobContinuous-v0"
BRIEF = {"n_envs": 4, "total_timesteps": 256, "validation_instances": 3, "validations": 2}
ROLLOUTS = BRIEF | {"n_steps": 16, "batch_size": 32}
OWN = {
    "algo": own_code.MyPPO,
    "wrappers": [functools.partial(own_code.Counting, weight=2.0)],
    "hyperparameters": {
        "boost": 3.0,
        "features_extractor_class": own_code.Net,
        "features_extractor_kwargs": {"width": 5},
    },
}


@pytest.fixture(scope="module")
def own_run(tmp_path_factory):
    return train(TrainSettings(RANKED, **OWN, **ROLLOUTS), tmp_path_factory.mktemp("own"))


def own_loop(run, env, instance):
    """The saving of a run's network, played as its author would."""
    network, memory, ended = load_stock(run)[1], None, False
    observation, _ = env.reset(options={"instance": instance})
    while not ended:
        action, memory = network.predict(observation, memory, deterministic=True)
        observation, _, ended, _, info = env.step(action)
    return info["saving_j"]


def command(*arguments, cwd):
    environment = os.environ | {"OWN_CODE_TRACE": str(cwd / "imported")}
    shutil.copy(own_code.__file__, cwd)
    words = [sys.executable, "-m", "mecgym_agents", *map(str, arguments)]
    return subprocess.run(words, cwd=cwd, env=environment, capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.parametrize(("env_id", "algo"), [(PER_JOB, "ppo"), (PER_JOB, "dqn"), (BOX, "sac")])
def test_a_resume_restores_all_but_the_replay_buffer(env_id, algo, tmp_path):
    settings = tiny(env_id, algo)
    first = Run(create_run(settings, tmp_path), settings)
    first.learn(lambda: first.learner.iteration < 2)
    first.save()
    second = Run(tmp_path, settings)
    old, new = first.learner, second.learner
    torch.testing.assert_close(new.model.policy.state_dict(), old.model.policy.state_dict())
    for ours, theirs in zip(new.optimizers, old.optimizers, strict=True):
        assert theirs.state
        torch.testing.assert_close(ours.state_dict()["state"], theirs.state_dict()["state"])
    if algo == "sac":
        assert new.model.log_ent_coef.item() == old.model.log_ent_coef.item() != 0
    updates = []
    rates = []

    def goes_on():
        updates.append(new.model._n_updates - old.model._n_updates)
        rates.append(new.model.lr_schedule(0))
        return True

    second.learn(goes_on)
    assert rates[1:] == [settings.learning_rate / 2, settings.learning_rate / 4]
    assert (updates[1] == 0) == (algo != "ppo")  # The buffer is being refilled.
    assert updates[2] > 0
    assert log_of(resume(tmp_path))[-1]["timesteps"] == "256"


def test_exploration_follows_the_whole_run(tmp_path):
    settings = tiny(algo="dqn")
    extra = settings.hyperparameters | {"exploration_fraction": 1, "exploration_final_eps": 0}
    settings = dataclasses.replace(settings, hyperparameters=extra)
    run = create_run(settings, tmp_path)
    stop_after(run, 1)
    assert load_model(run).exploration_rate == pytest.approx(0.75)
    assert float(log_of(resume(run))[1]["rollout/exploration_rate"]) == pytest.approx(0.5)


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


@pytest.mark.notes("makes no update")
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
def test_the_command_trains_on_given_streams_and_names_its_row(cli, tmp_path):
    scenario = mecgym.scenario_of(PER_JOB, num_frames=5)
    save_instances(tmp_path / "own.npz", [scenario.sample(seed) for seed in range(6)])
    flags = [f"--{name}={value}" for name, value in FEW_STEPS.items()]
    out = cli("train", "--env", PER_JOB, "--instances=own.npz", "--out=run", "--n-steps=32", *flags)
    assert "stock PPO (this run)" in out
    assert "stock PPO," in (tmp_path / "run/scores.csv").read_text()
    suffixes = {path.suffix for path in (tmp_path / "run").glob("[!.]*")}
    assert suffixes == {".json", ".safetensors", ".csv", ".png", ".npz"}


def test_the_ids_that_need_masks_are_those_whose_env_has_native_actions():
    needs_masks = {name: kind_of(name) is EnvKind.NATIVE for name in env_ids()}
    assert needs_masks == {name: env_class(name).has_native_actions for name in env_ids()}
    per_job = {name: kind_of(name) is EnvKind.PER_JOB for name in env_ids()}
    assert per_job == {name: hasattr(env_class(name), "job") for name in env_ids()}
    assert needs_masks["mecgym/Paper-v0"]
    assert not needs_masks[PER_JOB]


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
def test_a_run_stores_names_and_logs_what_the_algorithm_records(own_run):
    stored = json.loads((own_run / "settings.json").read_text())
    assert stored["format_version"] == 3
    assert stored["settings"]["algo"] == "own_code:MyPPO"
    assert stored["settings"]["wrappers"] == ["own_code:Counting,weight=2.0"]
    settings = read_settings(own_run)
    assert (settings.label, settings.gae_lambda) == ("MyPPO", 0.6)
    assert load_stock(own_run)[1].features_extractor.layer.weight.shape == (5, 114)
    log = log_of(own_run)
    assert [row["progress"] for row in log] == ["", "0.5", "1.0"]
    assert log[-1]["boost"] == "3.0"
    assert log[-1]["seen_saving_j"] != ""
    assert float(log[-1]["training_return"]) > 1.3 * float(log[-1]["saving_j"]) / 2


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_it_is_scored_behind_its_wrappers(own_run):
    env = own_code.Counting(gym.make(RANKED))
    instances = mecgym.held_out(RANKED, count=6)
    table = evaluate({"mine": own_run}, "Paper-v0", count=6)
    expected = [own_loop(own_run, env, instance) for instance in instances]
    assert table["mine"].outcomes["saving_j"] == pytest.approx(expected)
    assert any(
        "rewards of mine do not add up" in note and "objective" in note for note in table.notes
    )
    with pytest.raises(InputError, match=r"trained behind own_code:Counting,weight=2\.0"):
        make_policy(own_run, gym.make(RANKED))


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_make_policy_plays_it_in_an_env_that_has_its_wrappers(own_run):
    env, ended = own_code.Counting(gym.make(RANKED)), False
    (observation, _), act = env.reset(seed=0), make_policy(own_run, env)
    while not ended:
        observation, _, ended, _, _ = env.step(act(observation))
    assert env.unwrapped.allocation == solve(own_run, env.unwrapped.instance)


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
def test_opening_a_run_imports_only_what_the_user_names(own_run, tmp_path):
    scoring = ["evaluate", "--policies", f"mine={own_run}", "--no-references", "--count", 6]
    for arguments in (scoring, ["train", "--resume", own_run]):
        refused = command(*arguments, cwd=tmp_path)
        assert refused.returncode == 2
        assert "--import own_code" in refused.stderr
    assert command("curves", own_run, cwd=tmp_path).returncode == 0
    assert not (tmp_path / "imported").exists()
    done = command(*scoring, "--import", "own_code", "--json", "scores.json", cwd=tmp_path)
    assert (tmp_path / "imported").exists(), done.stderr
    row = json.loads((tmp_path / "scores.json").read_text())["rows"][-1]
    env = own_code.Counting(gym.make(RANKED))
    own = [own_loop(own_run, env, one) for one in mecgym.held_out(RANKED, count=6)]
    assert row["saving_j"] == pytest.approx(np.mean(own))


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
def test_seeds_train_in_several_processes(own_run, tmp_path):
    flags = [f"--{name}={value}" for name, value in ROLLOUTS.items()]
    flags += ["--algo", "own_code:MyPPO", "--wrappers", "own_code:Counting,weight=2.0"]
    flags += ["--hyperparameters", "boost=3", "features_extractor_class=own_code:Net"]
    flags += ["features_extractor_kwargs={width=5}", "--seeds", 0, 1, "--jobs", 2, "--count", 2]
    done = command("train", "--env", RANKED, "--out", "both", *flags, cwd=tmp_path)
    assert "Mean of 2 seeds" in done.stdout, done.stderr
    assert weights(tmp_path / "both/seed-0") == weights(own_run)


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("agent.json", "own_code:Net", "os:system", "subclass of BaseFeaturesExtractor"),
        ("agent.json", "own_code:MyPPO", "subprocess:Popen", "subclass of BaseAlgorithm"),
        ("agent.json", "own_code:Counting", "builtins:dict", "subclass of Wrapper"),
        ("agent.json", "own_code:Net", "this:s", "--import this"),
        ("agent.json", "own_code:Net", "mecgym_agents.__main__:main", "--import"),
        ("settings.json", '"objective": null', '"objective": "shutil:copy"', "of your own"),
        ("settings.json", '"instances": null', '"instances": "this:s"', "--import this"),
    ],
)
def test_a_stored_name_must_lead_to_what_its_place_calls_for(
    own_run, tmp_path, monkeypatch, file, old, new, cause
):
    monkeypatch.delitem(sys.modules, "mecgym_agents.__main__", raising=False)
    run = Path(shutil.copytree(own_run, tmp_path / "run"))
    (run / file).write_text((run / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_stock(run) if file == "agent.json" else resume(run)
    assert "this" not in sys.modules


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "env_id"),
    [
        ("a2c", RANKED),
        ("td3", CONTINUOUS),
        ("ddpg", CONTINUOUS),
        ("sb3_contrib:QRDQN", RANKED),
        ("sb3_contrib:TRPO", RANKED),
        ("sb3_contrib:RecurrentPPO", RANKED),
        ("sb3_contrib:ARS", RANKED),
        ("sb3_contrib:TQC", CONTINUOUS),
        ("sb3_contrib:CrossQ", CONTINUOUS),
    ],
)
def test_every_algorithm_of_the_libraries_trains_resumes_and_is_scored(algo, env_id, tmp_path):
    fields = {"num_frames": 10} if env_id == CONTINUOUS else {}
    options = ROLLOUTS if "PO" in algo else BRIEF | {"total_timesteps": 384}
    if env_id == CONTINUOUS or "DQN" in algo:
        options = options | {"batch_size": 8, "hyperparameters": {"learning_starts": 8}}
    run = create_run(TrainSettings(env_id, fields, algo=algo, **options), tmp_path)
    stops = iter([False, True])
    with pytest.raises(KeyboardInterrupt):
        resume(run, should_stop=lambda: next(stops))
    early = weights(run)
    assert weights(resume(run)) != early
    instances = mecgym.held_out(env_id, count=3, **fields)
    scored = evaluate({"it": run}, instances, limit=10)["it"].outcomes["saving_j"]
    env = gym.make(env_id)
    assert scored == pytest.approx([own_loop(run, env, one) for one in instances])


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
def test_a_recurrent_policy_keeps_its_state_when_it_is_scored(tmp_path):
    run = train(TrainSettings(RANKED, algo="sb3_contrib:RecurrentPPO", **ROLLOUTS), tmp_path)
    stored = load((run / "agent.safetensors").read_bytes())  # Windows cannot write a mapped file.
    seeded = torch.Generator().manual_seed(0)
    stirred = {
        name: 0.2 * torch.randn(x.shape, generator=seeded) for name, x in sorted(stored.items())
    }
    save_file(stirred, run / "agent.safetensors")  # Large weights make the memory matter.
    network, env, forgetful = load_stock(run)[1], gym.make(RANKED), []
    instances = mecgym.held_out(RANKED, count=20)
    for instance in instances:
        (observation, _), ended = env.reset(options={"instance": instance}), False
        while not ended:
            observation, _, ended, _, info = env.step(
                network.predict(observation, None, None, True)[0]
            )
        forgetful.append(info["saving_j"])
    scored = evaluate({"it": run}, instances)["it"].outcomes["saving_j"]
    assert scored == pytest.approx([own_loop(run, env, one) for one in instances])
    assert scored != pytest.approx(forgetful)


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.parametrize("tuned", [True, False])
def test_td3_and_ddpg_explore(tuned):
    for algo in ("td3", "ddpg"):
        settings = TrainSettings(CONTINUOUS, algo=algo, tuned=tuned)
        assert settings.model_arguments()["action_noise"] > 0


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
def test_a_wrapper_that_changes_nothing_changes_no_weight(tmp_path):
    plain = train(TrainSettings(RANKED, **ROLLOUTS), tmp_path / "plain")
    wrapped = train(TrainSettings(RANKED, wrappers=[gym.Wrapper], **ROLLOUTS), tmp_path / "wrapped")
    assert weights(plain) == weights(wrapped)
    assert json.loads((plain / "settings.json").read_text())["format_version"] == 2
    assert json.loads((plain / "agent.json").read_text())["format_version"] == 1
    assert "do not add up" not in str(evaluate(wrapped, count=2))


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
def test_other_arguments_of_the_policy_and_local_classes_serve_too(tmp_path):
    class Local(torch.nn.Softsign):
        pass

    given = {"activation_fn": Local, "net_arch": {"pi": [3], "vf": [7]}}
    given |= {"optimizer_class": torch.optim.SGD}
    wrappers = ["gymnasium.wrappers:TimeLimit,max_episode_steps=2"]
    settings = TrainSettings(RANKED, hyperparameters=given, wrappers=wrappers, **ROLLOUTS)
    run = resume(train(settings, tmp_path))
    assert isinstance(load_stock(run)[1].mlp_extractor.value_net[1], Local)
    assert evaluate({"it": run}, count=5)["it"].offloaded <= 2


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
def test_a_run_trains_on_a_generator_and_validates_by_an_objective(cli):
    flags = [f"--{name}={value}" for name, value in ROLLOUTS.items()]
    flags += ["--instances", "own_code:generate,users=4", "--objective", "own_code:left_local"]
    text = cli("train", "--env", RANKED, "--out", "run", "--count", 4, "--seeds", 0, 1, *flags)
    assert "its reward is still the saving" in cli.notes
    assert "generate,users=4, test set: 4 instances" in text
    assert "share" not in text
    table = evaluate(
        {"it": "run/seed-0"},
        functools.partial(own_code.generate, users=4),
        split="validation",
        count=3,
        objective=own_code.left_local,
    )
    last = log_of("run/seed-0")[-1]
    assert float(last["validation"]) == float(last["objective"]) == table["it"].objective
    assert not Path("run/seed-0/instances.npz").exists()
