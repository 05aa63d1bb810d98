"""Stable-Baselines3 models behind `VecFrameStack`, and as members of a team."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import mecgym
from mecgym import InputError
from mecgym_agents import as_solver, as_team, make_sb3_vec_env

PER_JOB, PAPER = "mecgym/BurstyPerJob-v0", "mecgym/Paper-v0"
WRAPPERS = {
    "stack": lambda envs: VecFrameStack(envs, 3),
    "normalise inside": lambda envs: VecFrameStack(VecNormalize(envs), 3),
    "normalise outside": lambda envs: VecNormalize(VecFrameStack(envs, 3)),
}


def savings(solver, instances):
    return [mecgym.audit(one, solver(one)).saving_j for one in instances]


def as_sb3_plays(model, envs, instance):
    envs.set_options({"instance": instance})
    observation, ended = envs.reset(), [False]
    while not ended[0]:
        masks = {"action_masks": envs.env_method("action_masks")}
        actions, _ = model.predict(observation, deterministic=True, **masks)
        observation, _, ended, infos = envs.step(actions)
    return infos[0]["saving_j"]


@pytest.mark.slow
@pytest.mark.parametrize("wrappers", WRAPPERS)
@pytest.mark.parametrize("env_id", [PER_JOB, PAPER])
def test_a_stacked_model_is_scored_as_it_plays(env_id, wrappers, tmp_path):
    fields, policy = ({}, "MultiInput") if env_id == PAPER else ({"num_frames": 20}, "Mlp")
    envs = WRAPPERS[wrappers](make_sb3_vec_env(env_id, 1, **fields))
    model = MaskablePPO(f"{policy}Policy", envs, n_steps=64, n_epochs=1, seed=0).learn(64)
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
    instances = mecgym.held_out(env_id, "validation", 3, **fields)
    expected = pytest.approx([as_sb3_plays(model, envs, one) for one in instances])
    assert savings(as_solver(model), instances) == expected
    assert savings(pickle.loads(pickle.dumps(as_solver(model))), instances) == expected
    model.save(tmp_path / "model")
    assert savings(as_solver(MaskablePPO.load(tmp_path / "model", envs)), instances) == expected
    with pytest.raises(InputError, match="stacks of 3 observations"):
        savings(as_solver(MaskablePPO.load(tmp_path / "model")), instances)
    stacked = WRAPPERS["stack"](make_sb3_vec_env(env_id, 1, **fields))
    loaded = MaskablePPO.load(tmp_path / "model", stacked)
    assert savings(as_solver(loaded, normalizer=normalizer), instances) == expected


def member(kind, flat, seed):
    team, env = mecgym.parallel_env("City-v0"), gym.Env()
    whole, env.action_space = team.observation_space("cloudlet_0"), team.action_space("cloudlet_0")
    env.observation_space = whole["observation"] if flat else whole
    model = kind("MlpPolicy" if flat else "MultiInputPolicy", env, n_steps=64, seed=seed)

    def by_hand(observation):
        masks = {"action_masks": observation["action_mask"]} if kind is MaskablePPO else {}
        seen = observation["observation"] if flat else observation
        return model.predict(seen, deterministic=True, **masks)[0]

    return model, by_hand


@pytest.mark.slow
def test_a_team_of_models_plays_as_their_predictions_do():
    stream = mecgym.scenario_of("City-v0", num_frames=10).sample(0)
    kinds = [(MaskablePPO, True), (MaskablePPO, False), (PPO, True), (PPO, False)]
    models, by_hand = zip(*(member(*kind, seed) for seed, kind in enumerate(kinds)), strict=True)
    for ours, theirs in [
        (models, by_hand),
        (as_solver(models[1]), by_hand[1]),
        (models[0], by_hand[0]),
    ]:
        schedule = as_team(ours)(stream)
        np.testing.assert_equal(schedule.to_dict(), as_team(theirs)(stream).to_dict())
        assert mecgym.audit(stream, schedule).saving_j > 0
    with pytest.raises(InputError, match="one agent of mecgym"):
        as_team(PPO("MlpPolicy", gym.make(PER_JOB)))(stream)
