"""The costs of delay and drops in the model and the envs."""

import dataclasses
import json
import math
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from online_oracle import env_on

from mecgym import InputError, OnlineScenario, Scenario, Schedule, Stream, audit, scenario_of
from mecgym.online import observation as layout
from mecgym.online.team import CloudletTeam
from mecgym_agents import solve
from mecgym_agents.policy.randomness import random_action

CASES = json.loads((Path(__file__).parents[1] / "costs.json").read_text())
COSTS = {"delay_cost_j_per_s": 10.0, "drop_cost_j": 3.0}
# Each job has 1.8e7 cycles, so it takes 30 ms on the cloudlet, and 60 or 180 ms on its phone.
THREE = Stream(
    [1, 1, 2], [[[100.0]]] * 3, [1000] * 3, [0.095] * 3, phone_hz=[1e8, 3e8, 1e8], **COSTS
)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_local_cost_and_greedy_match_an_independent_program(case):
    stream = Stream(**case["stream"])
    report = audit(stream, solve("greedy", stream))
    assert audit(stream, solve("local", stream)).cost_j == pytest.approx(case["local_cost_j"])
    assert (report.violations, report.saving_j) == ((), pytest.approx(case["greedy_j"], rel=1e-7))


def test_the_audit_of_a_worked_case():
    report = audit(THREE, Schedule([0, -1, -1], [[0.63], [0], [0]], [0.025, 0, 0]))
    upload_j = (0.63 + 0.05) * 1000 / (18750 * 6)
    assert report.user_energy_j == pytest.approx([upload_j, 1e-24 * 1.8e7 * 3e8**2, 0])
    assert report.delay_s == pytest.approx([0.045, 0.06, 0.095])
    assert report.finish_s == pytest.approx([0.055, 0.07, 0.115])
    assert (report.violations, report.dropped.tolist()) == ((), [False, False, True])
    assert report.cost_j == pytest.approx(upload_j + 1.62 + 10 * 0.2 + 3)
    assert report.saving_j == pytest.approx(3 + 10 * (0.095 - 0.045) - upload_j)


def test_a_snapshot_audit_has_delays_and_no_drops():
    instance = Scenario().sample(0)
    report = audit(instance, solve("greedy", instance))
    assert report.delay_s.tolist() == report.finish_s.tolist()
    assert (report.dropped.any(), report.cost_j) == (False, report.energy_j)


def test_the_observation_shows_what_delay_costs():
    env, observation, _ = env_on(dataclasses.replace(THREE, gain_to_noise=np.full((3, 1, 2), 99)))
    column = layout.JOB_FEATURES.index("upload_energy")
    shares = layout.unflatten(observation).jobs[:2, column]
    assert shares == pytest.approx([0.1 / 3.95, 0.1 / 2.22])  # One frame's delay costs 0.1 J.
    observation, reward, *_ = env.step(0)
    assert layout.unflatten(observation).jobs[0, column] == pytest.approx(1 - reward / 3.95)


def test_jobs_that_cost_nothing_leave_the_observation_finite():
    free = dataclasses.replace(THREE, delay_cost_j_per_s=0, drop_cost_j=0, phone_hz=1e8)
    for stream in (free, dataclasses.replace(free, phone_hz=[1e8, 1e8, 3e8])):
        (env, observation, _), ended = env_on(stream), False
        while not ended:
            assert env.observation_space.contains(observation)
            observation, _, ended, _, info = env.step(observation["action_mask"].argmax())
        assert env.observation_space.contains(observation)
        assert (info["saving_j"] > 0) == (stream is not free)


def test_latency_is_city_with_costs_and_phones():
    stream, city = scenario_of("Latency-v0").sample(4), scenario_of("City-v0").sample(4)
    assert stream == dataclasses.replace(
        city, delay_cost_j_per_s=1, drop_cost_j=1, phone_hz=stream.phone_hz
    )
    assert np.percentile(stream.phone_hz, [0, 50, 100]) == pytest.approx([5e8, 1e9, 1.5e9], 0.05)
    env = gym.make("mecgym/Latency-v0")
    env.reset(seed=4)
    assert env.unwrapped.instance == stream


def test_a_teams_return_is_the_audited_saving():
    env, rng, total = CloudletTeam(preset="Latency-v0", num_frames=20), np.random.default_rng(0), 0
    observations, _ = env.reset(seed=0)
    while env.agents:
        actions = {name: random_action(o["action_mask"], rng) for name, o in observations.items()}
        observations, rewards, *_ = env.step(actions)
        total += rewards["cloudlet_0"]
    assert total == pytest.approx(audit(env.instance, env.allocation).saving_j)
    assert total > 0


def test_each_cloudlet_has_its_own_speed():
    env = gym.make("mecgym/Online-v0", num_cloudlets=2, cloudlet_hz=np.array([4e8, math.inf]))
    env.reset(seed=1)
    assert env.unwrapped.instance.cloudlet_hz.tolist() == [4e8, math.inf]
    assert env.unwrapped.instance == env.unwrapped.scenario.sample(1)


def test_log_normal_sizes_keep_their_mean_and_the_other_draws():
    uniform = OnlineScenario(jobs_per_s=20_000)
    stream = dataclasses.replace(uniform, data_bits_sigma=0.8).sample(0)
    assert stream.data_bits.mean() == pytest.approx(1000, rel=0.02)
    assert np.log(stream.data_bits).std() == pytest.approx(0.8, rel=0.02)
    assert stream == dataclasses.replace(uniform.sample(0), data_bits=stream.data_bits)


def test_a_scenario_pickled_without_the_newer_fields_still_draws():
    old = OnlineScenario(jobs_per_s=77)
    for name in OnlineScenario.field_names()[-5:]:
        object.__delattr__(old, name)
    assert pickle.loads(pickle.dumps(old)).sample(0) == OnlineScenario(jobs_per_s=77).sample(0)


@pytest.mark.parametrize("name", COSTS)
def test_bad_costs_are_named(name):
    for bad in (-1, math.inf, math.nan):
        with pytest.raises(InputError, match=f"{name} must be a finite number of at least 0"):
            gym.make("mecgym/Latency-v0", **{name: bad})
        with pytest.raises(InputError, match=f"{name} must be a finite number of at least 0"):
            dataclasses.replace(THREE, **{name: bad})
    with pytest.raises(InputError, match=f"{name} belongs to the online problem"):
        gym.make("mecgym/Paper-v0", **{name: 1})


@pytest.mark.parametrize(
    ("env_id", "fields", "message"),
    [
        ("City-v0", {"min_phone_hz": 1e9}, "min_phone_hz and max_phone_hz must be given together"),
        ("Latency-v0", {"min_phone_hz": 2e9}, "must be at most max_phone_hz"),
        ("Latency-v0", {"max_phone_hz": 1e300}, "the cost on the phone"),
        ("City-v0", {"cloudlet_hz": [1e9, 2e9]}, "one for each of the 4 cloudlets, got 2"),
        ("City-v0", {"cloudlet_hz": [1e9, 2e9, 0, 1e9]}, "cloudlet_hz must be a number above 0"),
        ("Paper-v0", {"cloudlet_hz": [1e9, 2e9]}, "cloudlet_hz must be one number"),
        ("City-v0", {"data_bits_sigma": 6}, "data_bits_sigma must be at most 5"),
    ],
)
def test_bad_scenarios_are_named(env_id, fields, message):
    with pytest.raises(InputError, match=message):
        scenario_of(env_id, **fields)
