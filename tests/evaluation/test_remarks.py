"""What a table says about its policies, so that it is not misread."""

import functools
import json
import math
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from runs import FLAGS, finished, tiny
from samples import APART, FEW, POOL, energy, first_legal, snapshot
from stable_baselines3 import PPO
from support import ROOT, one_line

from mecgym import InputError, Stream, held_out
from mecgym.files import save_instances
from mecgym_agents import as_solver, evaluate, make_sb3_vec_env, resume, train

STREAMS = held_out("Bursty-v0", "validation", 6, num_frames=12)
CROWD = Stream(
    [0] * 13 + [1] * 3, np.full((16, 1, 4), 50.0), [1000] * 16, [0.1] * 16, cloudlet_hz=math.inf
)


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.parametrize("name", ["threshold", "price", "price_alone", "lookahead"])
def test_a_fit_on_what_is_scored_is_reported(cli, name):
    save_instances("test.npz", STREAMS[:3])
    policy = f"{name},fit_on=test.npz"
    notes = " ".join(evaluate(policy, STREAMS[1:], limit=0).notes)
    assert f"{policy} was fitted on 2 of these 5 streams" in notes
    assert "Nothing is fitted" not in notes
    assert "fitted on" not in str(evaluate(policy, STREAMS[3:], limit=0))
    cli("solve", "test.npz", "--index=0", "--limit=0", f"--policy={policy}")
    assert "was fitted on 1 of these 1" in cli.notes


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_users_policy_can_say_what_it_learnt_from():
    instances, policy = held_out("Paper-v0", "validation", 3), as_solver(first_legal)
    policy.trained_on = instances[:1]
    assert "first_legal was fitted on 1 of these 3 instances" in str(evaluate(policy, instances))


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_jobs_beyond_the_rows_are_counted(cli):
    notes = " ".join(evaluate("greedy", [CROWD] * 2, limit=0).notes)
    assert "6 of 32 jobs (18.8%) do not fit" in notes
    assert "num_rows=13 would show them all" in notes
    assert "do not fit" not in str(evaluate("greedy", CROWD, limit=0, num_rows=13))
    notes = " ".join(evaluate("greedy,num_rows=2", CROWD, limit=0, num_rows=13).notes)
    assert "12 of 16 jobs (75.0%) do not fit" in notes
    assert "They are hidden from greedy," in notes
    save_instances("crowd.npz", [CROWD])
    cli("solve", "crowd.npz", "--policy=greedy", "--limit=0")
    assert "3 of 16 jobs" in cli.notes


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
def test_a_table_says_which_agent_ppo_is(cli):
    assert "| ppo (this run) " in cli(
        "train", *FLAGS, "--total-timesteps=128", "--count=2", "--out=r"
    )
    assert "ppo" in [row["policy"] for row in json.loads(Path("r/scores.json").read_text())["rows"]]
    assert "ppo is the run in r, and not" in str(evaluate({"ppo": "r"}, count=2))
    assert "| ppo (the shipped agent) " in str(evaluate("ppo", count=2))


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.slow
def test_an_unfinished_run_is_scored_with_a_note(tmp_path):
    run = shutil.copytree(ROOT / "tests/formats/7156326/snapshot-run", tmp_path / "run")
    for policy in (run, run / "agent.safetensors"):
        assert "has not finished its training" in one_line(evaluate(policy, count=2))
    assert "not finished" not in one_line(evaluate(resume(run), count=2))


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_wrapper_with_another_reward_is_noted_unless_there_is_an_objective():
    doubled = functools.partial(gym.wrappers.TransformReward, func=lambda reward: 2 * reward)
    policy = {"mine": as_solver(lambda observation: 0, doubled)}
    assert "rewards of mine do not add up" in str(evaluate(policy, "PaperRanked-v0", count=2))
    assert "add up" not in str(evaluate(policy, "PaperRanked-v0", count=2, objective=energy))


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_wrapper_that_loses_the_instance_is_refused_and_truncation_is_noted():
    class Forgetful(gym.Wrapper):
        def reset(self, **_):
            return self.env.reset()

    with pytest.raises(InputError, match="must pass the options of reset on"):
        evaluate(as_solver(lambda observation: 0, Forgetful), "PaperRanked-v0", count=2)
    short = as_solver(lambda observation: 0, lambda env: gym.wrappers.TimeLimit(env, 1))
    assert "cut 2 episodes of it short" in str(evaluate({"it": short}, "PaperRanked-v0", count=2))


def test_a_model_whose_rule_is_not_known_is_noted(tmp_path):
    PPO("MlpPolicy", make_sb3_vec_env("PaperRanked-v0", 2)).save(tmp_path / "model")
    model = PPO.load(tmp_path / "model")
    assert evaluate({"m": model}, "PaperRanked-v0", fixed_power=True, **FEW)["m"].apart == APART
    model.action_space = gym.spaces.Discrete(17)
    table = evaluate({"m": model}, "PaperRanked-v0", fixed_power=True, **FEW)
    assert any("rule that m was trained with is not known" in note for note in table.notes)


def test_seeds_that_kept_the_initial_agent_are_told_apart(seeds, tmp_path):
    folder = finished(tmp_path, (0, 1, 2), init="ppo")
    table = evaluate({"tuned": folder}, POOL)
    assert table["tuned"].seeds == 1
    assert "tuned kept its initial agent" in str(table)
    assert "mean of" not in str(table)
    for name in "agent.json", "agent.safetensors":
        shutil.copy(seeds / "seed-0" / name, folder / "seed-1")
    table = evaluate({"tuned": folder}, POOL)
    assert table["tuned"].seeds == 3
    assert "2 of the 3 seeds of tuned kept the initial agent" in str(table)
    assert "initial agent" not in str(evaluate(seeds, POOL))


def test_a_table_names_what_it_has_not_taken_from_a_run(tmp_path):
    own = {"instances": snapshot, "objective": energy, "scenario": {"cloudlet_hz": 1e9}}
    run = {"run": finished(tmp_path, **own)}
    flags = "--instances samples:snapshot --objective samples:energy --cloudlet-hz 1000000000.0"
    table = evaluate(run, "Medium-v0", count=2)
    assert f"run was trained with --env mecgym/Paper-v0 {flags}, unlike" in " ".join(table.notes)
    assert "--as-trained" in table.to_csv()
    table = evaluate(run, snapshot, count=2, objective=energy, cloudlet_hz=1e9)
    assert "--as-trained" not in str(table)
    assert "its reward was the saving" in str(table)


def test_a_run_with_wrappers_is_not_said_to_have_had_the_saving_as_its_reward(tmp_path):
    wrappers = ["gymnasium.wrappers:RecordEpisodeStatistics"]
    run = train(tiny("PaperRanked-v0", objective=energy, wrappers=wrappers), tmp_path)
    table = evaluate(run, count=2, objective=energy)
    assert "its reward was the saving" not in str(table)


def test_a_run_on_a_mix_is_not_said_to_have_trained_on_another_id(tmp_path):
    run = finished(tmp_path, mix=["Medium-v0"])
    assert "--env" not in str(evaluate(run, "Medium-v0", count=2))
