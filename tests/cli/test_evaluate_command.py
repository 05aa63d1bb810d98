"""`mecgym evaluate` takes the id from the runs that it is given."""

import json
import sys
from pathlib import Path

import pytest
from runs import finished
from samples import MINE, OTHER_COMMENT, OTHER_COST, POOL, energy, snapshot
from support import ROOT

from mecgym_agents import evaluate

STORED = ROOT / "tests/formats"
QUICK = ["--count", 2, "--limit", 1000, "--no-references", "--jobs", 1]

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("flag", [[], ["--policies", "greedy"]])
def test_a_run_is_scored_on_its_own_id(cli, flag):
    run = STORED / "bff09fc/dqn-run"
    assert "mecgym/BurstyPerJob-v0" in cli("evaluate", *flag, f"DQN={run}", *QUICK)
    advice = cli.notes.partition("that it trained on, add ")[2].splitlines()[0]
    assert "num_frames=" in cli("evaluate", run, *advice.split(), *QUICK)
    assert "takes only the id" not in cli.notes


def test_runs_on_variants_of_one_id_are_scored_on_that_id(cli):
    runs = STORED / "bff09fc/dqn-run", STORED / "bff09fc/sac-run"
    assert "mecgym/Bursty-v0" in cli("evaluate", *runs, *QUICK)


def test_a_given_id_wins(cli):
    assert "mecgym/Medium-v0" in cli("evaluate", STORED / "v1/run", "--env", "Medium-v0", *QUICK)


def test_runs_on_different_ids_need_one_to_be_named(cli):
    runs = STORED / "v1/online-run", STORED / "v2/online-run"
    error = cli("evaluate", *runs, fails=True)
    assert "mecgym/Bursty-v0 and mecgym/Online-v0" in error
    assert "--env" in error


def test_a_misspelt_folder_is_not_taken_for_a_name(cli):
    assert "'runs/pop': there is no such folder" in cli("evaluate", "runs/pop", fails=True)


def test_as_trained_takes_the_overrides_which_the_note_names(cli):
    overrides = {"radius_m": 1000, "cloudlet_hz": float("inf")}
    finished("run", scenario=overrides)
    flags = "--count=3", "--no-references", "--json=t.json"

    def greedy_j():
        return json.loads(Path("t.json").read_text())["rows"][0]["saving_j"]

    assert "--as-trained" in cli("evaluate", "run", *flags)
    assert "--as-trained" in cli.notes
    assert greedy_j() == evaluate("greedy", count=3)["greedy"].saving_j
    assert "--as-trained" not in cli("evaluate", "run", "--as-trained", *flags) + cli.notes
    assert greedy_j() == evaluate("greedy", count=3, **overrides)["greedy"].saving_j


def test_as_trained_needs_runs_that_agree_and_no_flag_that_contradicts_them(cli):
    finished("near")
    finished("far", scenario={"radius_m": 1000})
    finished("listed", instances=POOL)
    finished("divided", instances=POOL, holdout=0.5)
    for arguments, cause in {
        ("near", "far"): "near and far differ",
        ("listed", "divided"): "listed and divided differ",
        ("far", "--radius-m=5"): "--radius-m cannot be given with --as-trained",
        ("--policy=greedy",): "needs a run folder",
    }.items():
        assert cause in cli("evaluate", *arguments, "--as-trained", fails=True)
    out = cli("evaluate", "divided", "--as-trained", "--split=validation", "--no-references")
    assert "Given instances, validation split: 3 instances" in out


@pytest.mark.parametrize("own", [{"instances": "mine:generate"}, {"objective": "mine:cost"}])
def test_as_trained_runs_no_code_unasked(cli, users_module, own):
    users_module(MINE)
    finished("run", **own)
    del sys.modules["mine"]
    assert "give --import mine" in cli("evaluate", "run", "--as-trained", fails=True)
    assert "mine" not in sys.modules


def test_as_trained_takes_the_generator_and_the_objective(cli):
    finished("run", instances=snapshot, objective=energy)
    cli("evaluate", "run", "--as-trained", "--count=3", "--no-references", "--json=t.json")
    greedy = evaluate("greedy", snapshot, count=3, objective=energy)["greedy"]
    assert json.loads(Path("t.json").read_text())["rows"][0]["objective"] == greedy.objective


def test_as_trained_refuses_an_objective_that_has_changed(cli, users_module):
    users_module(MINE)
    finished("run", objective="mine:cost")
    line = "evaluate", "run", "--as-trained", "--count=2", "--no-references"
    users_module(OTHER_COMMENT)
    assert "another version of the code in mine" in cli(*line)
    users_module(OTHER_COST)
    assert "an edit of mine has changed the objective of run" in cli(*line, fails=True)
