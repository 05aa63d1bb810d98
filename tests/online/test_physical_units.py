"""Every entry of `PhysicalUnits`, against the stream and the audit."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import mecgym
from mecgym.online.audit import frames_held
from mecgym.wrappers import PhysicalUnits


def test_every_entry_agrees_with_the_audit():
    env = PhysicalUnits(gym.make("mecgym/LatencyPerJob-v0", num_frames=30))
    (seen, info), rng, ended = env.reset(seed=0), np.random.default_rng(0), False
    stream, offloaded = env.unwrapped.instance, 0
    while not ended:
        job, now = env.unwrapped.job, info["frame"]
        now_s, schedule = now * stream.frame_s, env.unwrapped.allocation
        before = mecgym.audit(stream, schedule)
        for key in ("local_cost_j", "local_energy_j", "deadline_s", "cycles", "data_bits"):
            assert seen[key] == pytest.approx(getattr(stream, key)[job])
        assert seen["gain_to_noise"] == pytest.approx(stream.gain_to_noise[job], rel=1e-12)
        assert seen["cloudlet_hz"] == pytest.approx(stream.cloudlet_hz)
        assert seen["frame_s"] == stream.frame_s
        assert seen["time_left_s"] == pytest.approx(0.3 - now_s)
        arrived = stream.frame <= now
        assert seen["mean_local_cost_j"] == pytest.approx(stream.local_cost_j[arrived].mean())
        free_at = stream.frame + frames_held(before.upload_s, stream.frame_s)
        for cloudlet in range(4):
            there = schedule.cloudlet == cloudlet
            backlog_s = before.finish_s[there].max(initial=now_s) - now_s
            assert seen["backlog_s"][cloudlet] == pytest.approx(backlog_s, abs=1e-9)
            held = ((schedule.power_w[there] > 0) * free_at[there, None]).max(0, initial=now)
            assert seen["held_s"][cloudlet] == pytest.approx((held - now) * stream.frame_s)

        action = rng.choice(np.flatnonzero(seen["action_mask"]))
        after, _, ended, _, info = env.step(action)
        report = mecgym.audit(stream, schedule := env.unwrapped.allocation)
        assert info["job"] == job
        assert info["cloudlet"] == seen["cloudlet"][action] == schedule.cloudlet[job]
        assert seen["saving_j"][action] == pytest.approx(report.saving_j - before.saving_j)
        if action:
            offloaded += 1
            start_s, finish_s = report.start_s[job] - now_s, report.finish_s[job] - now_s
            assert seen["start_s"][action] == pytest.approx(start_s)
            assert seen["finish_s"][action] == pytest.approx(finish_s)
            assert seen["compute_s"][action] == pytest.approx(finish_s - start_s)
            frames = frames_held(report.upload_s, stream.frame_s)[job]
            assert seen["subcarrier_frames"][action] == frames * (schedule.power_w[job] > 0).sum()
        seen = after
    assert offloaded > 10
    assert env.unwrapped.job == -1


def test_the_rate_of_arrivals_is_in_jobs_a_second():
    stream = mecgym.Stream(np.arange(200) // 2, [[[9.0]]] * 200, [1e3] * 200, [0.1] * 200)
    env = PhysicalUnits(gym.make("mecgym/OnlinePerJob-v0", instances=[stream]))
    env.reset(seed=0)
    for _ in range(190):
        seen = env.step(0)[0]
    assert seen["jobs_per_s"] == pytest.approx([2 / 0.01], rel=0.01)


@pytest.mark.parametrize("name", ["Paper", "UnlimitedRanked", "City", "LatencyPerJob"])
def test_its_space_can_be_sampled_and_holds_its_observations(name):
    env = PhysicalUnits(gym.make(f"mecgym/{name}-v0"))
    assert env.observation_space.sample() in env.observation_space
    assert env.reset(seed=0)[0] in env.observation_space


def test_the_documented_way_to_train_on_it():
    def flat(env):
        return gym.wrappers.FlattenObservation(PhysicalUnits(env))

    envs = VecNormalize(make_vec_env(lambda: flat(gym.make("mecgym/BurstyPerJob-v0")), 2))
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=32, n_epochs=1).learn(32)
    assert all(weights.isfinite().all() for weights in model.policy.parameters())
