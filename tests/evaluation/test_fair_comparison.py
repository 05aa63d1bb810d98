"""No honest mistake gives a flattering or a wrong comparison."""

import json
import math
import shutil
import time
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from runs import FLAGS
from support import ROOT, play, saving

from mecgym import Note, Scenario, Stream, held_out, scenario_of
from mecgym.env import OnlineEnv
from mecgym.files import save_instances
from mecgym.online.team import CloudletTeam
from mecgym_agents import (
    Policy,
    ReferenceReward,
    VectorReferenceReward,
    as_solver,
    as_team,
    evaluate,
    make_dataset,
    make_policy,
    register_policy,
    resume,
    solve,
    sweep,
)
from mecgym_agents.online import fitting

STREAMS = held_out("Bursty-v0", "validation", 6, num_frames=12)
WHOLE = "given the whole stream"
CROWD = Stream(
    [0] * 13 + [1] * 3, np.full((16, 1, 4), 50.0), [1000] * 16, [0.1] * 16, cloudlet_hz=math.inf
)


pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


def first_legal(observation):
    return observation["action_mask"].argmax()


def peek(stream):
    return solve("hindsight", stream, limit=10**5)


class Peek(Policy):
    def solve(self, instance):
        return peek(instance)


def labels(table):
    return [row.policy for row in table]


def test_whatever_is_given_the_whole_stream_is_set_apart():
    register_policy("registered", peek, "Online-v0")
    register_policy("alias", "greedy", "Online-v0")
    env = gym.make("mecgym/Bursty-v0")
    apart = {"function": peek, "class": Peek, "object": Peek(), "name": "registered"}
    apart |= {"path": f"{__name__}:peek", "actor": make_policy(peek, env)}
    fair = {"callable": first_legal, "wrapped": as_solver(first_legal), "alias": "alias"}
    fair |= {"team": as_team(first_legal), "rule": make_policy("greedy", env)}
    table = evaluate(apart | fair, STREAMS[:2], limit=0)
    assert {row.policy for row in table if row.apart} == set(apart)
    above, below = str(table).split(f"| {WHOLE} ")
    assert all(f"| {label} " in above for label in fair)
    assert all(f"| {label} " in below and f"{label} is {WHOLE}" in below for label in apart)
    assert "planner(observation, env)" in below
    assert not evaluate(lambda instance: solve("joint", instance), count=2).rows[0].apart


def test_a_sweep_and_its_chart_mark_who_knew_the_future():
    options = {"count": 2, "limit": 0, "num_frames": 5, "split": "validation"}
    result = sweep("jobs_per_s", [50, 99], [peek, "hindsight"], "Online-v0", **options)
    legend = {text.get_text() for text in result.plot().legends[0].get_texts()}
    assert {f"peek, {WHOLE}", "hindsight, knowing the future", "price"} <= legend
    for text in (repr(result), result._repr_html_()):
        assert (text.count(f"peek, {WHOLE}"), text.count(f"peek is {WHOLE}")) == (1, 1)


@pytest.mark.parametrize(
    ("policy", "mark"), [("hindsight", "knowing the future"), (f"{__name__}:peek", WHOLE)]
)
def test_the_commands_say_who_knew_the_future(cli, monkeypatch, policy, mark):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path.cwd()))
    flags = ["--env=Bursty-v0", "--num-frames=4", f"--policy={policy}"]
    cli("dataset", *flags, "--count=1", "--out=s.npz")
    assert mark in cli.notes
    assert mark in str(np.load("s.npz")["solver"])
    assert mark in cli("solve", "s.npz", flags[2]).splitlines()[0]
    assert mark in json.loads(cli("solve", "s.npz", flags[2], "--json"))["policy"]
    cli("export", "mecgym/x-v0", *flags, "--episodes=1")
    assert mark in cli.notes
    assert mark in minari.load_dataset("mecgym/x-v0").storage.metadata["algorithm_name"]
    assert mark not in cli("solve", "s.npz", "--policy=greedy") + cli.notes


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


