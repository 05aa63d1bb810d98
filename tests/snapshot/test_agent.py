import dataclasses
import json
import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest
import safetensors.torch
import torch
from oracle import bisect_upload, random_instance
from stable_baselines3.common.vec_env import DummyVecEnv
from support import ROOT, env_on, play, python, saving

from mecgym import InputError, Instance, Scenario, held_out, scenario_of
from mecgym_agents import ReferenceReward, VectorReferenceReward, evaluate, make_policy, solve
from mecgym_agents.policy.network import as_tensors
from mecgym_agents.policy.randomness import random_action
from mecgym_agents.policy.storage import load_agent
from mecgym_agents.snapshot.agent.describe import describe
from mecgym_agents.snapshot.agent.features import TOKEN
from mecgym_agents.snapshot.agent.network import SetNetwork
from mecgym_agents.snapshot.agent.policy import SHIPPED, shipped_folder
from mecgym_agents.training.folder import read_settings
from mecgym_agents.training.learner import Sb3VecEnv


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "count"), [("Paper-v0", 300), ("Medium-v0", 60), ("Far-v0", 20), ("Large-v0", 10)]
)
def test_the_shipped_agent_is_near_lookahead(env_id, count):
    table = evaluate("ppo", env_id, count=count, split="validation", limit=0)
    assert table["ppo"].lead_j > 0.8 * table["lookahead"].lead_j
    assert table["ppo"].violations == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "count", "rival", "least"),
    [
        ("Paper-v0", 500, "exhaustive", 0.995),
        ("Medium-v0", 200, "lookahead", 1.0),
        ("Far-v0", 40, "lookahead", 1.06),
        ("Large-v0", 10, "lookahead", 1.0),
    ],
)
def test_the_shipped_agent_for_the_papers_power_rule_meets_its_rivals(env_id, count, rival, least):
    few = {"count": count, "split": "validation", "limit": 0}
    table = evaluate(["ppo", rival], env_id, fixed_power=True, **few)
    assert table["ppo"].saving_j > least * table[rival].saving_j
    assert (table["ppo"].violations, table["ppo"].apart) == (0, "")


@pytest.mark.parametrize("fixed_power", [False, True])
def test_the_shipped_agent_is_small_and_never_met_the_large_size(fixed_power):
    folder = shipped_folder(fixed_power)
    assert sum(path.stat().st_size for path in folder.iterdir()) < 1e6
    for env_id, fields in read_settings(folder).envs():
        scenario = scenario_of(env_id, **fields)
        assert scenario.fixed_power == fixed_power
        assert scenario.num_users <= 30
        assert scenario.num_subcarriers <= 16


def test_the_features_of_format_version_1_never_change():
    stored = np.load(ROOT / "tests/formats/v1/features.npz")
    for env_id in ("Paper-v0", "Far-v0"):
        envs = gym.make_vec(f"mecgym/{env_id}", 3)
        observation, _ = envs.reset(seed=0)
        for step in range(4):
            for name, found in describe(observation, 10, 1)._asdict().items():
                np.testing.assert_allclose(found, stored[f"{env_id} {step} {name}"], atol=2e-6)
            observation = envs.step(observation["action_mask"].argmax(1))[0]


@pytest.mark.parametrize(
    ("gain", "deadline_s", "owner"),
    [
        ([[100.0, 90.0], [100.0, 0.0]], [0.05, 0.1], [1, 0]),  # User 1 can use only subcarrier 0.
        # User 0 is in time for user 1 only on subcarrier 0: 8.0 ms against 12.0, and 60 on the CPU.
        ([[100.0, 20.8], [100.0, 8.0]], [0.06, 0.07], [0, 1]),
    ],
)
def test_the_agent_knows_who_needs_which_subcarrier(gain, deadline_s, owner):
    instance = Instance(gain, [1000] * 2, deadline_s)
    observation = {key: array[None] for key, array in env_on(instance)[1].items()}
    features = describe(observation, 10, 2)
    least_cost = features.links[0, features.user[0].tolist().index(0), :, -1]
    assert least_cost.argmax() == owner.index(0)
    assert solve("ppo", instance).owner.tolist() == owner


