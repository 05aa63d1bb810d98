"""Rules in physical units, planners and models are scored on the same streams as the rivals."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from support import EXAMPLES

from mecgym import InputError, audit, held_out
from mecgym.wrappers import PhysicalUnits
from mecgym_agents import ReferenceReward, as_solver, evaluate, make_policy, register_policy, solve

SHORT = {"count": 2, "num_frames": 15, "split": "validation", "limit": 0}


def return_of(env, stream, act):
    observation, total, ended = env.reset(options={"instance": stream})[0], 0.0, False
    while not ended:
        observation, reward, ended, _, _ = env.step(act(observation))
        total += reward
    return total


@pytest.mark.parametrize("name", ["Bursty", "Latency", "BurstyPerJob", "LatencyPerJob"])
def test_physical_units_tell_what_each_action_does(name):
    env, rng = (
        PhysicalUnits(gym.make(f"mecgym/{name}-v0", num_frames=8, burst_ratio=1)),
        np.random.default_rng(0),
    )
    space, (observation, info), ended = env.observation_space, env.reset(seed=1), False
    stream, admitted = env.unwrapped.instance, 0
    while not ended:
        assert observation in space
        assert observation["time_left_s"] == pytest.approx((8 - info["frame"]) * 0.01)
        legal = np.flatnonzero(observation["action_mask"])
        for action in rng.choice(legal, 3):
            assert copy.deepcopy(env).step(action)[1] == pytest.approx(
                observation["saving_j"][action]
            )
        before, action, frame = observation, rng.choice(legal), info["frame"]
        observation, _, ended, _, info = env.step(action)
        row = (
            ()
            if "PerJob" in name
            else (min(action // stream.gain_to_noise[0].size, len(before["cycles"]) - 1),)
        )
        if before["cloudlet"][action] >= 0:
            (job,) = np.flatnonzero(stream.data_bits == before["data_bits"][row])
            assert before["local_cost_j"][row] == pytest.approx(stream.local_cost_j[job])
            assert (before["gain_to_noise"][row] == stream.gain_to_noise[job]).all()
            schedule, admitted = env.unwrapped.allocation, admitted + 1
            assert schedule.cloudlet[job] == before["cloudlet"][action]
            assert schedule.start_s[job] == pytest.approx(0.01 * frame + before["start_s"][action])
    assert admitted > 3


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["mecgym/Bursty-v0", "mecgym/BurstyPerJob-v0"])
def test_a_rule_in_physical_units_is_scored_on_the_env_of_the_id(env_id):
    def rule(observation):
        surplus_j = (
            observation["saving_j"] - 900 * observation["compute_s"] * observation["finish_s"]
        )
        return np.where(observation["action_mask"], surplus_j, -np.inf).argmax()

    row = evaluate(as_solver(rule, wrapper=PhysicalUnits), env_id, **SHORT)["rule"]
    env, streams = PhysicalUnits(gym.make(env_id)), held_out(env_id, "validation", 2, num_frames=15)
    assert row.outcomes["saving_j"] == pytest.approx([return_of(env, x, rule) for x in streams])
    assert (row.saving_j > 0, row.apart) == (True, "")


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["PerJob", "PerJobContinuous"])
def test_a_model_meets_the_same_rivals_on_the_same_streams(variant):
    env = gym.make(f"mecgym/Bursty{variant}-v0")
    model = PPO("MlpPolicy", env, seed=1)
    model.policy.action_net.bias.data[0 if "Cont" in variant else 2] = 0.001
    table = evaluate(model, env.spec.id, **SHORT)
    streams = held_out("Bursty-v0", "validation", 2, num_frames=15)
    returns = [
        return_of(env, x, lambda o: model.predict(o, deterministic=True)[0]) for x in streams
    ]
    assert table["PPO"].outcomes["saving_j"] == pytest.approx(returns)
    assert min(returns) > 0
    native = evaluate(model, "mecgym/Bursty-v0", **SHORT)
    assert [(row.policy, row.saving_j) for row in table] == [
        (row.policy, row.saving_j) for row in native
    ]
    assert len(table.rows) == 3


@pytest.mark.slow
def test_a_planner_gets_an_env_without_the_future_and_is_a_rival():
    streams, futures = held_out("Bursty-v0", "validation", 2, num_frames=15), []

    def planner(observation, env):
        now = env.frame_state.clock["frame"][0]
        assert copy.deepcopy(env).instance.frame.max() == now
        drawn = env.fork(0).instance
        futures.extend(drawn.data_bits[drawn.frame > now])
        return max(range(4), key=lambda action: env.fork(0, frames=0).step(action)[1])

    row = evaluate(planner, "mecgym/BurstyPerJob-v0", **SHORT)["planner"]
    assert (row.saving_j > 0, row.apart) == (True, "")
    # The id's scenario is known, so the futures are drawn from it and not from the past.
    assert futures
    assert not np.isin(futures, np.concatenate([x.data_bits for x in streams])).any()


@pytest.mark.notes("reference reward's baseline")
def test_the_reference_reward_sums_to_the_difference_from_price():
    (stream,) = held_out("Bursty-v0", "validation", 1, num_frames=30)
    plain, native = gym.make("mecgym/BurstyPerJob-v0"), gym.make("mecgym/Bursty-v0")
    shaped = return_of(ReferenceReward(plain), stream, lambda _: 2)
    nothing = return_of(ReferenceReward(native), stream, lambda _: 40)
    saving_j = return_of(plain, stream, lambda _: 2)
    assert shaped - nothing == pytest.approx(saving_j / stream.local_cost_j.mean())


def test_what_cannot_play_a_per_job_env_says_so(cli):
    with pytest.raises(InputError, match="price cannot play a ranked or a per-job env"):
        make_policy("price", gym.make("mecgym/BurstyPerJob-v0"))
    assert "cannot play a ranked or a per-job env" in cli(
        "export", "mecgym/x-v0", "--env", "BurstyPerJob-v0", "--num-frames", 5, fails=True
    )


def test_commands_take_a_per_job_id(cli, tmp_path, monkeypatch):
    (tmp_path / "per_job_rule.py").write_text(
        "def compact(observation):\n    return 2 + 0 * len(observation[0:1])"
    )
    monkeypatch.syspath_prepend(tmp_path)
    flags = "--env", "OnlinePerJob-v0", "--policy", "per_job_rule:compact"
    trace = EXAMPLES / "data/trace.csv"
    assert " 0 of 24 jobs" not in cli("solve", trace, *flags, "--limit", 0)
    assert "| per_job_rule:compact" in cli(
        "evaluate", "--instances", trace, *flags, "--no-references", "--limit", 0
    )
    assert "Wrote 1" in cli("dataset", "--instances", trace, *flags, "--out", "x.npz")
    (stream,) = held_out("Online-v0", "validation", 1)
    schedule = solve("per_job_rule:compact", stream, env_id="OnlinePerJob-v0")
    assert (schedule.cloudlet >= 0).sum() > 10


def test_a_registered_policy_plays_the_kind_of_env_that_it_was_registered_for():
    streams = held_out("Bursty-v0", "validation", 2, num_frames=15)
    expected = {}
    for name, env_id in ("per_job", "OnlinePerJob-v0"), ("native", "Online-v0"):
        register_policy(name, lambda observation: 2, env_id)
        env = gym.make(f"mecgym/{env_id}", instances=streams)
        expected[name] = [return_of(env, stream, lambda _: 2) for stream in streams]
        savings_j = [audit(stream, solve(name, stream)).saving_j for stream in streams]
        assert savings_j == pytest.approx(expected[name])
    assert expected["per_job"] != pytest.approx(expected["native"])
    for env_id in "Bursty-v0", "BurstyPerJobContinuous-v0":
        table = evaluate(list(expected), env_id, **SHORT)
        for name, savings_j in expected.items():
            assert table[name].outcomes["saving_j"] == pytest.approx(savings_j)


def test_a_rule_behind_a_wrapper_keeps_its_options():
    def rule(observation, floor_j=0.0):
        return 2 * int(observation["saving_j"][2] > floor_j)

    wrapped = as_solver(rule, wrapper=PhysicalUnits)
    register_policy("mine", wrapped, "BurstyPerJob-v0")
    table = evaluate(["mine,floor_j=1e9", "mine"], "BurstyPerJob-v0", **SHORT)
    assert table["mine"].saving_j > 0
    assert [row.saving_j for row in table if row.policy.startswith("mine,")] == [0]
    with pytest.raises(InputError, match="allowed: floor_j"):
        evaluate("mine,floor=1", "BurstyPerJob-v0", **SHORT)


def test_a_rule_that_expects_named_arrays_is_told_about_the_wrapper():
    with pytest.raises(IndexError, match="wrapper=PhysicalUnits"):
        evaluate(lambda observation: observation["saving_j"].argmax(), "BurstyPerJob-v0", **SHORT)
