"""`mecgym.allocate`."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from samples import TWO_PHONES
from support import saving

import mecgym
from mecgym import InputError, allocate, audit, held_out
from mecgym_agents import solve


@pytest.mark.parametrize("env_id", ["Paper-v0", "Unlimited-v0", "Far-v0"])
def test_the_orders_of_algorithm_3_give_its_allocations(env_id):
    for instance in held_out(env_id, "validation", 20):
        joint = solve("joint", instance)
        assert allocate(instance, joint.order, fixed_power=True) == joint


@pytest.mark.parametrize("fixed_power", [False, True])
def test_it_admits_whom_the_env_would_and_is_feasible(fixed_power):
    env = gym.make("mecgym/Far-v0", fixed_power=fixed_power).unwrapped
    rng = np.random.default_rng(0)
    passed_over = 0
    for instance in held_out("Far-v0", "validation", 15):
        order = rng.permutation(30)[: rng.integers(1, 31)]
        env.reset(options={"instance": instance})
        for user in order:
            legal = env.action_masks()[:-1].reshape(30, 16)[user]
            if legal.any():
                env.step(user * 16 + np.argmax(instance.gain_to_noise[user] * legal))
        before_leftovers = env.allocation
        found = allocate(instance, order, fixed_power)
        report = audit(instance, found)
        assert report.feasible
        assert found.order.tolist() == before_leftovers.order.tolist()
        taken = before_leftovers.owner >= 0
        assert (found.owner[taken] == before_leftovers.owner[taken]).all()
        assert report.saving_j >= audit(instance, before_leftovers).saving_j - 1e-12
        passed_over += len(order) - len(found.order)
    assert passed_over > 20


def test_only_power_control_speeds_an_upload_up_for_a_later_user():
    assert allocate(TWO_PHONES, [0, 1]).order.tolist() == [0, 1]
    alone = allocate(TWO_PHONES, [0, 1], fixed_power=True)
    assert alone.order.tolist() == [0]
    assert alone.owner.tolist() == [0, 0]  # It has the leftover too.


def test_the_best_order_lies_between_greedy_and_the_optimum():
    for instance in held_out("Paper-v0", "validation", 3, num_users=5):
        orders = itertools.permutations(range(5))
        best_j = max(audit(instance, allocate(instance, order)).saving_j for order in orders)
        assert saving("greedy", instance) - 1e-9 <= best_j <= saving("optimal", instance) + 1e-9


def test_nobody_is_named():
    assert allocate(TWO_PHONES, []) == solve("local", TWO_PHONES)


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        ([0, 2], "user 2, but the instance has 2 users"),
        ([-1], r"order\[0\] must be a whole number of at least 0"),
        ([0.5], r"order\[0\] must be a whole number"),
        ([1, 0, 1], "user 1 more than once"),
        (np.array([True, False]), "order must be whole numbers"),
        ([[0, 1]], "one-dimensional"),
        (None, "order must be whole numbers"),
    ],
)
def test_a_bad_order_is_refused(order, cause):
    with pytest.raises(InputError, match=cause):
        allocate(TWO_PHONES, order)


def test_a_stream_or_a_bad_rule_is_refused():
    with pytest.raises(InputError, match="Instance"):
        allocate(mecgym.OnlineScenario(num_frames=2).sample(0), [0])
    with pytest.raises(InputError, match="fixed_power"):
        allocate(TWO_PHONES, [0], "no")
