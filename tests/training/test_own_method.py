"""A user's own algorithm, network and wrappers have all that a stock run has."""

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
from runs import log_of, weights
from safetensors.torch import load_file, save_file

import mecgym
from mecgym import InputError, Note
from mecgym_agents import TrainSettings, evaluate, make_policy, resume, solve, train
from mecgym_agents.policy.stock import load_stock
from mecgym_agents.training.creating import create_run
from mecgym_agents.training.folder import read_settings

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")
RANKED, CONTINUOUS = "mecgym/PaperRanked-v0", "mecgym/BurstyPerJobContinuous-v0"
TINY = {"n_envs": 4, "total_timesteps": 256, "validation_instances": 3, "validations": 2}
ROLLOUTS = TINY | {"n_steps": 16, "batch_size": 32}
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


def test_make_policy_plays_it_in_an_env_that_has_its_wrappers(own_run):
    env, ended = own_code.Counting(gym.make(RANKED)), False
    (observation, _), act = env.reset(seed=0), make_policy(own_run, env)
    while not ended:
        observation, _, ended, _, _ = env.step(act(observation))
    assert env.unwrapped.allocation == solve(own_run, env.unwrapped.instance)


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


@pytest.mark.slow
def test_seeds_train_in_several_processes(own_run, tmp_path):
    flags = [f"--{name}={value}" for name, value in ROLLOUTS.items()]
    flags += ["--algo", "own_code:MyPPO", "--wrappers", "own_code:Counting,weight=2.0"]
    flags += ["--hyperparameters", "boost=3", "features_extractor_class=own_code:Net"]
    flags += ["features_extractor_kwargs={width=5}", "--seeds", 0, 1, "--jobs", 2, "--count", 2]
    done = command("train", "--env", RANKED, "--out", "both", *flags, cwd=tmp_path)
    assert "Mean of 2 seeds" in done.stdout, done.stderr
    assert weights(tmp_path / "both/seed-0") == weights(own_run)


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
    options = ROLLOUTS if "PO" in algo else TINY | {"total_timesteps": 384}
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


@pytest.mark.slow
def test_a_recurrent_policy_keeps_its_state_when_it_is_scored(tmp_path):
    run = train(TrainSettings(RANKED, algo="sb3_contrib:RecurrentPPO", **ROLLOUTS), tmp_path)
    stored, seeded = load_file(run / "agent.safetensors"), torch.Generator().manual_seed(0)
    stirred = {name: 0.2 * torch.randn(x.shape, generator=seeded) for name, x in stored.items()}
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


@pytest.mark.parametrize("tuned", [True, False])
def test_td3_and_ddpg_explore(tuned):
    for algo in ("td3", "ddpg"):
        settings = TrainSettings(CONTINUOUS, algo=algo, tuned=tuned)
        assert settings.model_arguments()["action_noise"] > 0


class Forgetful(gym.Wrapper):
    def reset(self, **_):
        return self.env.reset()


class FewerActions(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Discrete(2)

    def action(self, action):
        return action


@pytest.mark.parametrize(
    ("env_id", "options", "cause"),
    [
        (RANKED, {"algo": "td3"}, "td3 needs continuous actions"),
        (RANKED, {"algo": "sb3_contrib:TQC"}, "TQC refuses this env"),
        ("Paper-v0", {"algo": "sb3_contrib:QRDQN"}, "cannot mask.*PaperRanked-v0"),
        (RANKED, {"algo": "own_code:Net"}, "subclass of BaseAlgorithm"),
        (RANKED, {"algo": "nowhere:Net"}, "No module named 'nowhere'"),
        (RANKED, {"hyperparameters": {"boost": 1}}, "unknown hyperparameter of ppo 'boost'"),
        (RANKED, {"hyperparameters": {"ortho_init": "no"}}, "ortho_init must be true or false"),
        (RANKED, {"hyperparameters": {"seed": 1}}, "unknown hyperparameter"),
        (RANKED, {"hyperparameters": {"use_sde": True}}, "gSDE"),
        (RANKED, {"hyperparameters": {"tau": print}}, "a run folder holds no code"),
        (RANKED, {"hyperparameters": {"center_rewards": True}}, "needs a per-job id"),
        (RANKED, {"wrappers": ["own_code:Counting,wieght=2"]}, "wieght"),
        (RANKED, {"wrappers": ["gymnasium.wrappers:NormalizeObservation"]}, "its statistics"),
        (RANKED, {"wrappers": [Forgetful]}, "must pass the options of reset on"),
        (RANKED, {"instances": lambda rng: own_code.generate(rng, rng.integers(2, 9))}, "sizes"),
        ("Paper-v0", {"wrappers": [FewerActions]}, "its own action_masks"),
        ("BurstyPerJob-v0", {"wrappers": ["mecgym.wrappers:PhysicalUnits"]}, "FlattenObservation"),
    ],
)
def test_what_cannot_work_is_refused_before_training(env_id, options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        train(TrainSettings(env_id, **options, **ROLLOUTS), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_wrapper_that_changes_nothing_changes_no_weight(tmp_path):
    plain = train(TrainSettings(RANKED, **ROLLOUTS), tmp_path / "plain")
    wrapped = train(TrainSettings(RANKED, wrappers=[gym.Wrapper], **ROLLOUTS), tmp_path / "wrapped")
    assert weights(plain) == weights(wrapped)
    assert json.loads((plain / "settings.json").read_text())["format_version"] == 2
    assert json.loads((plain / "agent.json").read_text())["format_version"] == 1
    assert "do not add up" not in str(evaluate(wrapped, count=2))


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


@pytest.mark.slow
def test_fine_tuning_keeps_the_agent_whose_objective_is_lower(tmp_path):
    def saving(instance, allocation):  # As a cost, this makes the weaker agent the better one.
        return mecgym.audit(instance, allocation).saving_j

    longer = {"total_timesteps": 12_000, "n_envs": 64, "validation_instances": 60, "validations": 1}
    first = train(TrainSettings(RANKED, **ROLLOUTS), tmp_path / "first")
    with pytest.warns(Note) as notes:
        second = train(
            TrainSettings(RANKED, init=first, objective=saving, **longer), tmp_path / "b"
        )
    log = log_of(second)
    assert float(log[-1]["objective"]) > float(log[0]["objective"])
    assert weights(second) == weights(first)
    assert any("keeps the initial agent" in str(note.message) for note in notes)
