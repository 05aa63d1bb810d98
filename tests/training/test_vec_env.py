"""The native vector envs as a Stable-Baselines3 VecEnv, held against the library's own."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import DQN
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

import mecgym
from mecgym import InputError
from mecgym_agents import Sb3VecEnv, make_sb3_vec_env

PER_JOB, SHORT = "mecgym/BurstyPerJob-v0", {"num_frames": 3}


def library_envs(env_id, **fields):
    envs = DummyVecEnv([lambda: gym.make(env_id, **fields)] * 3)
    envs.seed(4)
    return envs


def assert_same_play(ours, theirs):
    np.testing.assert_equal(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    endings = 0
    for _ in range(60):
        np.testing.assert_equal(get_action_masks(ours), get_action_masks(theirs))
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        steps = ours.step(actions), theirs.step(actions)
        for info in (*steps[0][3], *steps[1][3]):
            info.get("episode", {}).pop("t", None)
        np.testing.assert_equal(*steps)
        endings += steps[0][2].sum()
    assert endings > 3


@pytest.mark.parametrize(
    ("env_id", "fields"),
    [(PER_JOB, SHORT), ("mecgym/BurstyPerJobContinuous-v0", SHORT), ("mecgym/Paper-v0", {})],
)
@pytest.mark.parametrize("wrapped", [False, True])
def test_it_equals_the_librarys_vec_env(env_id, fields, wrapped):
    both = make_sb3_vec_env(env_id, 3, seed=4, **fields), library_envs(env_id, **fields)
    assert is_masking_supported(both[0])
    if wrapped:
        both = [VecNormalize(VecFrameStack(VecMonitor(envs), 2)) for envs in both]
    assert_same_play(*both)
    np.testing.assert_equal(*(envs.unwrapped.reset_infos for envs in both))


@pytest.mark.parametrize("mode", ["SameStep", "Disabled"])
def test_any_autoreset_mode_plays_alike(mode):
    ours = make_sb3_vec_env(PER_JOB, 3, seed=4, autoreset_mode=mode, **SHORT)
    assert_same_play(ours, library_envs(PER_JOB, **SHORT))


def test_evaluate_policy_gives_the_librarys_returns():
    both = make_sb3_vec_env(PER_JOB, 3, seed=4, **SHORT), library_envs(PER_JOB, **SHORT)
    model = DQN("MlpPolicy", make_sb3_vec_env(PER_JOB, 2), buffer_size=100, seed=1)
    ours, theirs = (
        evaluate_policy(model, VecMonitor(envs), 6, return_episode_rewards=True) for envs in both
    )
    assert ours == theirs
    assert len(set(ours[1])) > 1


def test_attributes_and_options_belong_to_single_envs():
    envs = Sb3VecEnv(*(gym.make_vec(PER_JOB, size, **SHORT) for size in (1, 2)))
    usual = envs.get_attr("scenario")[0]
    near, stream = dataclasses.replace(usual, radius_m=50.0), mecgym.scenario_of(PER_JOB).sample(7)
    envs.set_attr("scenario", near, indices=[2])
    envs.set_attr("tag", "mine", indices=1)
    envs.set_options([{}, {"instance": stream}, {}])
    envs.reset()
    assert envs.get_attr("scenario") == [usual, usual, near]
    assert envs.get_attr("tag", [1, 2]) == ["mine", None]
    assert [one == stream for one in envs.get_attr("instance")] == [False, True, False]
    assert isinstance(envs.get_attr("allocation", 2)[0], mecgym.Schedule)
    assert envs.get_attr("action_space") == [envs.action_space] * 3
    assert not envs.has_attr("nothing")
    with pytest.raises(InputError, match="acts on all envs"):
        envs.env_method("reset", indices=[0])


@pytest.mark.parametrize("name", ["NormalizeReward", "NormalizeObservation"])
def test_gymnasiums_normalising_wrappers_are_refused_at_once(name):
    envs = getattr(gym.wrappers.vector, name)(gym.make_vec("mecgym/PaperRanked-v0", 2))
    with pytest.raises(InputError, match=f"{name} cannot work.*VecNormalize"):
        Sb3VecEnv(gym.wrappers.vector.RecordEpisodeStatistics(envs))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", ["mecgym/CityPerJob-v0", "mecgym/MediumRanked-v0"])
def test_options_reset_infos_and_attributes_are_those_of_the_librarys_vec_env(env_id, mode):
    fields = {"num_frames": 3} if "PerJob" in env_id else {}
    scenario = mecgym.scenario_of(env_id, **fields)
    options = {"instance": scenario.sample(9)} | ({"drawn_from": scenario} if fields else {})
    ours = Sb3VecEnv(gym.make_vec(env_id, 3, autoreset_mode=mode, **fields))
    theirs = DummyVecEnv([lambda: gym.make(env_id, **fields)] * 3)
    for envs in ours, theirs:
        envs.seed(4)
        envs.set_options([{}, options, {}])
        envs.reset()
        assert envs.env_method("set_wrapper_attr", "tag", 7, indices=[1]) == [True]
        assert envs.get_attr("tag", [1]) == [7]
        assert envs.get_attr("np_random_seed") == [4, 5, 6]
    names = ["instance", "ranking", *(["job"] if fields else [])]
    for actions in np.random.default_rng(0).integers(4, size=(50, 3)):
        np.testing.assert_equal(ours.step(actions), theirs.step(actions))
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)
        for name in names:
            np.testing.assert_equal(ours.get_attr(name), theirs.get_attr(name))
    assert ours.batches[0].np_random_seed == (4, 5, 6)
