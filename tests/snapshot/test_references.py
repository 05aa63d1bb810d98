import dataclasses
import itertools
import json
import math

import numpy as np
import pytest
from oracle import brute_force_optimum, random_instance
from support import ROOT, env_on, play, saving

from mecgym import InputError, Instance, RefusedError, Scenario, audit, held_out
from mecgym_agents import POLICY_NAMES, certify, make_policy, schedule_cpu, solve, upper_bound
from mecgym_agents.snapshot.reference import relaxation

CASES = json.loads((ROOT / "tests/snapshot/solvers.json").read_text())


def policies_for(instance):
    return [n for n in POLICY_NAMES if n != "minimum_group" or math.isinf(instance.cloudlet_hz)]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_independent_cases(case):
    instance = Instance(
        **case["instance"] | {"cloudlet_hz": float(case["instance"]["cloudlet_hz"])}
    )
    assert instance.local_energy_j.sum() == pytest.approx(case["local_energy_j"], rel=1e-12)
    for name, expected in case["saving_j"].items():
        assert saving(name, instance) == pytest.approx(expected, rel=1e-7, abs=0), name


def order_saving(order, saving_j, upload_s, compute_s, deadline_s):
    time_s = 0.0
    for job in order:
        time_s = max(time_s, upload_s[job]) + compute_s[job]
        if time_s > deadline_s[job]:
            return -math.inf
    return sum(saving_j[job] for job in order)


def test_the_dp_equals_brute_force_over_orders():
    rng = np.random.default_rng(0)
    for _ in range(200):
        count = rng.integers(0, 7)
        jobs = [
            rng.integers(low, high, count) for low, high in ((1, 6), (0, 40), (20, 35), (40, 150))
        ]
        orders = (o for n in range(count + 1) for o in itertools.permutations(range(count), n))
        assert order_saving(schedule_cpu(*jobs), *jobs) == max(
            order_saving(o, *jobs) for o in orders
        )


def test_the_dp_is_not_misled_by_equal_savings():
    jobs = [3, 5, 7, 4], [14, 29, 24, 29], [29, 31, 33, 31], [134, 119, 121, 89]
    assert order_saving(schedule_cpu(*jobs), *jobs) == 16


@pytest.mark.slow
@pytest.mark.parametrize("block", range(3))
def test_optimal_and_its_bound_against_brute_force(block, monkeypatch):
    for seed in range(70 * block, 70 * (block + 1)):
        instance = random_instance(seed, 5, 4)
        best = brute_force_optimum(instance)
        found = certify(instance)
        assert found.finished
        assert audit(instance, found.allocation).feasible
        assert [found.saving_j, found.bound_j] == pytest.approx([best, best], rel=1e-9)
        with monkeypatch.context() as coarse:  # The shortcuts that only large instances take.
            coarse.setattr(relaxation, "_MOST_TAILS", 1)
            coarse.setattr(relaxation, "_LARGEST_SIZE", 2)
            assert certify(instance).saving_j == pytest.approx(best, rel=1e-9)
        for limit in (0, 300, 1000, 3000):
            cut = certify(instance, limit)
            assert upper_bound(instance, limit) == cut.bound_j >= best * (1 - 1e-10)
            assert cut.saving_j >= saving("lookahead", instance) * (1 - 1e-11)
            assert not cut.finished or cut.saving_j == pytest.approx(best, rel=1e-9)


def test_a_thinned_knapsack_still_bounds_the_optimum(monkeypatch):
    instances = held_out("Medium-v0", "validation", 10)
    best = [certify(instance, 10**6).saving_j for instance in instances]
    exact = [upper_bound(instance, 0) for instance in instances]
    monkeypatch.setattr(relaxation, "_MOST_TAILS", 1)
    thinned = [upper_bound(instance, 0) for instance in instances]
    assert all(t >= e >= b for t, e, b in zip(thinned, exact, best, strict=True))
    assert thinned != exact


