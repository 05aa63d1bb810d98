"""A user's Stable-Baselines3 model is scored as it plays."""

import pickle
import warnings

import gymnasium as gym
import minari
import numpy as np
import pytest
from pytest import approx
from samples import APART, FEW, mean_j
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import mecgym
from mecgym import InputError, Note, held_out
from mecgym.wrappers import UserChoice
from mecgym_agents import as_solver, as_team, evaluate, export_minari, make_sb3_vec_env, solve

XS = held_out("Paper-v0", "validation", 60)
PER_JOB, SHORT = "mecgym/BurstyPerJob-v0", {"num_frames": 30}
STREAM = mecgym.held_out(PER_JOB, "validation", 1, **SHORT)[0]
STACKED_PER_JOB, PAPER = "mecgym/BurstyPerJob-v0", "mecgym/Paper-v0"
WRAPPERS = {
    "stack": lambda envs: VecFrameStack(envs, 3),
    "normalise inside": lambda envs: VecFrameStack(VecNormalize(envs), 3),
    "normalise outside": lambda envs: VecNormalize(VecFrameStack(envs, 3)),
}


def as_sb3_plays(model, envs, masked):
    """Each instance's return, by SB3's own loop."""
    returns = []
    for instance in XS:
        envs.set_options({"instance": instance})
        observation, state, ended, first = envs.reset(), None, [False], np.array([True])
        while not ended[0]:
            masks = {"action_masks": np.stack(envs.env_method("action_masks"))} if masked else {}
            action, state = model.predict(observation, state, first, deterministic=True, **masks)
            (observation, _, ended, infos), first = envs.step(action), np.array([False])
        returns.append(infos[0]["saving_j"])
    return pytest.approx(returns)


def savings(policy, **options):
    return evaluate({"it": policy}, XS, **options)["it"].outcomes["saving_j"].tolist()


def saved_model(algorithm, path, seed=0, **normalising):
    envs = make_sb3_vec_env(PER_JOB, 1, **SHORT)
    envs = VecNormalize(envs, **normalising) if normalising else envs
    small = {"n_steps": 16, "batch_size": 16, "n_epochs": 1} if algorithm is PPO else {}
    algorithm("MlpPolicy", envs, seed=seed, **small).learn(32).save(path)


def savings_of(solver, instances):
    return [mecgym.audit(one, solver(one)).saving_j for one in instances]


def as_stacked_plays(model, envs, instance):
    envs.set_options({"instance": instance})
    observation, ended = envs.reset(), [False]
    while not ended[0]:
        masks = {"action_masks": envs.env_method("action_masks")}
        actions, _ = model.predict(observation, deterministic=True, **masks)
        observation, _, ended, infos = envs.step(actions)
    return infos[0]["saving_j"]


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
def test_a_model_behind_vec_normalize(tmp_path):
    envs = VecNormalize(DummyVecEnv([lambda: gym.make("mecgym/Paper-v0")]))
    model = MaskablePPO("MultiInputPolicy", envs, n_steps=64, n_epochs=1, seed=0).learn(64)
    envs.training = False
    expected = as_sb3_plays(model, envs, masked=True)
    assert savings(model) == expected
    assert savings(model, jobs=2) == expected
    model.save(tmp_path / "model")
    loaded = MaskablePPO.load(tmp_path / "model")
    with pytest.raises(InputError, match="normalised observations"):
        savings(loaded)
    assert savings(as_solver(loaded, normalizer=envs)) == expected


def test_a_recurrent_model_keeps_its_state_within_an_episode():
    envs = DummyVecEnv([lambda: UserChoice(gym.make("mecgym/Paper-v0"))])
    model = RecurrentPPO("MlpLstmPolicy", envs, policy_kwargs={"lstm_hidden_size": 8}, seed=0)
    model.policy.lstm_actor.weight_hh_l0.data *= 30  # So that the state decides.
    assert savings(as_solver(model, wrapper=UserChoice)) == as_sb3_plays(model, envs, masked=False)


