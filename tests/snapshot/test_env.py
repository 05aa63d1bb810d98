import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from oracle import after_action, budgets, queue_saving, random_instance, upload_time
from support import env_on, play

from mecgym import InputError, Instance, Scenario, audit
from mecgym.observation import USER_FEATURES, unflatten
from mecgym.snapshot.spec import SNAPSHOT
from mecgym_agents.policy.randomness import random_action


def expected_features(instance, order, groups):
    """The documented observation, worked out from the queue and the groups."""
    longest_s, largest_j = instance.deadline_s.max(), instance.local_energy_j.max()
    users, subcarriers = instance.gain_to_noise.shape
    full_w, end_s = instance.max_power_w + instance.circuit_power_w, 0.0
    columns = {name: np.zeros(users) for name in USER_FEATURES}

    def fastest_s(user, group):
        return upload_time(instance, user, group, instance.max_power_w[user])

    def squash(x):
        return x / (1 + x)

    columns["budget"] = np.maximum(instance.deadline_s - instance.compute_s, 0) / longest_s
    for place, user in enumerate(order):
        end_s = max(end_s, fastest_s(user, groups[user])) + instance.compute_s[user]
        columns["place"][user] = (place + 1) / len(order)
        columns["fastest_upload"][user] = fastest_s(user, groups[user]) / longest_s
        columns["budget"][user] = budgets(instance, order)[user] / longest_s
    free = sorted(set(range(subcarriers)).difference(*groups.values()))
    for user in set(range(users)) - set(order) if free else ():
        base = max(free, key=lambda j: instance.gain_to_noise[user, j])
        if result := after_action(instance, order, groups, user * subcarriers + base):
            upload_s = fastest_s(user, result[1][user])
            columns["admissible"][user], columns["fastest_upload"][user] = 1, upload_s / longest_s
            columns["idle"][user] = max(upload_s - end_s, 0) / longest_s
            columns["slack"][user] = columns["budget"][user] - max(upload_s, end_s) / longest_s
    del columns["upload_energy"]
    return columns | {
        "local_energy": instance.local_energy_j / largest_j,
        "deadline": instance.deadline_s / longest_s,
        "compute": np.minimum(instance.compute_s / longest_s, 1),
        "data": squash(instance.data_bits * np.log(2) / instance.bandwidth_hz / longest_s),
        "power": squash(full_w * longest_s / largest_j),
        "circuit_share": instance.circuit_power_w / full_w,
        "queue_end": np.full(users, end_s / longest_s),
    }


def check_observation(env, observation, order, groups):
    instance, allocation = env.unwrapped.instance, env.unwrapped.allocation
    assert env.observation_space.contains(observation)
    users, pairs = unflatten(observation)
    spent = audit(instance, allocation)
    ratio = spent.offloaded * spent.user_energy_j / instance.local_energy_j
    expected = expected_features(instance, order, groups) | {"upload_energy": ratio / (1 + ratio)}
    for column, name in zip(users.T, USER_FEATURES, strict=True):
        assert column == pytest.approx(expected[name], abs=1e-6), name
    strength = np.log2(1 + instance.max_power_w[:, None] * instance.gain_to_noise) / 10
    mine = allocation.owner == np.arange(instance.num_users)[:, None]
    assert pairs[..., 0] == pytest.approx(strength, abs=1e-6)
    assert (pairs[..., 1] == 2 * mine - (allocation.owner >= 0)).all()


@pytest.mark.slow
@pytest.mark.parametrize("block", range(4))
def test_every_step_agrees_with_brute_force(block):
    """The mask, the groups, the observation, and the return against the audited saving."""
    for seed in range(60 * block, 60 * (block + 1)):
        instance, rng = random_instance(seed, 5, 6), np.random.default_rng(seed)
        env, observation = env_on(instance)
        order, groups, total, ended = [], {}, 0.0, False
        while True:
            results = [
                after_action(instance, order, groups, a) for a in range(env.action_space.n - 1)
            ]
            legal = [result is not None for result in results]
            assert observation["action_mask"].tolist() == [*legal, True]
            assert env.unwrapped.action_masks().tolist() == [*legal, True]
            check_observation(env, observation, order, groups)
            assert ended == (bool(order) and not any(legal))
            if not any(legal):
                break
            action = random_action(observation["action_mask"], rng)
            order, groups = results[action]
            observation, reward, ended, _, info = env.step(action)
            total, allocation = total + reward, env.unwrapped.allocation
            report = audit(instance, allocation)
            assert report.violations == ()
            assert allocation.order.tolist() == order
            assert all((allocation.owner[group] == user).all() for user, group in groups.items())
            assert [total, info["saving_j"]] == pytest.approx([report.saving_j] * 2, rel=1e-9)
            assert total == pytest.approx(queue_saving(instance, order, groups), rel=1e-8)


