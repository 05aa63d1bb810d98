import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from mecgym import InputError, RefusedError, Scenario
from mecgym.vector_env import OffloadingVectorEnv


def mostly_legal(masks, rng):
    """Now and then stop, or a masked action."""
    return (
        rng.random(masks.shape) * (masks + 0.05 * (rng.random((len(masks), 1)) < 0.1) * 50)
    ).argmax(1)


def assert_in_step(first, second, steps, seed=7):
    rng = np.random.default_rng(0)
    ours, theirs = first.reset(seed=seed), second.reset(seed=seed)
    for step in range(steps):
        assert data_equivalence(ours, theirs, exact=True)
        actions = mostly_legal(ours[0]["action_mask"], rng)
        ours, theirs = first.step(actions), second.step(actions)
        if step == 9:
            chosen = np.arange(first.num_envs) % 2 == 0
            seen = [env.reset(options={"reset_mask": chosen})[0] for env in (first, second)]
            assert data_equivalence(*seen, exact=True)


@pytest.mark.parametrize(
    ("env_id", "arguments", "steps"),
    [
        ("mecgym/Paper-v0", {}, 1500),  # Long enough to use up the keys drawn in advance.
        ("mecgym/Unlimited-v0", {"num_users": 1, "num_subcarriers": 1}, 700),
        ("mecgym/Far-v0", {"radius_m": 4000.0}, 100),
        ("mecgym/Paper-v0", {"instances": [Scenario(3, 2).sample(i) for i in range(5)]}, 50),
    ],
)
def test_the_vector_env_equals_single_envs(env_id, arguments, steps):
    native = gym.make_vec(env_id, 3, **arguments)
    singles = gym.make_vec(env_id, 3, vectorization_mode="sync", **arguments)
    assert isinstance(native, OffloadingVectorEnv)
    assert native.observation_space == singles.observation_space
    assert_in_step(native, singles, steps)
    assert native.instances == [env.unwrapped.instance for env in singles.envs]
    assert native.allocations == [env.unwrapped.allocation for env in singles.envs]


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_it_equals_forked_and_spawned_workers(context):
    native = gym.make_vec("mecgym/Paper-v0", 2)
    native.reset()
    workers = gym.make_vec("mecgym/Paper-v0", 2, "async", vector_kwargs={"context": context})
    try:
        assert_in_step(native, workers, 30, seed=[3, 2**40])
    finally:
        workers.close()


def test_given_instances_last_one_episode():
    envs, given = (
        gym.make_vec("mecgym/Paper-v0", 2),
        [Scenario(cloudlet_hz=1e9).sample(i) for i in (0, 1)],
    )
    envs.reset(seed=5, options={"instance": given})
    assert envs.instances == given
    envs.step([40, 0])
    envs.step([-1, 1])  # An ended env's action is ignored, whatever it is.
    assert envs.instances == [Scenario().sample(5), given[1]]


def test_pickling_in_mid_episode():
    envs = gym.make_vec("mecgym/Paper-v0", 4)
    envs.reset(seed=0)
    envs.step([0, 1, 2, 3])
    twin = pickle.loads(pickle.dumps(envs))
    for action in range(5, 25):
        assert data_equivalence(envs.step([action] * 4), twin.step([action] * 4), exact=True)


def test_bad_input_is_refused():
    envs = gym.make_vec("mecgym/Paper-v0", 2)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])
    envs.reset(seed=0)
    for actions in ([0, 41], [-1, 0], [0], [0.0, 1.0]):
        with pytest.raises(InputError, match="action"):
            envs.step(actions)
    with pytest.raises(RefusedError, match="this machine's memory"):
        gym.make_vec("mecgym/Large-v0", 10**9)
