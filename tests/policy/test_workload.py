"""Ids, generators and given sets."""

import csv
import functools
import io
import itertools
import os

import gymnasium as gym
import numpy as np
import pytest
from runs import finished, started
from samples import POOL, from_pool, snapshot
from support import one_line

import mecgym
from mecgym import InputError, Note
from mecgym.files import load_instances
from mecgym_agents import evaluate, make_dataset, resume, solve
from mecgym_agents.policy.imports import find_function
from mecgym_agents.policy.stored_run import StoredRun
from mecgym_agents.policy.workload import workload_of

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


def stream(rng, jobs_per_s=250):
    return mecgym.scenario_of("Bursty-v0", num_frames=20, jobs_per_s=jobs_per_s).sample(rng)


def test_each_purpose_has_its_own_draws_which_repeat(tmp_path):
    test, validation = (workload_of(snapshot).select(x, 5) for x in ("test", "validation"))
    env = gym.make("mecgym/Paper-v0", instances=snapshot)
    trained_on = [(env.reset(seed=seed), env.unwrapped.instance)[1] for seed in range(5)]
    stored = make_dataset(tmp_path / "set.npz", snapshot, count=5, policy="greedy")
    sets = [test.instances, validation.instances, test.workload.context.fit_on, trained_on, stored]
    assert len({one for its in sets for one in its}) == sum(map(len, sets))
    assert workload_of(snapshot).select(None, 3).instances == test.instances[:3]
    assert load_instances(tmp_path / "set.npz") == stored
    table = evaluate("greedy", snapshot, count=5, cloudlet_hz=1e9)
    again = evaluate("greedy", test.instances, cloudlet_hz=1e9)
    assert table["greedy"].saving_j == again["greedy"].saving_j
    assert table.title == "snapshot, test set"


@pytest.mark.parametrize("source", ["Paper-v0", snapshot, POOL], ids=["id", "generator", "list"])
def test_a_mistyped_split_is_refused_for_every_kind_of_source(source):
    with pytest.raises(InputError, match="split 'tset'"):
        evaluate("greedy", source, split="tset", count=2)


def test_the_rules_are_fitted_on_its_draws():
    table = evaluate("threshold", stream, count=2, limit=10)
    assert "nothing to fit on" not in str(table)
    assert "was fitted on" not in str(table)
    (first,) = workload_of(stream).select(None, 1).instances
    own = mecgym.audit(first, solve("threshold", first, fit_on=stream)).saving_j
    assert table["threshold"].outcomes["saving_j"][0] == pytest.approx(own)


@pytest.mark.parametrize(
    ("generator", "cause"),
    [(lambda rng: 3, "must return one instance"), (stream, "of the online problem")],
)
def test_a_generator_must_give_instances_of_the_problem(generator, cause):
    with pytest.raises(InputError, match=cause):
        evaluate("greedy", generator, env_id="Paper-v0")


def test_a_generator_that_cannot_repeat_is_noted():
    own = np.random.default_rng(0)
    with pytest.warns(mecgym.Note, match="cannot be repeated"):
        evaluate("greedy", lambda rng: snapshot(own), count=2)


def test_a_generator_is_told_that_it_lacks_the_constants_of_the_id():
    def by_hand(rng, **constants):
        return mecgym.Instance(rng.uniform(20, 100, (2, 2)), [1e3, 1e3], [0.1, 0.1], **constants)

    with pytest.warns(mecgym.Note, match="leaves cloudlet_hz at the paper's values"):
        evaluate("greedy", by_hand, env_id="Far-v0", count=2)
    constants = mecgym.scenario_of("Far-v0").constants()
    evaluate("greedy", lambda rng: by_hand(rng, **constants), env_id="Far-v0", count=2)


def test_a_generator_that_picks_from_a_pool_is_noted_and_so_is_a_run_on_it(tmp_path):
    assert "repeats its instances" in str(evaluate("greedy", from_pool, count=1))
    assert "repeats" not in str(evaluate("greedy", snapshot, count=30))
    table = evaluate(finished(tmp_path, instances=from_pool), from_pool, count=30)
    assert "was trained on 30 of these 30 instances" in one_line(table)


def test_a_pool_is_found_whole_though_one_test_set_misses_some_of_it():
    pool = mecgym.held_out("Paper-v0", "validation", 600, num_users=2)
    assert set(workload_of(lambda rng: pool[rng.integers(600)]).pool()) == set(pool)
    assert workload_of(snapshot).pool() == []


