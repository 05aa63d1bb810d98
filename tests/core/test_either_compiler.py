"""What both compilers must give. `make public-compiler` runs this file with the public one."""

import hashlib

import gymnasium as gym
import numpy as np
import pytest
from support import interrupted_after, saving

import mecgym
from mecgym_agents import solve

pytestmark = pytest.mark.slow


def digest_of_an_episode(env_id):
    env, digest = gym.make(f"mecgym/{env_id}"), hashlib.sha256()
    env.reset(seed=0)
    for action in np.random.default_rng(0).integers(4, size=100):
        observation, reward, ended, _, _ = env.step(action)
        digest.update(f"{np.round(observation, 4) + 0.0} {reward:.9f}".encode())
        if ended:
            env.reset()
    return digest.hexdigest()[:12]


@pytest.mark.parametrize(
    ("env_id", "digest"), [("FarRanked-v0", "5f2c1cb34aac"), ("BurstyPerJob-v0", "66e5e0a15616")]
)
def test_an_episode_is_the_same(env_id, digest):
    assert digest_of_an_episode(env_id) == digest


@pytest.mark.parametrize(("name", "saving_j"), [("joint", 3.151747605), ("lookahead", 3.614599888)])
def test_a_policy_saves_the_same(name, saving_j):
    found_j = [saving(name, one) for one in mecgym.held_out("Paper-v0", count=20)]
    assert np.mean(found_j) == pytest.approx(saving_j, rel=1e-9)


def test_ctrl_c_stops_a_kernel():
    solve("lookahead", mecgym.Scenario().sample(0))
    endless = mecgym.Scenario(2000, 1000, cloudlet_hz=1e11).sample(0)
    with interrupted_after(0.3):
        solve("lookahead", endless)