def test_a_users_policy_can_say_what_it_learnt_from():
    instances, policy = held_out("Paper-v0", "validation", 3), as_solver(first_legal)
    policy.trained_on = instances[:1]
    assert "first_legal was fitted on 1 of these 3 instances" in str(evaluate(policy, instances))


def test_a_rewritten_file_to_fit_on_gives_no_stale_results(tmp_path):
    path, found = tmp_path / "fit.npz", []
    for fields in ({"jobs_per_s": 20}, {"jobs_per_s": 2000}):
        streams = held_out("Bursty-v0", "validation", 3, num_frames=40, **fields)
        save_instances(path, streams)
        (row,) = evaluate(f"threshold,fit_on={path}", STREAMS, limit=0)
        found.append(row.outcomes["saving_j"].tolist())
        assert found[-1] == [saving("threshold", one, fit_on=streams) for one in STREAMS]
    assert found[0] != found[1]


@pytest.mark.parametrize(
    ("env_id", "fields"), [("Paper-v0", {}), ("Bursty-v0", {"num_frames": 12})]
)
def test_a_data_set_has_random_numbers_of_its_own(tmp_path, recwarn, env_id, fields):
    drawn = make_dataset(tmp_path / "a.npz", env_id, count=5, **fields)
    assert not recwarn.list
    assert drawn == make_dataset(tmp_path / "b.npz", env_id, count=5, **fields)
    scenario = scenario_of(env_id, **fields)
    others = [scenario.sample(rng) for rng in map(np.random.default_rng, range(9)) for _ in drawn]
    others += [*held_out(env_id, "test", 5, **fields), *held_out(env_id, "validation", 5, **fields)]
    others += fitting.training_streams(scenario) if fields else ()
    assert set(drawn).isdisjoint(others)


def test_a_data_set_with_a_seed_says_that_an_env_plays_it(tmp_path):
    with pytest.warns(Note, match=r"plays after reset\(seed=0\)"):
        assert make_dataset(tmp_path / "a.npz", count=1, seed=0) == [Scenario().sample(0)]


def test_jobs_beyond_the_rows_are_counted(cli):
    notes = " ".join(evaluate("greedy", [CROWD] * 2, limit=0).notes)
    assert "6 of 32 jobs (18.8%) lie beyond" in notes
    assert "num_rows=13 would show them all" in notes
    assert "beyond" not in str(evaluate("greedy", CROWD, limit=0, num_rows=13))
    notes = " ".join(evaluate("greedy,num_rows=2", CROWD, limit=0, num_rows=13).notes)
    assert "12 of 16 jobs (75.0%) lie beyond their frame's rows. They are lost to greedy," in notes
    save_instances("crowd.npz", [CROWD])
    cli("solve", "crowd.npz", "--policy=greedy", "--limit=0")
    assert "3 of 16 jobs" in cli.notes


def test_every_policy_of_the_users_brings_the_rivals():
    def solver(instance):
        return solve("joint", instance)

    for own in (first_legal, solver, as_solver(first_legal)):
        table = evaluate({"own": own, "joint": "joint"}, count=2, references=False)
        assert labels(table) == ["own", "joint", "greedy", "lookahead"]
    assert labels(evaluate(first_legal, STREAMS, limit=0)) == ["first_legal", "price", "lookahead"]
    assert labels(evaluate("joint", count=2)) == ["joint"]


def test_a_policy_with_a_rivals_name_does_not_replace_it():
    table = evaluate({"greedy": first_legal}, count=5)
    assert labels(table) == ["greedy", "greedy (mecgym's)", "lookahead"]
    assert table["greedy"].lead_j < table["greedy (mecgym's)"].lead_j == 0
    assert "greedy is your own policy" in str(table)


@pytest.mark.slow
def test_a_table_says_which_agent_ppo_is(cli):
    assert "| ppo (this run) " in cli(
        "train", *FLAGS, "--total-timesteps=128", "--count=2", "--out=r"
    )
    assert "ppo" in [row["policy"] for row in json.loads(Path("r/scores.json").read_text())["rows"]]
    assert "ppo is the run in r, and not" in str(evaluate({"ppo": "r"}, count=2))
    assert "ppo uses the agent that ships" in str(evaluate("ppo", count=2))