@pytest.mark.slow
def test_no_policy_is_above_optimal():
    for seed in range(1000, 1120):
        instance = random_instance(seed, 7, 5)
        scores = {name: saving(name, instance) for name in policies_for(instance)}
        for better, worse in (
            *(("optimal", name) for name in scores),
            ("lookahead", "greedy"),
            ("exhaustive", "per_resource"),
            ("ppo_search", "ppo"),
        ):
            assert scores[better] >= scores[worse] * (1 - 1e-10), (seed, better, worse)


@pytest.mark.slow
def test_a_policy_played_through_the_env_reaches_its_solvers_saving():
    weak = [random_instance(seed, 5, 5) for seed in range(100)]
    for instance in [*held_out("Paper-v0", "validation", 30), *weak]:
        env, _ = env_on(instance)
        for name in policies_for(instance):
            observation, _ = env.reset(options={"instance": instance})
            played = play(env, observation, make_policy(name, env))
            expected, plan = saving(name, instance), solve(name, instance)
            if name in ("local", "random", "greedy", "lookahead", "ppo", "ppo_search"):
                assert played == pytest.approx(expected, rel=1e-9), name
            elif name == "joint" or np.array_equal(env.unwrapped.allocation.owner, plan.owner):
                assert played >= expected * (1 - 1e-9), name
            else:  # Only a plan that needs a group of several can be beyond the actions.
                assert np.count_nonzero(plan.owner >= 0) > plan.order.size, name
                assert instance in weak


def test_one_policy_serves_many_episodes():
    env, _ = env_on(Scenario().sample(0))
    policy = make_policy("optimal", env)
    for seed in (1, 1, 2, 3):
        observation, _ = env.reset(seed=seed)
        assert play(env, observation, policy) == pytest.approx(upper_bound(env.unwrapped.instance))


@pytest.mark.parametrize(
    "instance",
    [
        Instance([[5.0]], [1000], [0.1]),
        Instance(np.zeros((3, 2)), [1000] * 3, [0.1] * 3),
        Instance(np.ones((3, 2)) * 50, [1000] * 3, [0.01] * 3),  # Computing alone takes too long.
        Instance(np.ones((6, 3)) * 50, [1000] * 6, [0.1] * 6),
        Scenario(3, 70, 5000.0).sample(0),
    ],
)
def test_every_policy_takes_the_edge_cases(instance):
    bound_j = upper_bound(instance, 10**6)
    for name in set(policies_for(instance)) - {"exhaustive", "optimal"}:
        assert 0 <= saving(name, instance) <= bound_j
    assert 0.9 * bound_j <= saving("optimal", instance, limit=10**6) <= bound_j


def test_an_unfinished_search_says_so_and_repeats():
    instance = held_out("Far-v0", "validation", 1)[0]
    found = certify(instance, 10**7)
    assert not found.finished
    assert found.saving_j < found.bound_j < 1.03 * found.saving_j
    assert certify(instance, 10**7) == found


def test_what_is_too_large_or_unsuited_is_refused_with_advice():
    large = held_out("Large-v0", "validation", 1)[0]
    for name in ("minimum_group", "per_resource", "exhaustive"):
        with pytest.raises(RefusedError, match=r"use .*(joint|optimal)"):
            solve(name, large)
    assert saving("per_resource", dataclasses.replace(large, cloudlet_hz=math.inf)) > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: solve("gredy", x), "did you mean 'greedy'.*allowed: local"),
        (lambda x: solve("optimal", x, time=1), "'time'.*allowed: limit"),
        (lambda x: solve("optimal", x, limit=-1), "limit must"),
        (lambda x: solve("local", x.to_dict()), "must be a mecgym.Instance"),
        (lambda x: schedule_cpu([1], [1, 2], [1], [1]), "upload_s must have shape"),
        (lambda x: schedule_cpu([1], [1], [math.nan], [1]), r"compute_s\[0\]"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(Scenario().sample(0))
