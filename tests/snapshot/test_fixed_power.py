"""The paper's power rule in the envs, held against the oracle and the paper's algorithms."""

import copy
import dataclasses
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from oracle import after_fixed_power_action, bisect_upload, random_instance
from support import env_on, play, saving

import mecgym
from mecgym import InputError, Instance, audit, held_out
from mecgym.observation import USER_FEATURES, unflatten
from mecgym.snapshot.episode import begin
from mecgym.snapshot.kernels.rules import can_act, give_and_replan
from mecgym.snapshot.kernels.state import branch, new_state
from mecgym.snapshot.spec import SNAPSHOT
from mecgym.wrappers import MaskInObservation, PhysicalUnits, UserChoice
from mecgym_agents import ReferenceReward, make_policy, solve
from mecgym_agents.policy.randomness import random_action

# The guide's two phones. User 1 is in time only if user 0 uploads faster than is cheapest.
TWO_PHONES = Instance([[100, 20], [30, 80]], [1000, 1000], [0.05, 0.075])
SPEED_UP = 16


def weak_instance(seed):
    """Channels so weak that most groups have several subcarriers, among a few stronger ones."""
    rng = np.random.default_rng(seed)
    gain = rng.uniform(0.2, 0.6, (3, 8)) * rng.choice([1, 1, 1, 6], (3, 8))
    deadline_s = rng.uniform(0.05, 0.11, 3)
    return Instance(gain, rng.uniform(700, 1300, 3), deadline_s, 1e9, circuit_power_w=0.5)


def times_of(observation, instance):
    """The times of a native observation, in seconds."""
    users = unflatten(observation)[0] * instance.deadline_s.max()
    return dict(zip(USER_FEATURES, users.T, strict=True))


