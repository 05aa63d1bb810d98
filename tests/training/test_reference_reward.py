"""The reward less a baseline's saving."""

import gymnasium as gym
import numpy as np
import pytest

from mecgym_agents import ReferenceReward, VectorReferenceReward

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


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