@pytest.mark.parametrize("env_id", SNAPSHOT.ids)
@pytest.mark.filterwarnings("error")
def test_gymnasium_accepts_every_id(env_id):
    check_env(gym.make(env_id).unwrapped, skip_render_check=env_id != "mecgym/Paper-v0")


def test_a_seed_repeats_an_episode_and_gives_the_scenarios_sample():
    def episode(seed):
        env, rng = gym.make("mecgym/Far-v0"), np.random.default_rng(0)
        steps = [env.reset(seed=seed)]
        assert env.unwrapped.instance == env.unwrapped.scenario.sample(seed)
        for _ in range(5):
            steps.append(env.step(random_action(steps[-1][0]["action_mask"], rng)))
        return [*steps, env.reset()]

    assert data_equivalence(episode(2**63 + 5), episode(2**63 + 5), exact=True)
    assert not data_equivalence(episode(5), episode(2**63 + 5))


def test_a_masked_action_changes_nothing_and_ends_the_episode():
    env = gym.make("mecgym/Paper-v0")
    _, first_info = env.reset(seed=0)
    before, *_ = env.step(0)
    allocation = env.unwrapped.allocation
    after, reward, terminated, truncated, info = env.step(4)  # Subcarrier 0 is taken.
    assert (reward, terminated, truncated, info["illegal_action"]) == (0, True, False, True)
    assert data_equivalence(before, after, exact=True)
    assert env.unwrapped.allocation == allocation
    assert info.keys() == first_info.keys()
    with pytest.raises(gym.error.ResetNeeded):
        env.step(40)


@pytest.mark.parametrize("action", [-1, 41, 1.5, None, "0", [0, 1]])
def test_an_action_outside_the_space_raises(action):
    env = gym.make("mecgym/Paper-v0")
    env.reset(seed=0)
    with pytest.raises(InputError, match="from 0 to 40"):
        env.step(action)
    assert env.step(40)[1:3] == (0, True)


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match=r"'users'.*allowed: num_users"):
        gym.make("mecgym/Paper-v0", users=3)
    with pytest.raises(InputError, match="10 users and 4 subcarriers, got 3 and 4"):
        gym.make("mecgym/Paper-v0").reset(options={"instance": Scenario(3).sample(0)})
    with pytest.raises(InputError, match="did you mean 'instance'"):
        gym.make("mecgym/Paper-v0").reset(options={"instances": []})


@pytest.mark.parametrize(
    "scenario", [Scenario(40, 130), Scenario(70, 70, 3000.0, 5e9), Scenario(6, 200, 4000.0)]
)
def test_more_than_64_subcarriers(scenario):
    instance, rng = scenario.sample(3), np.random.default_rng(0)
    env, observation = env_on(instance)
    total = play(env, observation, lambda seen: random_action(seen["action_mask"], rng))
    report = audit(instance, env.unwrapped.allocation)
    assert report.feasible
    assert total == pytest.approx(report.saving_j)
    assert total > 0
    assert (env.unwrapped.allocation.owner >= 0).all()


def test_where_nobody_can_offload_only_stop_is_legal():
    env, observation = env_on(Instance(np.zeros((2, 2)), [1e3, 1e3], [0.1, 0.1]))
    assert observation["action_mask"].tolist() == [0, 0, 0, 0, 1]
    assert play(env, observation, lambda _: 4) == 0


def test_a_caller_may_overwrite_what_it_is_given():
    (env, observation), (twin, _) = env_on(Scenario().sample(0)), env_on(Scenario().sample(0))
    for array in observation.values():
        array[:] = 0
    assert data_equivalence(env.step(5), twin.step(5), exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_an_env_can_be_copied_in_mid_episode(clone):
    env = gym.make("mecgym/Medium-v0")
    env.reset(seed=1)
    action = random_action(env.step(3)[0]["action_mask"], np.random.default_rng(0))
    twin = clone(env)
    assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


def test_an_env_plays_a_given_set():
    instances = [Scenario(3, 2).sample(seed) for seed in range(4)]
    env, seen = gym.make("mecgym/Large-v0", instances=instances), set()
    for seed in range(30):
        env.reset(seed=seed)
        seen.add(env.unwrapped.instance)
    assert seen == set(instances)
    with pytest.raises(InputError, match="no effect"):
        gym.make("mecgym/Paper-v0", instances=instances, radius_m=1000)
    with pytest.raises(InputError, match="same"):
        gym.make("mecgym/Paper-v0", instances=[*instances, Scenario().sample(0)])