def test_the_features_time_uploads_by_the_papers_power_rule():
    instance = Instance([[100, 20], [30, 80]], [1000, 1000], [0.15, 0.1])
    observation = {key: x[None] for key, x in env_on(instance, fixed_power=True)[1].items()}
    features = load_agent(shipped_folder(True), SetNetwork).features(observation)
    at = features.user[0].tolist().index(0)
    (token,) = features.tokens[0, at, : TOKEN.itemsize // 4].view(TOKEN)
    strong, weak, both = (bisect_upload(instance, 0, x, 0.12)[1] / 0.03 for x in ([0], [1], [0, 1]))
    assert token["upload"] == pytest.approx(np.log1p(strong), rel=1e-4)
    assert token["idle_with_2"] == pytest.approx(np.log1p(3 * both), rel=1e-4)
    delay = features.links[0, at, 1, 2]
    assert delay == pytest.approx((weak - strong) / (1 + weak - strong), rel=1e-4)


def test_an_agent_acts_the_same_under_a_float64_default():
    instance, stored = Scenario().sample(0), ROOT / "tests/formats/v1/run"
    expected = [solve(name, instance, agent=stored) for name in ("ppo", "ppo_search")]
    torch.set_default_dtype(torch.float64)
    try:
        assert [solve(name, instance, agent=stored) for name in ("ppo", "ppo_search")] == expected
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.slow
def test_search_gains_with_width_and_calls_no_reference():
    instances = held_out("Far-v0", "validation", 6)
    narrow, wide = (sum(saving("ppo_search", x, width=w) for x in instances) for w in (1, 16))
    assert wide > narrow
    code = """
import sys, mecgym
from mecgym_agents.snapshot.agent.policy import BeamSearch
BeamSearch()(mecgym.Scenario().sample(0))
print([name for name in sys.modules if name.startswith("mecgym_agents.snapshot.reference")])
"""
    assert python(code) == "[]"


@pytest.mark.parametrize("rule", [{}, {"fixed_power": True}])
def test_the_network_does_not_care_how_users_and_subcarriers_are_numbered(rule):
    for instance in held_out("Medium-v0", "validation", 5):
        flipped = dataclasses.replace(
            instance,
            gain_to_noise=instance.gain_to_noise[::-1, ::-1],
            data_bits=instance.data_bits[::-1],
            deadline_s=instance.deadline_s[::-1],
        )
        expected_j = saving("ppo", instance, **rule)
        assert saving("ppo", flipped, **rule) == pytest.approx(expected_j, rel=1e-6)


@pytest.mark.parametrize("fixed_power", [False, True])
def test_logits_are_finite_and_put_no_weight_on_masked_actions(fixed_power):
    network, rng = load_agent(shipped_folder(fixed_power), SetNetwork), np.random.default_rng(0)
    for seed in range(60):
        env, observation = env_on(random_instance(seed, 14, 6), fixed_power=fixed_power)
        ended = False
        while not ended:
            mask = observation["action_mask"]
            features = network.features({key: x[None] for key, x in observation.items()})
            logits, value = network(as_tensors(features._asdict()))
            assert logits.isfinite().all()
            assert value.isfinite().all()
            subcarriers = features.links.shape[2]
            actions = (features.user[0, :, None] * subcarriers + np.arange(subcarriers)).ravel()
            masked = (actions < 0) | (mask[actions] == 0)
            assert not mask[:-1].any() or logits.softmax(-1)[0, masked].sum() == 0
            observation, _, ended, _, _ = env.step(random_action(mask, rng))


def test_the_reference_reward_sums_to_the_lead_over_greedy():
    for seed in range(30):
        instance = random_instance(seed, 8, 5)
        env = ReferenceReward(env_on(instance)[0], scale=3.0)
        for name in ("random", "greedy", "local"):
            observation, _ = env.reset(options={"instance": instance})
            lead_j = saving(name, instance) - saving("greedy", instance)
            total = play(env, observation, make_policy(name, env))
            assert total == pytest.approx(3 * lead_j / instance.local_energy_j.max(), abs=1e-9)


def test_the_sb3_adapter_with_its_reward_equals_sb3s_own_vec_env():
    ours = Sb3VecEnv(VectorReferenceReward(gym.make_vec("mecgym/Paper-v0", 3)))
    theirs = DummyVecEnv([lambda: ReferenceReward(gym.make("mecgym/Paper-v0"))] * 3)
    rng = np.random.default_rng(0)
    for env in (ours, theirs):
        env.seed(4)
        env.reset()
    for _ in range(40):
        masks = ours.env_method("action_masks")
        assert (masks == np.stack(theirs.env_method("action_masks"))).all()
        actions = (rng.random(masks.shape) * masks).argmax(axis=1)
        np.testing.assert_equal(ours.step(actions)[:3], theirs.step(actions)[:3])


def test_the_sb3_adapter_joins_batches_as_if_they_were_one():
    whole, parts = (
        Sb3VecEnv(*(gym.make_vec("mecgym/Paper-v0", size) for size in sizes))
        for sizes in ([5], [2, 3])
    )
    for env in (whole, parts):
        env.seed(4)
    np.testing.assert_equal(whole.reset(), parts.reset())
    for _ in range(12):
        actions = parts.env_method("action_masks").argmax(axis=1)
        np.testing.assert_equal(whole.step(actions)[:3], parts.step(actions)[:3])


def test_the_vector_reward_is_zero_on_an_autoreset():
    envs = VectorReferenceReward(gym.make_vec("mecgym/Paper-v0", 2))
    envs.reset(seed=0)
    assert (envs.step([40, 40])[1] < 0).all()
    assert envs.step([0, 0])[1].tolist() == [0, 0]


def test_the_vector_reward_sums_to_the_lead_when_resets_come_in_the_same_step():
    envs = VectorReferenceReward(gym.make_vec("mecgym/Paper-v0", 1, autoreset_mode="SameStep"))
    envs.reset(seed=0)
    for _ in range(2):
        (instance,) = envs.unwrapped.instances
        lead_j = -saving("greedy", instance)
        assert envs.step([40])[1] == pytest.approx(10 * lead_j / instance.local_energy_j.max())


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize(
    ("description", "weights", "message"),
    [
        ({"format_version": 9}, None, "upgrade mecgym"),
        ({"observation_version": 1}, None, "expects observation version 1"),
        ({"format": "other"}, None, "not a mecgym-agent file"),
        ({"network": {"width": 10**9}}, None, "width must be at most"),
        ({"network": {"width": 16}}, None, "does not hold the weights"),
        ({}, lambda data: data[:-100], "truncated"),
        ({}, lambda data: pickle.dumps(Trap()), "not a safetensors file"),
        (
            {},
            lambda data: safetensors.torch.save({"w": torch.ones(1)}),
            "does not hold the weights",
        ),
        ({}, lambda data: data[:-4] + np.float32("nan").tobytes(), "not finite"),
    ],
)
def test_a_bad_agent_file_gets_a_clear_error(tmp_path, description, weights, message):
    folder = shutil.copytree(SHIPPED, tmp_path / "agent")
    described, tensors = folder / "agent.json", folder / "agent.safetensors"
    described.write_text(json.dumps(json.loads(described.read_text()) | description))
    if weights:
        tensors.write_bytes(weights(tensors.read_bytes()))
    with pytest.raises(InputError, match=message):
        solve(tensors, Scenario().sample(0))
