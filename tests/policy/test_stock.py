"""Playing a stored stock policy."""

import hashlib
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
from runs import BOX, PER_JOB, SHORT, finished, log_of, tiny, weights
from samples import POOL
from support import ROOT

import mecgym
from mecgym import InputError, RefusedError
from mecgym_agents import evaluate, make_policy, resume, solve, train
from mecgym_agents.policy.stock import load_stock
from mecgym_agents.training.folder import read_settings

STORED = ROOT / "tests/formats/v1/stock-run"
PAIRS = [(PER_JOB, "ppo"), (BOX, "ppo"), (PER_JOB, "dqn"), (BOX, "sac")]
PAIRS += [("mecgym/Paper-v0", "ppo"), ("mecgym/Bursty-v0", "ppo")]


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


class Slips(gym.ActionWrapper):
    def action(self, action):
        return self.np_random.integers(3)


def test_a_wrappers_random_numbers_do_not_depend_on_the_batch(tmp_path):
    run = finished(tmp_path, env="PaperRanked-v0", wrappers=[Slips], n_envs=8)

    def savings_j(instances):
        return evaluate({"run": run}, instances)["run"].outcomes["saving_j"].tolist()

    assert (
        savings_j(POOL[::-1])[::-1] == savings_j(POOL) == savings_j(POOL[:5]) + savings_j(POOL[5:])
    )


def test_a_table_has_the_digest_of_a_runs_wrappers(tmp_path):
    table = evaluate(finished(tmp_path, env="PaperRanked-v0", wrappers=[Slips]), POOL)
    digest = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
    assert table.provenance["code_sha256"] == {__name__: digest}