@pytest.mark.slow
def test_an_unfinished_run_is_scored_with_a_note(tmp_path):
    run = shutil.copytree(ROOT / "tests/formats/7156326/snapshot-run", tmp_path / "run")
    for policy in (run, run / "agent.safetensors"):
        assert "has not finished its training" in str(evaluate(policy, count=2))
    assert "not finished" not in str(evaluate(resume(run), count=2))


@pytest.mark.parametrize("name", ["greedy", "random", "price", "price_alone", "ppo"])
@pytest.mark.notes("has its default constants", only=["price"])
def test_a_policy_in_an_env_keeps_to_fewer_rows(name):
    env, stream = gym.make("mecgym/Bursty-v0", instances=STREAMS[:1]), STREAMS[0]
    for policy in (make_policy(name, env, num_rows=1), make_policy(f"{name},num_rows=1", env)):
        total = play(env, env.reset()[0], policy)
        assert total == pytest.approx(saving(name, stream, num_rows=1))
        assert total != pytest.approx(saving(name, stream))


def test_more_rows_than_the_env_has_are_reported():
    env = gym.make("mecgym/Bursty-v0")
    with pytest.warns(Note, match="give it to the env: num_rows=50"):
        make_policy("greedy", env, num_rows=50)(env.reset(seed=0)[0])


def test_without_the_cache_no_fit_is_written(tmp_path, monkeypatch):
    monkeypatch.setenv("MECGYM_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(fitting, "_fits", {})
    options = {"count": 1, "limit": 0, "split": "validation", "cache": False}
    evaluate("threshold", "Bursty-v0", num_frames=3, **options)
    evaluate("threshold,fit_on=Online-v0", STREAMS, **options)
    sweep("num_frames", [4], "threshold", "Bursty-v0", **options)
    assert not list(tmp_path.rglob("*.sqlite"))
    evaluate("threshold", "Bursty-v0", num_frames=3, **options | {"cache": True})
    assert list(tmp_path.rglob("*.sqlite"))


@pytest.mark.parametrize(
    ("env_id", "fields"), [("mecgym/Paper-v0", {}), ("mecgym/Bursty-v0", {"num_frames": 30})]
)
@pytest.mark.notes("reference reward's baseline", only=["Bursty"])
def test_the_reference_reward_keeps_the_reward_of_the_wrapper_inside_it(env_id, fields):
    def rewards(env):
        observation, _ = env.reset(seed=1)
        found = []
        for _ in range(2):
            observation, reward, *_ = env.step(observation["action_mask"].argmax(-1))
            found.append(np.ravel(reward)[0])
        return np.array(found)

    def single(factor):
        inner = gym.wrappers.TransformReward(gym.make(env_id, **fields), lambda r: factor * r)
        return rewards(ReferenceReward(inner))

    def vector(factor):
        inner = gym.make_vec(env_id, 1, **fields)
        inner = gym.wrappers.vector.TransformReward(inner, lambda r: factor * r)
        return rewards(VectorReferenceReward(inner))

    plain = rewards(gym.make(env_id, **fields))
    for shaped in (single, vector):
        scale = (shaped(1) - shaped(0)) / plain
        assert scale[0] == pytest.approx(scale[1])
        assert scale[0] > 0
        assert shaped(3) - shaped(0) == pytest.approx(3 * scale * plain)


def test_a_users_policy_is_timed_without_the_env(monkeypatch):
    clock = {"now": 0.0, "calls": 0}
    monkeypatch.setattr(time, "perf_counter", lambda: clock["now"])

    def policy(observation):
        clock.update(now=clock["now"] + 1, calls=clock["calls"] + 1)
        return first_legal(observation)

    def slow(step):
        return lambda *arguments: clock.update(now=clock["now"] + 1000) or step(*arguments)

    for kind in (OnlineEnv, CloudletTeam):
        monkeypatch.setattr(kind, "step", slow(kind.step))
    for own in (policy, as_team(policy)):
        clock["calls"] = 0
        row = evaluate({"own": own}, STREAMS[:2], limit=0)["own"]
        assert row.seconds == clock["calls"] / 2 > 0
