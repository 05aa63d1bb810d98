"""Replacing a file that another program holds."""

import threading
from pathlib import Path

import pytest
from support import ON_WINDOWS

from mecgym import InputError
from mecgym.core import atomic
from mecgym.core.atomic import write_atomically


@pytest.fixture
def held_for(tmp_path, monkeypatch):
    """A file that Windows refuses to replace until so many seconds of waiting have passed."""
    (tmp_path / "file").write_text("old")
    replace = Path.replace
    waited_s = []

    def hold(seconds):
        def refuse_while_held(self, target):
            if sum(waited_s) < seconds:
                raise PermissionError(13, "Access is denied")
            return replace(self, target)

        monkeypatch.setattr(Path, "replace", refuse_while_held)
        monkeypatch.setattr(atomic.time, "sleep", waited_s.append)
        return tmp_path / "file"

    return hold


def test_a_file_that_is_held_for_a_moment_is_replaced(held_for):
    path = held_for(2)
    write_atomically(path, "new")
    assert [file.read_text() for file in path.parent.iterdir()] == ["new"]


def test_a_file_that_stays_open_is_kept_and_the_error_says_why(held_for):
    path = held_for(10)
    with pytest.raises(InputError, match="Access is denied; close it if another program"):
        write_atomically(path, "new")
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.skipif(not ON_WINDOWS, reason="Only Windows refuses to replace an open file.")
def test_a_file_that_is_really_open_is_replaced_once_it_is_closed(tmp_path):
    path = tmp_path / "file"
    with path.open("w") as reader:
        threading.Timer(0.2, reader.close).start()
        write_atomically(path, "new")
    assert path.read_text() == "new"