def test_what_was_drawn_for_a_file_and_a_generators_faults_are_in_the_tables_files(tmp_path):
    (tmp_path / "users.csv").write_text("distance_m,data_bits,deadline_s\n50,1000,0.1\n")
    for source in tmp_path / "users.csv", lambda rng: snapshot(np.random.default_rng()):
        with pytest.warns(Note) as given:
            table = evaluate("greedy", source, count=2)
        (said,) = (str(one.message) for one in given)
        assert said in table.notes
        assert said in next(csv.DictReader(io.StringIO(table.to_csv())))["remarks"]


def test_equal_workloads_give_the_same_instances():
    def different():
        ids = [("Paper-v0",), ("Far-v0",), ("Paper-v0", None, {"radius_m": 300})]
        own = [(snapshot,), (from_pool,), (POOL,), (POOL[1:],), (POOL, None, {"kappa": 2e-24})]
        return [workload_of(*arguments) for arguments in ids + own]

    same = [[first == second for first in different()] for second in different()]
    assert same == np.eye(8, dtype=bool).tolist()
    assert workload_of("PaperRanked-v0") == workload_of(mecgym.Scenario()) == workload_of(None)
    assert workload_of("samples:snapshot") == workload_of(snapshot)


def sized(rng, users=3, radius_m=200.0, name="", scales=()):
    assert name in ("", "C:\\data\\it's, here")
    assert scales in ((), (1, 2.5))
    return mecgym.Scenario(num_users=users, radius_m=radius_m).sample(rng)


@pytest.mark.parametrize(
    "options",
    [
        {"users": np.int64(4), "radius_m": np.float32(150.5)},
        {"name": "C:\\data\\it's, here"},
        {"scales": (1, 2.5)},
    ],
)
def test_a_partial_is_stored_by_a_name_that_gives_its_options_back(tmp_path, options):
    run = started(tmp_path, instances=functools.partial(sized, **options))
    name = StoredRun(run).source
    assert "_unnamed_" not in name
    assert find_function(name, "generator", ("rng",)).keywords == options
    assert not StoredRun(resume(run)).unfinished


def test_a_generator_that_changes_its_size_is_named(tmp_path):
    calls = itertools.count()

    def growing(rng, after):
        return mecgym.Scenario(num_users=3 + (next(calls) > after)).sample(rng)

    with pytest.raises(InputError, match=r"growing.* draws instances of several sizes"):
        started(tmp_path / "early", instances=functools.partial(growing, after=500))
    assert not (tmp_path / "early").exists()
    calls = itertools.count()
    with pytest.raises(InputError, match=r"generator growing drew an instance of .*'num_users': 4"):
        resume(started(tmp_path / "late", instances=functools.partial(growing, after=1100)))


@pytest.mark.parametrize("source", ["Paper-v0", snapshot, POOL])
def test_the_env_to_train_in_has_the_power_rule_and_the_constants(source):
    workload = workload_of(source, None, {"fixed_power": True, "cloudlet_hz": 9e8})
    env = gym.make(workload.env_id, **workload.divided("test", None).env_arguments()).unwrapped
    env.reset(seed=0)
    assert (env.scenario.fixed_power, env.instance.cloudlet_hz) == (True, 9e8)


@pytest.mark.parametrize("read", [workload_of, load_instances])
def test_the_notes_on_a_file_name_its_path_whatever_object_holds_that(tmp_path, read):
    path = tmp_path / "users.csv"
    path.write_text("data_bits,deadline_s,distance_m\n1000,0.1,50\n1200,0.1,80\n")
    (entry,) = os.scandir(tmp_path)
    with pytest.warns(Note) as caught:
        read(entry)
    assert str(caught[0].message).startswith(f"{path}: ")


def test_a_sweep_of_a_generators_parameter_keeps_the_overrides():
    _, point = workload_of(snapshot, None, {"cloudlet_hz": 9e8}).at("users", 2)
    (instance,) = point.select("test", 1).instances
    assert (instance.num_users, instance.cloudlet_hz) == (2, 9e8)


def test_a_sweep_of_a_divided_set_changes_each_part():
    divided = workload_of(POOL).divided("test", None)
    _, point = divided.at("cloudlet_hz", 9e8)
    assert {one.cloudlet_hz for one in point.select("test", None).instances} == {9e8}
    assert {one.cloudlet_hz for one in point.context.training} == {9e8}


def test_the_training_draws_of_a_divided_set_leave_out_what_is_held_out():
    divided = workload_of(POOL).divided("test", None)
    held = [divided.select(split, None).instances for split in ("validation", "test")]
    assert set(divided.training_draws()) == set(POOL).difference(*held)
