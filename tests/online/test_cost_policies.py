"""The costs of delay and drops in the policies, the tables and the commands."""

import csv
import dataclasses
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from runs import FLAGS
from support import play, saving

from mecgym import InputError, Schedule, Stream, audit, held_out, scenario_of
from mecgym.online.episode import begin
from mecgym.online.kernels.clock import next_frame
from mecgym.online.picture import plot_allocations
from mecgym_agents import ReferenceReward, certify, evaluate, make_policy, solve, sweep
from mecgym_agents.online.agent.job_statistics import new_statistics
from mecgym_agents.online.agent.playing import new_planning_workspace, plan_frame
from mecgym_agents.online.agent.policy import AgentPolicy
from mecgym_agents.online.rules.resource_prices import (
    PriceParameters,
    backlog_price_j,
    current_prices,
)

SHORT = scenario_of("Latency-v0", num_frames=40)
QUICK = {"count": 2, "split": "validation", "limit": 10**6, "num_frames": 12}
# Only job 0 can offload, which takes 10 + 30 ms. Job 1 takes 60 ms on its phone; job 2 is dropped.
THREE = Stream(
    [0, 0, 1],
    [[[100.0]], [[0.0]], [[0.0]]],
    [1000] * 3,
    [0.095] * 3,
    phone_hz=[1e8, 3e8, 1e8],
    delay_cost_j_per_s=10,
    drop_cost_j=3,
)


pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


def test_price_charges_for_the_waiting_that_a_backlog_causes():
    for cloudlet_hz, served_per_s in ((1e10, 200), (9e8, 50)):  # 200 jobs arrive in a second.
        frame, buffer = begin(dataclasses.replace(THREE, cloudlet_hz=cloudlet_hz, num_frames=99))
        next_frame(frame, buffer)
        prices = current_prices(frame, 0, PriceParameters(backlog=0.0))
        assert backlog_price_j(frame, prices, 0.04) == pytest.approx(
            10 * served_per_s * 0.04**2 / 2
        )


@pytest.mark.slow
@pytest.mark.notes("has its default constants")
def test_a_higher_cost_of_delay_buys_less_delay_with_more_energy():
    low, high = (dataclasses.replace(SHORT, delay_cost_j_per_s=w).sample(0) for w in (0, 10))
    for name in ("price", "ppo", "hindsight"):
        slow, fast = (audit(stream, solve(name, stream)) for stream in (low, high))
        assert fast.delay_s.mean() < 0.9 * slow.delay_s.mean(), name
        assert fast.energy_j > slow.energy_j, name


@pytest.mark.slow
@pytest.mark.notes("has its default constants")
def test_the_policies_rank_as_they_should():
    streams = held_out("Latency-v0", "validation", 2, num_frames=80)
    greedy_j, price_j = (sum(saving(name, x) for x in streams) for name in ("greedy", "price"))
    found = [certify(stream) for stream in streams]
    best_j, bound_j = sum(one.saving_j for one in found), sum(one.bound_j for one in found)
    assert 1.1 * greedy_j < price_j < 0.96 * bound_j < best_j < bound_j


def test_the_agent_reads_the_cost_of_delay_from_the_observation():
    (frame, buffer), weights = begin(SHORT.sample(0)), AgentPolicy().weights
    workspace = new_planning_workspace(frame, weights, 8)
    next_frame(frame, buffer)
    plan_frame(frame, new_statistics()[0], weights, workspace)
    clock, rebuilt = frame.clock[0], workspace.rebuilt.clock[0]
    in_units = clock["mean_deadline_s"] / clock["mean_local_j"]
    assert rebuilt["delay_cost_j_per_s"] == pytest.approx(in_units, rel=1e-5)


@pytest.mark.slow
@pytest.mark.notes("reference reward's baseline")
def test_the_reference_reward_follows_the_costs():
    env, stream = ReferenceReward(gym.make("mecgym/Latency-v0", num_frames=40)), SHORT.sample(1)
    total = play(env, env.reset(seed=1)[0], make_policy("greedy", env))
    lead_j = saving("greedy", stream) - saving("price", stream, fit_on=SHORT)
    assert total == pytest.approx(lead_j / stream.local_cost_j.mean())


def test_a_picture_marks_the_dropped_jobs():
    axes = plot_allocations(THREE, {"": solve("greedy", THREE)}).axes[0]
    points = {one.get_label(): one.get_offsets().ravel().tolist() for one in axes.collections}
    assert points["dropped"] == pytest.approx([10, 3.95])
    assert points["on the phone"] == pytest.approx([0, 2.22])


