"""The parts of a user's instances."""

import dataclasses

import pytest
from runs import TINY
from support import one_line

from mecgym import InputError, Note
from mecgym_agents import evaluate, make_dataset, train
from mecgym_agents.policy.splits import split_instances


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    path = tmp_path_factory.mktemp("splits") / "set.npz"
    instances = make_dataset(path, count=20, num_users=3)
    with pytest.warns(Note, match="few to train on"):
        run = train(dataclasses.replace(TINY, instances=path, holdout=0.5), path.parent / "run")
    return path, instances, run


def scored(table):
    return table.local_energy_j.tolist()


def energies(instances):
    return [instance.local_energy_j.sum() for instance in instances]


@pytest.mark.slow
@pytest.mark.parametrize("split", ["validation", "test"])
def test_a_split_is_the_one_that_train_made(trained, split):
    path, instances, run = trained
    usual, runs = (getattr(split_instances(instances, share), split) for share in (0.2, 0.5))
    assert scored(evaluate("joint", path, split=split)) == energies(usual)
    assert scored(evaluate("joint", instances, split=split, holdout=0.5)) == energies(runs)
    for fields in ({}, {"cloudlet_hz": 1e9}):
        table = evaluate(run, path, split=split, **fields)
        assert scored(table) == energies(runs)
        assert "trained on" not in str(table)
    with pytest.raises(InputError, match="divide these instances differently"):
        evaluate(run, path, split=split, holdout=0.2)


def test_a_table_says_when_a_run_meets_what_it_trained_on(trained, cli):
    path, instances, run = trained
    printed = cli("evaluate", "--instances", path, "--policy", run)
    assert "was trained on 10 of these 20 instances" in one_line(printed)
    for policy in (run / "agent.json", f"ppo_search,agent={run}"):
        assert "trained on 10 of" in evaluate(policy, instances, kappa=2e-24).to_json()
    assert "trained on" not in str(evaluate(run, count=3, num_users=3))
