"""Claiming and writing a run's folder."""

import json
from pathlib import Path

import pytest
from runs import FLAGS, TINY, log_of, weights
from support import ROOT

from mecgym import InputError, Note
from mecgym_agents import TrainSettings, resume, train
from mecgym_agents.training.creating import create_run


@pytest.mark.slow
def test_a_run_without_its_checkpoint_is_not_started_again(cli):
    run = train(TINY, "run")
    (run / "checkpoint.safetensors").unlink()
    before = weights(run), log_of(run)
    assert "has no checkpoint.safetensors" in cli("train", "--resume", run, fails=True)
    with pytest.raises(InputError, match="would replace"):
        resume(run)
    assert (weights(run), log_of(run)) == before


@pytest.mark.slow
def test_files_that_cannot_be_replaced_do_not_end_training(cli, monkeypatch):
    replace = Path.replace

    def refuse_open_files(self, target):
        if Path(target).suffix in (".csv", ".png"):
            raise PermissionError(13, "in use")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", refuse_open_files)
    flags = ["--total-timesteps=256", "--checkpoint-seconds=0", "--count=3"]
    assert "| ppo " in cli("train", *FLAGS, *flags, "--out", "run")
    assert all(name in cli.notes for name in ("log.csv", "learning_curve.png", "scores.csv"))
    with pytest.warns(Note, match="Going on"):
        resume("run")
    monkeypatch.setattr(Path, "replace", replace)
    assert len(log_of(resume("run"))) == 3


def test_a_run_without_algo_is_written_as_releases_read_it(tmp_path):
    record = json.loads((create_run(TrainSettings(), tmp_path) / "settings.json").read_text())
    released = json.loads((ROOT / "tests/formats/7156326/snapshot-run/settings.json").read_text())
    assert record["format_version"] == 1
    assert list(record["settings"]) == list(released["settings"])
