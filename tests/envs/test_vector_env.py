import pickle

import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from support import needs_posix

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
            seen = [env.reset(options={"reset_mask": chosen}) for env in (first, second)]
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


@pytest.mark.slow
@pytest.mark.parametrize("context", [pytest.param("fork", marks=needs_posix("fork")), "spawn"])
def test_it_equals_forked_and_spawned_workers(context):
    native = gym.make_vec("mecgym/Paper-v0", 2)
    native.reset()
    workers = gym.make_vec("mecgym/Paper-v0", 2, "async", vector_kwargs={"context": context})
    try:
        assert_in_step(native, workers, 30, seed=[3, 2**40])
    finally:
        workers.close()


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_every_autoreset_mode_equals_gymnasiums(mode):
    native = gym.make_vec("mecgym/Paper-v0", 3, autoreset_mode=mode)
    singles = gym.make_vec("mecgym/Paper-v0", 3, "sync", vector_kwargs={"autoreset_mode": mode})
    assert native.metadata["autoreset_mode"] == mode
    rng, both = np.random.default_rng(0), (native, singles)
    results = [env.reset(seed=1) for env in both]
    for _ in range(40):
        actions = mostly_legal(results[0][0]["action_mask"], rng)
        results = [env.step(actions) for env in both]
        finals = [result[4].pop("final_obs", [None] * 3) for result in results]
        assert data_equivalence(*results, exact=True)
        np.testing.assert_equal(*map(list, finals))
        if mode is AutoresetMode.DISABLED and (ended := results[0][2]).any():
            with pytest.raises(gym.error.ResetNeeded):
                native.step(actions)
            results = [env.reset(options={"reset_mask": ended}) for env in both]
            assert data_equivalence(*results, exact=True)


def test_call_get_attr_and_set_attr_answer_for_each_env():
    both = [gym.make_vec("mecgym/Paper-v0", 2, mode) for mode in ("vector_entry_point", "sync")]
    for envs in both:
        envs.reset(seed=0)
        envs.set_attr("scenario", [Scenario(radius_m=900), Scenario(cloudlet_hz=1e9)])
        envs.set_attr("level", [1, 2])
    for _ in range(3):
        for name in ("instance", "allocation", "scenario", "level", "action_space", "render_mode"):
            assert both[0].get_attr(name) == both[1].get_attr(name), name
        np.testing.assert_equal(*(envs.call("action_masks") for envs in both))
        assert data_equivalence(*(envs.step(np.array([0, 40])) for envs in both), exact=True)
    assert both[0].instances[1].cloudlet_hz == 1e9
    with pytest.raises(InputError, match="set scenario"):
        both[0].set_attr("radius_m", 5)


@pytest.mark.slow
def test_it_survives_being_passed_to_joblib():
    envs = gym.make_vec("mecgym/Paper-v0", 3)
    envs.reset(seed=0)

    def go_on(envs):
        return [envs.step([action] * 3)[1].tolist() for action in range(0, 40, 5)]

    there = joblib.Parallel(2, max_nbytes=0)([joblib.delayed(go_on)(envs)])
    assert there == [go_on(envs)]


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