def test_a_table_has_energy_delay_and_drops():
    def broken(instance):
        return Schedule(
            [0] * instance.num_jobs, np.ones((instance.num_jobs, 1)), instance.arrival_s
        )

    streams = [THREE, Stream([], np.empty((0, 1, 1)), [], [])]  # No job has no delay to count.
    table = evaluate({"greedy": "greedy", "local": "local", "broken": broken}, streams, limit=0)
    row, energy_j = table["greedy"], 1.62 + 0.01 * (0.05 + (2 ** (1000 / 187.5) - 1) / 100)
    assert (row.energy_j, row.job_energy_j) == pytest.approx((energy_j / 2, energy_j / 3))
    assert (row.delay_s, row.delay_p95_s, row.drop_rate) == pytest.approx((0.065, 0.0915, 1 / 3))
    assert row.cost_j == pytest.approx(THREE.local_cost_j.sum() / 2 - row.saving_j)
    assert row.cost_j > row.energy_j
    assert table["broken"].measures == table["local"].measures
    assert table["local"].drop_rate == pytest.approx(2 / 3)
    assert all(text in str(table) for text in (" 65.0 |", " 91.5 |", " 33.3% |"))


def test_the_printed_table_stays_narrow():
    table = evaluate([], "Latency-v0", **QUICK)
    assert max(map(len, str(table).splitlines())) <= 120


def test_a_sweep_shows_each_metric():
    result = sweep("phone_hz", [5e8, 2e9], "local", "Latency-v0", **QUICK)
    for at, scale in enumerate((0.5, 2)):
        speeds = {"min_phone_hz": scale * 5e8, "max_phone_hz": scale * 1.5e9}
        streams = held_out("Latency-v0", "validation", 2, num_frames=12, **speeds)
        for metric, value in {
            "energy": lambda x: x.local_energy_j.sum(),
            "job_energy": lambda x: 1000 * x.local_energy_j.mean(),
            "delay": lambda x: 1000 * x.local_delay_s.mean(),
            "delay_p95": lambda x: 1000 * np.percentile(x.local_delay_s, 95),
            "drop_rate": lambda x: 100 * x.local_drop.mean(),
        }.items():
            drawn = result.plot(metric).axes[0].lines[0].get_xydata()[at]
            assert drawn == pytest.approx([scale, np.mean([value(x) for x in streams])]), metric


def test_the_energy_in_a_sweep_is_not_the_cost():
    result = sweep("delay_cost_j_per_s", [5], "greedy", "Latency-v0", **QUICK)
    streams = held_out("Latency-v0", "validation", 2, num_frames=12, delay_cost_j_per_s=5)
    reports = [audit(stream, solve("greedy", stream)) for stream in streams]
    assert result.records()[0]["energy_j"] == pytest.approx(np.mean([r.energy_j for r in reports]))
    point = np.mean([[r.delay_s.mean(), r.user_energy_j.mean()] for r in reports], axis=0)
    assert result.plot_tradeoff().axes[0].lines[0].get_xydata()[0] == pytest.approx(1000 * point)


@pytest.mark.slow
def test_the_tradeoff_command_adds_the_users_policies(cli):
    flags = "--count=2", "--split=validation", "--limit=1000000", "--num-frames=12"
    speeds = "--cloudlet-hz", 5e9, 1e10, 2e10, math.inf
    cli("tradeoff", "--weights", 0, 2, "--policies", "joint", "price", *speeds, *flags)
    records = list(csv.DictReader(Path("figures/tradeoff.csv").read_text().splitlines()))
    assert sorted((r["policy"], float(r["delay_cost_j_per_s"])) for r in records) == [
        (name, weight) for name in ("greedy", "hindsight", "joint", "price") for weight in (0, 2)
    ]
    assert "cloudlet_hz=5e+09 1e+10 2e+10 inf" in records[0]["panel"]
    assert Path("figures/tradeoff.png").stat().st_size > 0


@pytest.mark.slow
def test_training_takes_costs_and_a_speed_for_each_cloudlet(cli):
    scenario = "--env=Latency-v0", "--num-frames=8", "--cloudlet-hz", 5e9, 1e10, 2e10, math.inf
    assert "cloudlet_hz" in cli("train", *scenario, *FLAGS, "--total-timesteps=256", "--out=run")
    assert saving("run", SHORT.sample(0)) > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("evaluate --delay-cost-j-per-s=1", "delay_cost_j_per_s belongs to the online problem"),
        ("evaluate --env=Latency-v0 --drop-cost-j=-1", "drop_cost_j must be a finite number of"),
        ("evaluate --cloudlet-hz 1e9 2e9", "cloudlet_hz must be one number"),
        ("tradeoff --env=Paper-v0", "tradeoff needs an online id"),
        ("tradeoff --weights 1 nan", "delay_cost_j_per_s must be a finite number"),
        ("sweep --field=radius_m --values 100 --metric=delay", "delay needs an online id"),
    ],
)
def test_commands_name_bad_costs(cli, arguments, message):
    assert message in cli(*arguments.split(), fails=True)


def test_a_sweep_refuses_values_that_no_axis_can_show():
    with pytest.raises(InputError, match="must be one number"):
        sweep("cloudlet_hz", [[1e9, 2e9, 3e9, 4e9]], "local", "City-v0")