def check_times(instance, observation, order, uploads, results):
    """Each time in the observation is that of an upload under the rule."""
    seen = times_of(observation, instance)
    end_s = 0.0
    for user in order:
        assert seen["fastest_upload"][user] == pytest.approx(uploads[user][1], abs=1e-7)
        end_s = max(end_s, uploads[user][1]) + instance.compute_s[user]
    assert seen["queue_end"] == pytest.approx(end_s, abs=1e-7)
    for user in set(range(instance.num_users)) - set(order):
        own = results[user * instance.num_subcarriers :][: instance.num_subcarriers]
        legal = [base for base, result in enumerate(own) if result]
        if legal:
            upload_s = own[max(legal, key=instance.gain_to_noise[user].__getitem__)][2][user][1]
            start_s = max(upload_s, end_s)
            slack_s = instance.deadline_s[user] - instance.compute_s[user] - start_s
            found = [seen[name][user] for name in ("fastest_upload", "idle", "slack")]
            assert found == pytest.approx([upload_s, start_s - end_s, slack_s], abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("draw", [lambda seed: random_instance(seed, 5, 6), weak_instance])
def test_every_step_agrees_with_the_oracle(draw):
    """The mask, the reward, the observed times and the audit, under random play."""
    steps = 0
    for seed in range(120):
        instance = draw(seed)
        rng = np.random.default_rng(seed)
        env, observation = env_on(instance, fixed_power=True)
        state = [], {}, {}
        saving_j = 0.0
        while True:
            actions = range(env.action_space.n - 1)
            results = [after_fixed_power_action(instance, *state, action) for action in actions]
            legal = [result is not None for result in results]
            assert observation["action_mask"].tolist() == [*legal, True]
            assert observation in env.observation_space
            check_times(instance, observation, state[0], state[2], results)
            if not any(legal):
                break
            action = random_action(observation["action_mask"], rng)
            order, _, uploads = state = results[action]
            observation, reward, *_ = env.step(action)
            expected_j = sum(instance.local_energy_j[user] - uploads[user][0] for user in order)
            assert reward == pytest.approx(expected_j - saving_j, abs=1e-8)
            saving_j = expected_j
            report = audit(instance, env.unwrapped.allocation)
            assert report.violations == ()
            assert report.upload_s[order] == pytest.approx([uploads[user][1] for user in order])
            steps += 1
    assert steps > 200


def test_the_two_phones_under_each_rule():
    env, _ = env_on(TWO_PHONES)
    assert env.step(0)[0]["action_mask"].tolist() == [0, 1, 0, 1, 1]
    env, _ = env_on(TWO_PHONES, fixed_power=True)
    observation, *_ = env.step(0)
    assert observation["action_mask"].tolist() == [0, 1, 0, 0, 1]
    _, cheapest_s = bisect_upload(TWO_PHONES, 0, [0], 0.02)
    assert times_of(observation, TWO_PHONES)["queue_end"][0] == pytest.approx(cheapest_s + 0.03)


def test_one_more_subcarrier_never_makes_a_queued_job_late():
    """User 0 sends on six weak subcarriers. With a strong one, its cheapest upload is slower."""
    gain = np.zeros((2, 8))
    gain[0, :6] = 1.0
    gain[0, 6] = 3.0
    gain[1, 7] = 1000.0
    relaxed = Instance(gain, [1000, 1000], [0.5, 0.5], kappa=1e-22, circuit_power_w=0.1)
    weak_s = bisect_upload(relaxed, 0, range(6), 0.47)[1]
    slower_s = bisect_upload(relaxed, 0, range(7), 0.47)[1]
    assert slower_s > 1.2 * weak_s
    budget_s = 1.1 * weak_s
    tight = dataclasses.replace(relaxed, deadline_s=[0.5, budget_s + 0.06])
    for instance, expected_s in (relaxed, slower_s), (tight, budget_s):
        env, _ = env_on(instance, fixed_power=True)
        for action in [*range(6), 15, 6]:
            assert not env.step(action)[4]["illegal_action"]
        report = audit(instance, env.unwrapped.allocation)
        assert report.violations == ()
        assert report.upload_s[0] == pytest.approx(expected_s)


@pytest.mark.slow
def test_the_actions_of_algorithm_3_return_its_saving():
    instances = [random_instance(seed, 8, 8) for seed in range(150)]
    instances += map(weak_instance, range(50))
    for name in ("Paper", "Unlimited", "Medium", "Far", "Large"):
        instances += held_out(f"{name}-v0", "validation", 40)
    differs = 0
    for instance in instances:
        env, observation = env_on(instance, fixed_power=True)
        total_j = play(env, observation, make_policy("Algorithm 3", env))
        expected = solve("Algorithm 3", instance)
        allocation = env.unwrapped.allocation
        assert total_j == pytest.approx(audit(instance, expected).saving_j, rel=1e-9)
        assert allocation.order.tolist() == expected.order.tolist()
        assert allocation.owner.tolist() == expected.owner.tolist()
        # `greedy` goes on to admit anyone for whom a leftover has made room.
        greedy = solve("greedy", instance, fixed_power=True).order.tolist()
        assert greedy[: len(expected.order)] == expected.order.tolist()
        differs += len(greedy) > len(expected.order)
    assert differs > 0


def savings_from(state):
    """The saving of every state that any actions reach from this one."""
    yield state.status["saving_j"][0]
    for subcarrier in np.flatnonzero(state.subcarriers["owner"] < 0).tolist():
        for user in range(len(state.users)):
            if can_act(state, user):
                trial = branch(state, new_state(*state.gain.shape))
                give_and_replan(trial, user, subcarrier)
                yield from savings_from(trial)


@pytest.mark.slow
def test_no_actions_pass_opt_ii_by_more_than_upload_energy():
    small = {"num_users": 3, "num_subcarriers": 3}
    instances = [random_instance(seed, 3, 4) for seed in range(120)]
    instances += held_out("Paper-v0", "validation", 40, **small)
    instances += held_out("Paper-v0", "validation", 40, radius_m=1500, **small)
    reached = 0
    passed_with_power_control = 0
    for instance in instances:
        ceiling = audit(instance, solve("Opt-II", instance))
        upload_j = ceiling.user_energy_j[ceiling.offloaded].sum()
        best_j = max(savings_from(begin(instance, fixed_power=True)))
        assert best_j <= ceiling.saving_j + upload_j + 1e-12
        reached += best_j == pytest.approx(ceiling.saving_j, rel=1e-9)
        passed_with_power_control += saving("optimal", instance) > ceiling.saving_j + upload_j
    assert reached > 0.95 * len(instances)
    assert passed_with_power_control > 10


@pytest.mark.slow
@pytest.mark.parametrize("name", ["random", "all_offload", "greedy", "lookahead", "ppo", "Opt-II"])
def test_a_policy_plays_in_the_env_as_it_solves(name):
    for instance in held_out("Paper-v0", "validation", 30):
        env, observation = env_on(instance, fixed_power=True)
        total_j = play(env, observation, make_policy(name, env))
        assert total_j == pytest.approx(saving(name, instance, fixed_power=True), rel=1e-9)
        assert total_j <= saving("Opt-II", instance) + 1e-9


@pytest.mark.parametrize("env_id", SNAPSHOT.ids)
def test_it_changes_no_instance_and_no_space(env_id):
    usual = gym.make(env_id).unwrapped
    env = gym.make(env_id, fixed_power=True).unwrapped
    check_env(env, skip_render_check=True)
    assert (env.fixed_power, usual.fixed_power) == (True, False)
    assert env.observation_space == usual.observation_space
    assert env.action_space == usual.action_space
    env.reset(seed=3)
    usual.reset(seed=3)
    assert env.instance == usual.instance
    assert held_out(env_id, count=2, fixed_power=True) == held_out(env_id, count=2)


@pytest.mark.parametrize("env_id", ["mecgym/Far-v0", "mecgym/FarRanked-v0"])
@pytest.mark.parametrize("given", [False, True])
def test_the_vector_env_equals_single_ones(env_id, given):
    arguments = {"fixed_power": True}
    if given:
        arguments["instances"] = held_out(env_id, "validation", 3)
    native = gym.make_vec(env_id, 4, **arguments)
    looped = gym.make_vec(env_id, 4, "sync", **arguments)
    _, info = native.reset(seed=3)
    looped.reset(seed=3)
    rng = np.random.default_rng(0)
    for _ in range(40):
        actions = np.array([random_action(mask, rng) for mask in info["action_mask"]])
        *ours, info = native.step(actions)
        assert data_equivalence(tuple(ours), looped.step(actions)[:4], exact=True)


def admit_both(env):
    """It admits user 0 of TWO_PHONES, and then user 1 if it may. Natively that is action 3."""

    def act(_):
        mask = env.get_wrapper_attr("action_masks")()
        return 3 if len(mask) == 5 and not mask[0] and mask[3] else int(mask.argmax())

    return act


@pytest.mark.parametrize(
    ("env_id", "wrapper"),
    [
        *(("Paper-v0", one) for one in (UserChoice, PhysicalUnits, MaskInObservation)),
        *(("PaperRanked-v0", one) for one in (PhysicalUnits, MaskInObservation)),
        *((env_id, copy.deepcopy) for env_id in ("Paper-v0", "PaperRanked-v0")),
        ("Paper-v0", lambda env: pickle.loads(pickle.dumps(env))),
    ],
)
def test_wrappers_and_copies_keep_the_rule(env_id, wrapper):
    env = wrapper(gym.make(f"mecgym/{env_id}", instances=[TWO_PHONES], fixed_power=True))
    total_j = play(env, env.reset()[0], admit_both(env))
    assert total_j == pytest.approx(saving("joint", TWO_PHONES))


def test_physical_units_and_the_reference_reward_follow_the_rule():
    env = PhysicalUnits(env_on(TWO_PHONES, fixed_power=True)[0])
    _, cheapest_s = bisect_upload(TWO_PHONES, 0, [0], 0.02)
    assert env.observe()["finish_s"][0] == pytest.approx(cheapest_s + 0.03)
    env = ReferenceReward(env_on(TWO_PHONES, fixed_power=True)[0], scale=1.0)
    env.reset(options={"instance": TWO_PHONES})
    expected = -saving("joint", TWO_PHONES) / TWO_PHONES.local_energy_j.max()
    assert env.step(4)[1] == pytest.approx(expected)  # It stops at once.


@pytest.mark.parametrize("fixed_power", [False, True])
def test_greedy_plays_a_ranked_env(fixed_power):
    env = gym.make("mecgym/FarRanked-v0", fixed_power=fixed_power)
    policy = make_policy("greedy", env)
    for seed in range(5):
        play(env, env.reset(seed=seed)[0], policy)
        expected = solve("greedy", env.unwrapped.instance, fixed_power=fixed_power)
        assert env.unwrapped.allocation == expected


def test_rendering_shows_the_uploads_of_the_rule():
    env, observation = env_on(TWO_PHONES, fixed_power=True, render_mode="ansi")
    play(env, observation, admit_both(env))
    _, cheapest_s = bisect_upload(TWO_PHONES, 0, [0, 1], 0.02)
    assert f" {1000 * cheapest_s:.1f} |" in env.render()


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_env_keeps_its_rule(make):
    env = make("mecgym/Paper-v0", fixed_power=True).unwrapped
    with pytest.raises(InputError, match="fixed_power=True, since an env keeps its power rule"):
        env.scenario = mecgym.Scenario(radius_m=500)
    with pytest.raises(InputError, match="make another env with that power rule"):
        env.fixed_power = False
    env.scenario = dataclasses.replace(env.scenario, radius_m=500)
    env.reset(seed=0)
    assert env.episode_state.status["fixed_power"].all()


@pytest.mark.parametrize("value", ["false", 2, 0.5, None, math.nan])
def test_it_is_true_or_false(value):
    with pytest.raises(InputError, match="fixed_power must be true or false"):
        gym.make("mecgym/Paper-v0", fixed_power=value)
