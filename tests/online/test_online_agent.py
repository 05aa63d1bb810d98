"""The online agent: its search, its compiled afterstate costs, and the env that it trains in."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from online_oracle import brute_force_best, random_stream

from mecgym import InputError, Stream, audit, scenario_of
from mecgym.online.episode import begin
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.state import copy_frame, new_frame
from mecgym_agents import TrainSettings, train
from mecgym_agents.online.agent.beam_search import write_plan
from mecgym_agents.online.agent.network import INVERSE_TEMPERATURE, AfterstateNetwork
from mecgym_agents.online.agent.playing import execute_plan, new_workspace, plan_frame
from mecgym_agents.online.agent.policy import AgentPolicy
from mecgym_agents.online.agent.training_env import PlanEnv
from mecgym_agents.policy.network import as_tensors
from mecgym_agents.policy.network_shape import NetworkShape
from mecgym_agents.training.sb3 import Sb3VecEnv


def random_network():
    torch.manual_seed(0)
    network = AfterstateNetwork(NetworkShape(width=16, layers=0, heads=2, shortlist=6))
    with torch.no_grad():
        network.hinges.matrix.mul_(5)
        network.lead.matrix.normal_()
    return network


def plan_env(env_id, network, count=4, reference_reward=True, **fields):
    return PlanEnv(gym.make_vec(f"mecgym/{env_id}", count, **fields), network, reference_reward)


@pytest.mark.parametrize("env_id", ["Bursty-v0", "City-v0"])
def test_the_search_and_torch_rate_plans_alike(env_id):
    network, compared = random_network(), 0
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


def test_the_envs_actions_reach_every_plan_exactly():
    agent, reordered = AgentPolicy(), 0
    wide = scenario_of("Bursty-v0", num_subcarriers=9, num_frames=15, radius_m=3000).sample(0)
    city = scenario_of("City-v0", num_frames=10).sample(0)
    for stream in [wide, city, *map(random_stream, range(40))]:
        frame, buffer = begin(stream)
        workspace, trial = new_workspace(frame, agent.weights, 6), new_frame(*frame.gain.shape)
        while next_frame(frame, buffer):
            for plan in reversed(range(plan_frame(frame, agent.weights, workspace))):
                write_plan(workspace.rebuilt, workspace.beam, plan, workspace.plan)
                copy_frame(frame, trial)
                execute_plan(trial, workspace.plan)
                parts, clock = workspace.beam.plans[plan], frame.clock[0]
                planned = workspace.beam.parts.summaries[parts]
                saved = (trial.clock[0].saving_j - clock.saving_j) / clock.mean_local_j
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


def episode(env, pick):
    """The rewards in joules, and what the episode and its pair saved after its first frame."""
    env.reset(seed=3)
    rewards, ended, at_first_j = [], False, env._paired.frames.clock["saving_j"][0, 0]
    while not ended:
        _, (reward,), (ended,), *_ = env.step([pick(env.action_masks()[0].sum())])
        rewards.append(reward)
    (stream,), (schedule,) = env.unwrapped.instances, env.unwrapped.allocations
    paired_j = env._paired.frames.clock["saving_j"][0, 0] - at_first_j
    return sum(rewards) * stream.local_energy_j.mean(), audit(stream, schedule).saving_j, paired_j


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


def test_attention_layers_are_refused_before_a_folder_is_made(tmp_path):
    with pytest.raises(InputError, match="layers must be 0"):
        train(TrainSettings("Online-v0", network=NetworkShape(layers=1)), tmp_path / "run")
    assert not (tmp_path / "run").exists()
