"""Claiming and writing a run's folder."""

import contextlib
import itertools
import json
import os
from pathlib import Path

import portalocker
import pytest
from runs import FLAGS, TINY, log_of, weights
from support import ROOT, needs_posix

from mecgym import InputError, Note
from mecgym.core import atomic
from mecgym_agents import TrainSettings, resume, train
from mecgym_agents.training.creating import create_run
from mecgym_agents.training.folder import sole_writer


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
    monkeypatch.setattr(atomic, "_PAUSES_S", ())
    flags = ["--total-timesteps=256", "--checkpoint-seconds=0", "--count=3"]
    assert "| ppo " in cli("train", *FLAGS, *flags, "--out", "run")
    assert all(name in cli.notes for name in ("log.csv", "learning_curve.png", "scores.csv"))
    with pytest.warns(Note, match="Going on"):
        resume("run")
    monkeypatch.setattr(Path, "replace", replace)
    assert len(log_of(resume("run"))) == 3


def locks_out_others(folder):
    with (folder / ".lock").open("ab") as file:
        try:
            portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.AlreadyLocked:
            return True
    return False


@pytest.mark.slow
def test_the_command_keeps_its_lock_between_training_and_scoring(cli, monkeypatch):
    locked = []

    @contextlib.contextmanager
    def until_training_ends(*_):
        yield
        locked.append(locks_out_others(Path("run")))

    monkeypatch.setattr("mecgym_agents.cli.train.compiling_ahead", until_training_ends)
    cli("train", *FLAGS, "--total-timesteps=256", "--count=3", "--out", "run")
    assert locked == [True]
    assert not Path("run/.lock").exists()


def test_a_folder_is_locked_on_a_drive_whose_inode_numbers_keep_changing(tmp_path, monkeypatch):
    looks = itertools.count()

    def never_the_same(*_):
        assert next(looks) < 100
        return False

    monkeypatch.setattr(os.path, "samestat", never_the_same)
    with sole_writer(tmp_path):
        assert locks_out_others(tmp_path)
    assert list(tmp_path.iterdir()) == []


@needs_posix("way to remove a file that is open")
def test_a_lock_file_that_its_last_holder_removes_is_made_anew(tmp_path, monkeypatch):
    lock = portalocker.lock

    def remove_it_first(file, flags):
        (tmp_path / ".lock").unlink()
        monkeypatch.setattr(portalocker, "lock", lock)
        lock(file, flags)

    monkeypatch.setattr(portalocker, "lock", remove_it_first)
    with sole_writer(tmp_path):
        assert locks_out_others(tmp_path)


def test_a_run_without_algo_is_written_as_releases_read_it(tmp_path):
    record = json.loads((create_run(TrainSettings(), tmp_path) / "settings.json").read_text())
    released = json.loads((ROOT / "tests/formats/7156326/snapshot-run/settings.json").read_text())
    assert record["format_version"] == 1
    assert list(record["settings"]) == list(released["settings"])
