"""The scores that end a run."""

import csv
import hashlib
import json
from pathlib import Path

import pytest
from runs import FLAGS, finished, weights
from samples import snapshot

from mecgym_agents import evaluate

TRAIN = "train", *FLAGS, "--total-timesteps=256", "--count=4"


def rows_of(path):
    with Path(path).open() as file:
        return {row["policy"]: row for row in csv.DictReader(file)}


def test_a_generator_runs_table_has_its_overrides(cli):
    cli(*TRAIN, "--instances=samples:snapshot", "--cloudlet-hz=1e8", "--out=run")
    scored = float(rows_of("run/scores.csv")["greedy"]["saving_j"])
    assert scored == evaluate("greedy", snapshot, count=4, cloudlet_hz=1e8)["greedy"].saving_j
    assert scored < evaluate("greedy", snapshot, count=4)["greedy"].saving_j


@pytest.mark.parametrize("seeds", [[], ["--seeds", 0, 1]])
def test_each_runs_files_have_the_digest_of_its_own_weights(cli, seeds):
    out = cli(*TRAIN, "--out=run", *seeds)
    for run in ["run/seed-0", "run/seed-1"] if seeds else ["run"]:
        digest = hashlib.sha256(weights(run)).hexdigest()
        assert rows_of(f"{run}/scores.csv")["ppo"]["weights_sha256"] == digest
        provenance = json.loads(Path(run, "scores.json").read_text())["provenance"]
        assert provenance["weights"] == {"ppo": [digest]}
    assert ("train five or more" in out) == bool(seeds)


def test_seeds_that_all_kept_the_initial_agent_are_not_shown_as_seeds(cli):
    out = cli(*TRAIN, "--init=ppo", "--seeds", 0, 1, 2, "--out=run")
    assert "Mean of" not in out
    assert "ppo kept its initial agent" in out
    summary = json.loads(Path("run/seeds.json").read_text())
    assert (summary["seeds"], summary["kept_initial_agent"]) == (1, 3)


def test_resuming_takes_no_mean_of_different_methods(cli):
    finished("mixed/seed-0")
    finished("mixed/seed-1", seed=1, ent_coef=0.5)
    assert "differ in ent_coef" in cli("train", "--resume=mixed", "--count=2", fails=True)
    assert not Path("mixed/seeds.json").exists()


def test_the_command_that_ends_a_report_scores_the_same_problem(cli):
    out = cli(*TRAIN, "--instances=samples:snapshot", "--seeds", 0, 1, "--out=run")
    assert "run:\n  mecgym evaluate run --as-trained --import samples\n" in out


def test_a_runs_table_is_scored_by_its_objective(cli):
    cli(*TRAIN, "--objective=samples:energy", "--out=run")
    provenance = json.loads(Path("run/scores.json").read_text())["provenance"]
    assert provenance["objective"] == "energy"
