"""A researcher's model is scored as it really plays."""

import gymnasium as gym
import minari
import numpy as np
import pytest
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from mecgym import InputError, held_out
from mecgym.wrappers import UserChoice
from mecgym_agents import as_solver, evaluate, export_minari

XS = held_out("Paper-v0", "validation", 60)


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
