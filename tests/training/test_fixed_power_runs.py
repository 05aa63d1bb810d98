"""Runs with the paper's power rule: what they learn on, what they store, how they are scored."""

import dataclasses
import json
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from pytest import approx
from runs import FLAGS, SMALL, TINY, log_of, weights
from support import play, saving

import mecgym
from mecgym import InputError, Note, held_out
from mecgym_agents import TrainSettings, evaluate, make_policy, plot_curves, resume, solve, train
from mecgym_agents.snapshot.agent.policy import shipped_folder
from mecgym_agents.training.creating import create_run
from mecgym_agents.training.folder import read_settings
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


def generator(rng):
    return mecgym.Scenario().sample(int(rng.integers(2**32)))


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


def test_a_teacher_must_keep_to_the_rule(tmp_path):
    with pytest.raises(InputError, match="warm_start of the snapshot problem with fixed_power"):
        dataclasses.replace(OWN, warm_start="optimal")
    taught = dataclasses.replace(OWN, warm_start="lookahead", warm_start_timesteps=128)
    assert weights(train(taught, tmp_path / "taught")) != weights(train(OWN, tmp_path / "plain"))


@pytest.mark.notes("did not clearly improve")
def test_init_takes_the_shipped_agent_of_the_runs_rule(tmp_path):
    tuned = train(
        TrainSettings(scenario=RULE, init="ppo", total_timesteps=1, **SMALL), tmp_path / "a"
    )
    assert weights(tuned / "init") == weights(shipped_folder(True))
    with pytest.raises(InputError, match="init has fixed_power=True, and this run has False"):
        train(TrainSettings(init=tuned), tmp_path / "b")


def test_the_rule_has_hyperparameters_of_its_own():
    for env_id in ("Far-v0", "FarRanked-v0"):
        assert TrainSettings(env_id, RULE).total_timesteps > TrainSettings(env_id).total_timesteps
    assert TrainSettings("Far-v0", RULE, total_timesteps=5).total_timesteps == 5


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
