"""`mecgym evaluate` takes the id from the runs that it is given."""

import pytest
from support import ROOT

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
