"""The online agent: its search, its compiled afterstate costs, and the env that it trains in."""

import dataclasses
import shutil
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
import torch
from online_oracle import brute_force_best, random_stream
from support import ROOT

from mecgym import InputError, Stream, audit, scenario_of
from mecgym.online.episode import begin
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.state import copy_frame, new_frame
from mecgym_agents import TrainSettings, resume, solve, train
from mecgym_agents.online.agent.beam_search import new_beam, write_plan
from mecgym_agents.online.agent.features import VALUE_TAIL
from mecgym_agents.online.agent.job_statistics import count_jobs, new_statistics, typical_value_j
from mecgym_agents.online.agent.network import INVERSE_TEMPERATURE, AfterstateNetwork
from mecgym_agents.online.agent.playing import (
    energy_unit_j,
    execute_plan,
    new_planning_workspace,
    plan_frame,
)
from mecgym_agents.online.agent.policy import AgentPolicy
from mecgym_agents.online.agent.training_env import PlanEnv
from mecgym_agents.policy.network import as_tensors
from mecgym_agents.policy.network_shape import NetworkShape
from mecgym_agents.training.learner import Sb3VecEnv


def random_network(version=None):
    torch.manual_seed(0)
    network = AfterstateNetwork(NetworkShape(width=16, layers=0, heads=2, shortlist=6), version)
    with torch.no_grad():
        network.hinges.matrix.mul_(5)
        network.lead.matrix.normal_()
    return network


def plan_env(env_id, network, count=4, reference_reward=True, **fields):
    return PlanEnv(gym.make_vec(f"mecgym/{env_id}", count, **fields), network, reference_reward)