def test_an_export_plays_as_evaluate_does(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))

    def scribbler(observation):
        observation["users"][:] = 0
        return observation["action_mask"].argmax()

    export_minari(scribbler, "mecgym/a-v0", episodes=1)
    users = minari.load_dataset("mecgym/a-v0")[0].observations["users"]
    assert (users[0] == gym.make("mecgym/Paper-v0").reset(seed=0)[0]["users"]).all()
    assert users.any(axis=1).all()
    with pytest.raises(InputError, match=r"whole number from 0 to 40, got 0\.7"):
        export_minari(lambda observation: 0.7, "mecgym/b-v0", episodes=1)


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("seed", range(4))
def test_a_lost_normalizer_never_goes_unnoticed(algorithm, seed, tmp_path):
    saved_model(algorithm, tmp_path / "model", seed, norm_obs=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error", Note)
        with pytest.raises((InputError, Note), match=r"VecNormalize\.load"):
            solve(algorithm.load(tmp_path / "model"), STREAM)


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_table_warns_of_a_model_that_was_loaded_with_raw_envs(tmp_path):
    saved_model(PPO, tmp_path / "model", norm_obs=True)
    model = PPO.load(tmp_path / "model", env=make_sb3_vec_env(PER_JOB, 1))
    with pytest.warns(Note, match="VecNormalize that it no longer has"):
        table = evaluate({"mine": model}, PER_JOB, count=1, limit=1000, **SHORT)
    assert any(note.startswith("mine seems to have been trained") for note in table.notes)


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("normalising", [{}, {"norm_obs": False}])
def test_a_model_of_raw_observations_is_not_doubted(algorithm, normalising, tmp_path):
    saved_model(algorithm, tmp_path / "model", **normalising)
    with warnings.catch_warnings():
        warnings.simplefilter("error", Note)
        solve(algorithm.load(tmp_path / "model"), STREAM)


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_models_own_predict_decides():
    class AlwaysCompact(PPO):
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            return 2, None

    model = AlwaysCompact("MlpPolicy", gym.make(PER_JOB))
    assert solve(model, STREAM) == solve(lambda observation: 2, STREAM, env_id=PER_JOB)


@pytest.mark.slow
@pytest.mark.parametrize("wrappers", WRAPPERS)
@pytest.mark.parametrize("env_id", [STACKED_PER_JOB, PAPER])
def test_a_stacked_model_is_scored_as_it_plays(env_id, wrappers, tmp_path):
    fields, policy = ({}, "MultiInput") if env_id == PAPER else ({"num_frames": 20}, "Mlp")
    envs = WRAPPERS[wrappers](make_sb3_vec_env(env_id, 1, **fields))
    model = MaskablePPO(f"{policy}Policy", envs, n_steps=64, n_epochs=1, seed=0).learn(64)
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
    instances = mecgym.held_out(env_id, "validation", 3, **fields)
    expected = pytest.approx([as_stacked_plays(model, envs, one) for one in instances])
    assert savings_of(as_solver(model), instances) == expected
    assert savings_of(pickle.loads(pickle.dumps(as_solver(model))), instances) == expected
    model.save(tmp_path / "model")
    assert savings_of(as_solver(MaskablePPO.load(tmp_path / "model", envs)), instances) == expected
    with pytest.raises(InputError, match="stacks of 3 observations"):
        savings_of(as_solver(MaskablePPO.load(tmp_path / "model")), instances)
    stacked = WRAPPERS["stack"](make_sb3_vec_env(env_id, 1, **fields))
    loaded = MaskablePPO.load(tmp_path / "model", stacked)
    assert savings_of(as_solver(loaded, normalizer=normalizer), instances) == expected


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
        as_team(PPO("MlpPolicy", gym.make(STACKED_PER_JOB)))(stream)


@pytest.mark.parametrize("trained", [False, True])
@pytest.mark.parametrize("scored", [False, True])
def test_a_model_plays_by_the_rule_of_its_env(trained, scored, tmp_path):
    model = PPO("MlpPolicy", gym.make("mecgym/PaperRanked-v0", fixed_power=trained), seed=0)
    model.policy.action_net.bias.data[0] = 100  # It always takes action 0.
    model.save(tmp_path / "model")
    models = {"model": model, "loaded": PPO.load(tmp_path / "model")}
    table = evaluate(models, "PaperRanked-v0", fixed_power=scored, **FEW)
    for name in models:
        assert table[name].saving_j == approx(mean_j("greedy", fixed_power=trained))
        assert table[name].apart == (APART if scored and not trained else "")
