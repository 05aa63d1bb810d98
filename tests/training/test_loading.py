"""`load_model`, and networks whose weights are unusual."""

import json

import gymnasium as gym
import methods
import numpy as np
import own_code
import pytest
import torch
from runs import finished, started, stop_after, weights
from safetensors.torch import load, load_file, save_file
from stable_baselines3 import DQN, PPO

from mecgym import InputError, held_out
from mecgym_agents import as_solver, evaluate, load_model, resume, solve

RANKED = {"env": "PaperRanked-v0", "total_timesteps": 512}


def assert_same_weights(model, run):
    stored = load_file(run / "agent.safetensors")
    torch.testing.assert_close(dict(model.policy.state_dict()), stored, rtol=0, atol=0)


def test_the_model_plays_as_the_run_and_can_be_saved_and_trained_on(tmp_path):
    run = finished(tmp_path / "run", scenario={"fixed_power": True}, gamma=0.9, **RANKED)
    before = torch.get_rng_state()
    model = load_model(run)
    assert torch.equal(torch.get_rng_state(), before)
    assert (type(model), model.gamma, model.num_timesteps) == (PPO, 0.9, 512)
    assert model.policy.optimizer.state_dict()["state"][0]["step"] == 4 * 2 * 2
    model.save(tmp_path / "model.zip")
    table = evaluate({"run": run, "zip": PPO.load(tmp_path / "model.zip")}, count=20)
    assert table["zip"].saving_j == pytest.approx(table["run"].saving_j)

    stored = weights(run)
    watcher = methods.Anneals()
    model.learn(128, watcher, reset_num_timesteps=False)
    assert (model.num_timesteps, model.policy.optimizer.param_groups[0]["lr"]) == (640, 1e-3)
    assert weights(run) == stored
    with pytest.raises(AssertionError):
        assert_same_weights(model, run)


def test_it_has_the_wrappers_and_needs_no_code_of_a_callback_or_an_objective(tmp_path):
    run = finished(tmp_path, wrappers=[own_code.Counting], callbacks=[methods.Watches], **RANKED)
    record = json.loads((run / "settings.json").read_text())
    record["settings"] |= {"callbacks": ["gone:Watches"], "objective": "gone:cost"}
    (run / "settings.json").write_text(json.dumps(record))
    model = load_model(run)
    assert model.get_env().reset().shape == (16, 114)
    for instance in held_out("Paper-v0", "validation", 5):
        wrapped = as_solver(model, own_code.Counting)
        assert solve(wrapped, instance, env_id=RANKED["env"]) == solve(run, instance)
    with pytest.raises(InputError, match="--import gone"):
        resume(run)


def test_a_run_that_kept_its_initial_agent_gives_that_one(seeds, tmp_path):
    run = finished(tmp_path, init=seeds / "seed-0", **RANKED | {"learning_rate": 1e-7})
    model = load_model(run)
    assert_same_weights(model, seeds / "seed-0")
    assert not model.policy.optimizer.state


def test_other_folders_are_refused(seeds, tmp_path):
    causes = {
        seeds: "name one, such as .*seed-0",
        finished(tmp_path / "own"): "mecgym's own agent",
        started(tmp_path / "new", **RANKED): "has not started",
        tmp_path: "is not a run folder",
    }
    for folder, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            load_model(folder)


def test_a_causal_mask_is_no_damage_but_an_infinite_weight_is(tmp_path):
    run = started(tmp_path, hyperparameters={"features_extractor_class": methods.Causal}, **RANKED)
    stop_after(run, 1)
    assert evaluate({"it": resume(run)}, count=2)["it"].saving_j > 0
    stored = load((run / "agent.safetensors").read_bytes())  # Windows cannot write a mapped file.
    for name, value in {"action_net.bias": torch.inf, "features_extractor.mask": torch.nan}.items():
        save_file(stored | {name: torch.full_like(stored[name], value)}, run / "agent.safetensors")
        with pytest.raises(InputError, match="damaged"):
            evaluate(run, count=2)


@pytest.mark.parametrize(
    ("algo", "own"), [("ppo", {"ortho_init": False}), ("dqn", {"learning_starts": 600})]
)
def test_a_lazy_layer_trains_resumes_and_is_scored(algo, own, tmp_path):
    """DQN is first stopped before its target network has ever been called."""
    own = own | {"features_extractor_class": methods.Lazy}
    options = RANKED | {"algo": algo, "hyperparameters": own, "total_timesteps": 2048}
    run = started(tmp_path / "stopped", **options)
    stop_after(run, 1)
    early = load_model(run).policy.state_dict()
    model = load_model(resume(run))
    name = next(name for name in early if name.endswith("layer.weight"))
    assert not torch.equal(model.policy.state_dict()[name], early[name])
    table = evaluate({"run": run, "model": model}, count=5)
    assert table["run"].saving_j == pytest.approx(table["model"].saving_j)
    often, seldom = (finished(tmp_path / str(x), validations=x, **options) for x in (1, 4))
    assert weights(often) == weights(seldom)


def test_a_lazy_layer_that_the_library_cannot_take_is_refused_with_a_remedy(tmp_path):
    own = {"features_extractor_class": methods.Lazy}
    with pytest.raises((RuntimeError, ValueError)):
        PPO("MlpPolicy", gym.make("mecgym/PaperRanked-v0"), policy_kwargs=own)
    with pytest.raises(InputError, match=r"lazy layer.*ortho_init=false"):
        started(tmp_path, hyperparameters=own, **RANKED)


def test_an_off_policy_model_updates_when_it_is_trained_on(tmp_path):
    own = {"learning_starts": 16}
    model = load_model(finished(tmp_path, algo="dqn", n_steps=1, hyperparameters=own, **RANKED))
    updates = model._n_updates
    assert isinstance(model, DQN)
    assert model.learn(64)._n_updates == updates + 3
    assert np.isfinite(model.logger.name_to_value["train/loss"])