@pytest.mark.parametrize("env_id", ["Bursty-v0", "City-v0"])
@pytest.mark.parametrize("version", [1, 2])
def test_the_search_and_torch_rate_plans_alike(env_id, version):
    network, compared = random_network(version), 0
    env = plan_env(env_id, network, count=1)
    observation, _ = env.reset(seed=0)
    for _ in range(30):
        count = env.action_masks()[0].sum()
        logits = network(as_tensors(observation))[0].detach().numpy()[0]
        surplus = env._workspace.beam.surplus[:count]
        assert logits[:count] / INVERSE_TEMPERATURE == pytest.approx(surplus - surplus[0], abs=1e-4)
        compared += count - 1
        observation, *_ = env.step([count // 2])
    assert compared > 50


@pytest.mark.slow
def test_the_envs_actions_reach_every_plan_exactly():
    agent, reordered = AgentPolicy(), 0
    wide = scenario_of("Bursty-v0", num_subcarriers=9, num_frames=15, radius_m=3000).sample(0)
    city = scenario_of("City-v0", num_frames=10).sample(0)
    for stream in [wide, city, *map(random_stream, range(40))]:
        frame, buffer = begin(stream)
        workspace, trial = (
            new_planning_workspace(frame, agent.weights, 6),
            new_frame(*frame.gain.shape),
        )
        statistics = new_statistics()
        while next_frame(frame, buffer):
            count_jobs(frame, buffer, buffer.status[0].next_job, statistics)
            unit_j = energy_unit_j(frame, statistics[0], agent.weights)
            for plan in reversed(range(plan_frame(frame, statistics[0], agent.weights, workspace))):
                write_plan(workspace.rebuilt, workspace.beam, plan, workspace.plan)
                copy_frame(frame, trial)
                execute_plan(trial, workspace.plan)
                parts, clock = workspace.beam.plans[plan], frame.clock[0]
                planned = workspace.beam.parts.summaries[parts]
                saved = (trial.clock[0].saving_j - clock.saving_j) / unit_j
                assert saved == pytest.approx(planned["saving"].sum(), rel=1e-3, abs=1e-5)
                assert trial.cloudlets["free_s"] / clock.mean_deadline_s == pytest.approx(
                    planned["free_s"], rel=1e-4
                )
                held = workspace.beam.parts.subcarriers["frames_left"][parts]
                assert (trial.subcarriers["frames_left"] == held).all()
                queue = trial.queue[: trial.clock[0].admitted]
                reordered += len(parts) == 1 and (np.diff(queue) < 0).any()
            execute_plan(frame, workspace.plan)
    assert reordered > 0


@pytest.mark.slow
def test_in_a_last_frame_the_plan_is_near_the_brute_forces():
    """Nothing is kept for later there, so this is the search alone."""
    found_j = best_j = 0.0
    for seed in range(60):
        stream = random_stream(seed, most_jobs=4, most_frames=1, most_subcarriers=2).first_frames(1)
        found_j += audit(stream, AgentPolicy()(stream)).saving_j
        best_j += brute_force_best(stream)
    assert 0.995 * best_j < found_j <= best_j * (1 + 1e-8)


def test_a_job_leaves_its_strongest_subcarrier_to_one_that_has_no_other():
    gain = [[[100.0, 90.0]], [[100.0, 0.0]]]
    stream = Stream([0, 0], gain, [1000] * 2, [0.09, 0.1])
    assert (AgentPolicy()(stream).power_w > 0).tolist() == [[False, True], [True, False]]


def test_a_job_that_no_cloudlet_can_serve_does_not_move_the_unit():
    """With a delay of 10 + 30 ms and almost free uploads, the values are 0.5832 and 2.3328 J."""
    stream = Stream([0, 0, 2], [[[1e12]]] * 3, [1000, 1000, 50_000], [0.1, 0.05, 0.1])
    (frame, buffer), statistics = begin(stream), new_statistics()
    for end in (2, 3):
        count_jobs(frame, buffer, end, statistics)
        assert typical_value_j(statistics[0], 0.0) == pytest.approx(0.5832 * 1.5**2, rel=2e-3)
    assert statistics[0].servable / statistics[0].jobs == pytest.approx(2 / 3, rel=2e-3)
    slack_s = statistics[0].slack_by_value / statistics[0].value_j
    assert slack_s == pytest.approx((0.07 + 4 * 0.02) / 5, rel=2e-3)


def test_one_huge_job_does_not_make_the_agent_refuse_the_others():
    streams = [scenario_of("Bursty-v0").sample(seed) for seed in range(4)]
    savings_j = np.zeros(2)
    for stream in streams:
        for at, first_bits in enumerate((10_000, 20_000)):
            bits = np.append(first_bits, stream.data_bits[1:])
            deadline_s = np.append(0.05, stream.deadline_s[1:])
            changed = dataclasses.replace(stream, data_bits=bits, deadline_s=deadline_s)
            savings_j[at] += audit(changed, AgentPolicy()(changed)).saving_j
    usual_j = sum(audit(stream, AgentPolicy()(stream)).saving_j for stream in streams)
    assert savings_j.min() > 0.97 * usual_j


def test_the_memory_grows_with_the_subcarriers_and_not_with_their_square():
    agent = AgentPolicy()

    def peak_bytes(work):
        work()
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    def peaks(count):
        stream = scenario_of("Online-v0", num_subcarriers=count, num_frames=5).sample(0)
        beam = peak_bytes(lambda: new_beam((count, 1, count), agent.weights, agent.beam_width))
        return np.array([beam, peak_bytes(lambda: agent(stream))])

    assert (peaks(512) < 4 * peaks(128)).all()


def episode(env, pick):
    """The rewards in joules, and what the episode and its pair saved after its first frame."""
    env.reset(seed=3)
    rewards, ended, at_first_j = [], False, env._paired.frames.clock["saving_j"][0, 0]
    while not ended:
        _, (reward,), (ended,), *_ = env.step([pick(env.action_masks()[0].sum())])
        rewards.append(reward)
    (stream,), (schedule,) = env.unwrapped.instances, env.unwrapped.allocations
    paired_j = env._paired.frames.clock["saving_j"][0, 0] - at_first_j
    return sum(rewards) * env._unit_j[0], audit(stream, schedule).saving_j, paired_j


def test_the_rewards_sum_to_the_gain_over_a_paired_episode_that_no_action_affects():
    env = plan_env("Bursty-v0", random_network(), count=1, num_frames=40)
    best, worst = episode(env, lambda count: 0), episode(env, lambda count: count - 1)
    for total_j, saved_j, paired_j in best, worst:
        assert total_j == pytest.approx(saved_j - paired_j)
    assert best[1] != worst[1]
    assert best[2] == worst[2] > 0
    plain = plan_env("Bursty-v0", random_network(), count=1, reference_reward=False, num_frames=40)
    assert episode(plain, lambda count: 0) == pytest.approx((best[1], best[1], 0))


def test_envs_with_fewer_cloudlets_are_rated_the_same_in_a_mix():
    network = random_network()

    def rated(*env_ids):
        envs = Sb3VecEnv(*(plan_env(env_id, network) for env_id in env_ids))
        envs.seed(0)
        observation = envs.reset()
        assert all(
            envs.observation_space[key].shape == x.shape[1:] for key, x in observation.items()
        )
        return [part.detach().numpy()[:4] for part in network(as_tensors(observation))]

    for mixed, alone in zip(rated("Bursty-v0", "City-v0"), rated("Bursty-v0"), strict=True):
        assert mixed == pytest.approx(alone, abs=1e-4)


def test_a_step_with_heavy_tailed_values_has_less_weight_in_the_loss():
    network = random_network()
    with torch.no_grad():
        network.first.matrix[VALUE_TAIL - 1] = 0  # Now only the weight depends on this feature.
    observation, found = as_tensors(plan_env("City-v0", network, count=1).reset(seed=0)[0]), []
    for tail in (0.0, 1.0):
        observation["contexts"][..., VALUE_TAIL] = tail
        value = network(observation)[1].sum()
        found.append((value.item(), torch.autograd.grad(value, network.hinges.matrix)[0].norm()))
    assert found[1][0] == found[0][0]
    assert found[1][1] / found[0][1] == pytest.approx(np.exp(-2), rel=1e-4)


@pytest.mark.slow
def test_a_stored_run_of_version_2_acts_as_it_did_and_resumes(tmp_path):
    """This folder stands for what users have stored. Never write it again."""
    run = resume(shutil.copytree(ROOT / "tests/formats/v2/online-run", tmp_path / "run"))
    for env_id, saving_j in ("Bursty-v0", 34.837794), ("Latency-v0", 58.971186):
        stream = scenario_of(env_id, num_frames=40).sample(0)
        assert audit(stream, solve(run, stream)).saving_j == pytest.approx(saving_j, rel=1e-4)


def test_attention_layers_are_refused_before_a_folder_is_made(tmp_path):
    with pytest.raises(InputError, match="layers must be 0"):
        train(TrainSettings("Online-v0", network=NetworkShape(layers=1)), tmp_path / "run")
    assert not (tmp_path / "run").exists()
