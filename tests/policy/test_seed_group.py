"""A list of policies as the seeds of one method."""

import functools
import shutil

import numpy as np
import pytest
import torch
from runs import finished
from samples import FEW, INSTANCES, POOL, energy, first_legal

import mecgym
from mecgym import InputError
from mecgym_agents import evaluate, load_model, solve, sweep


def shuffled(instance, seed=0, fixed_power=False):
    order = np.random.default_rng(seed).permutation(instance.num_users)
    return mecgym.allocate(instance, order, fixed_power)


SOLVERS = [functools.partial(shuffled, seed=seed) for seed in range(3)]


def test_a_list_of_runs_or_of_their_models_is_the_row_of_their_folder(seeds):
    runs = sorted(seeds.iterdir())
    table = evaluate({"folder": seeds, "runs": runs, "models": tuple(map(load_model, runs))}, **FEW)
    for label in "runs", "models":
        for name in "seeds", "share", "share_low", "lead_high_j":
            assert getattr(table[label], name) == pytest.approx(getattr(table["folder"], name))
        assert table.provenance["weights"][label] == table.provenance["weights"]["folder"]


@pytest.mark.parametrize("fixed_power", [False, True])
def test_solvers_are_seeds_under_the_tables_rule(fixed_power):
    table = evaluate({"GA": SOLVERS}, jobs=2, fixed_power=fixed_power, **FEW)
    alone = [evaluate({"it": one}, fixed_power=fixed_power, **FEW)["it"] for one in SOLVERS]
    row = table["GA"]
    assert (row.seeds, row.apart) == (3, "")
    assert [one["saving_j"].mean() for one in row.seed_outcomes] == [x.saving_j for x in alone]
    assert "lookahead" in table.names
    assert "GA (mean of 3 seeds)" in str(table)


def test_a_sweep_with_an_objective_takes_a_list():
    swept = sweep("num_users", [4, 6], {"GA": SOLVERS}, count=5, objective=energy)
    alone = [evaluate({"it": x}, count=5, num_users=6, objective=energy)["it"] for x in SOLVERS]
    (record,) = [x for x in swept.records() if (x["policy"], x["num_users"]) == ("GA", 6)]
    assert record["seeds"] == 3
    assert record["objective"] == pytest.approx(np.mean([row.objective for row in alone]))


def test_any_kinds_mix_and_a_folder_brings_all_its_seeds(seeds):
    assert evaluate({"all": [seeds, first_legal, "greedy"]}, **FEW)["all"].seeds == 5


def test_runs_that_differ_in_more_than_their_seed_are_remarked_on(seeds, tmp_path):
    other = finished(tmp_path, env="PaperRanked-v0", seed=1, gamma=0.5)
    assert "The runs of both differ in" in str(evaluate({"both": [seeds / "seed-0", other]}, **FEW))


def test_a_later_member_gives_its_split_and_is_checked_for_overlap(seeds, tmp_path):
    run = finished(tmp_path, instances=POOL, holdout=0.5)
    assert evaluate({"both": [seeds / "seed-0", run]}, POOL, split="test").instances == 3
    assert "was trained on 6 of these" in str(evaluate({"both": [seeds / "seed-0", run]}, POOL))


def test_lists_whose_mean_would_mislead_are_refused(seeds, tmp_path):
    copied = shutil.copytree(seeds / "seed-0", tmp_path / "copy")
    for policies, cause in [
        ([], "at least one policy"),
        (["greedy", "greedy"], "are the same seed"),
        ([seeds, copied], "seed.* and .*copy are the same seed"),
        (["greedy", "greedy,fixed_power=true"], "do not play by the same rules"),
        (["Algorithm 1", "greedy"], "do not play by the same rules"),
    ]:
        with pytest.raises(InputError, match=cause):
            evaluate({"it": policies}, **FEW)
    with pytest.raises(InputError, match="only a table or a chart can take them as one"):
        solve(SOLVERS, INSTANCES[0])


def test_seeds_that_are_one_policy_get_a_remark():
    remark = "The 3 seeds of GA have the same score on every instance"
    assert remark in str(evaluate({"GA": [shuffled] * 3}, **FEW))
    assert remark not in str(evaluate({"GA": SOLVERS}, **FEW))


class Network(torch.nn.Module):
    def forward(self, instance, fixed_power=False):
        return shuffled(instance, 0, fixed_power)


def test_a_network_takes_the_tables_rule_and_a_partial_keeps_its_own():
    controls = functools.partial(shuffled, fixed_power=False)
    policies = {"function": shuffled, "network": Network(), "partial": controls}
    table = evaluate(policies, fixed_power=True, **FEW)
    assert (table["network"].saving_j, table["network"].apart) == (table["function"].saving_j, "")
    assert table["partial"].saving_j == evaluate({"it": shuffled}, **FEW)["it"].saving_j
    assert "power control" in table["partial"].apart
