"""Advice is pasted into this machine's own shell."""

import json
import subprocess
import sys

import pytest
from runs import FLAGS
from support import ON_WINDOWS

from mecgym.core.quoting import is_quotable, quoted

IN_EVERY_SHELL = [
    "size",
    "Task size",
    "it's",
    "a&b",
    "size (kB)",
    "CPU %",
    "a;b",
    "<1>|^",
    "*",
    "é",
]
IN_NOT_EVERY_SHELL = ["$HOME", "%PATH%", "a`b`", 'say "a"', "a\\", "a!", "a\nb"]


def pasted(words):
    """The arguments that a program gets from sh, or on Windows from cmd.exe."""
    program = '-c "import json, sys; print(json.dumps(sys.argv[1:]))"'
    command = " ".join([quoted(sys.executable), program, *map(quoted, words)])
    return json.loads(subprocess.run(command, shell=True, capture_output=True, check=True).stdout)


def test_words_reach_the_program_as_they_are(tmp_path):
    words = [*IN_EVERY_SHELL, str(tmp_path / "my runs" / "1"), str(tmp_path / "a$b")]
    words += [] if ON_WINDOWS else IN_NOT_EVERY_SHELL
    assert pasted(words) == words


@pytest.mark.parametrize("word", IN_EVERY_SHELL)
def test_only_double_quotes_are_used(word):
    assert is_quotable(word)
    assert quoted(word) == (word if word.isalpha() else f'"{word}"')


@pytest.mark.parametrize("word", IN_NOT_EVERY_SHELL)
def test_what_a_shell_would_change_between_double_quotes_is_known(word):
    assert not is_quotable(word)


def test_advice_quotes_a_folder_whose_name_has_a_space(cli, tmp_path):
    (tmp_path / "my run").mkdir()
    (tmp_path / "my run/file").touch()
    assert '--resume "my run"' in cli("train", *FLAGS, "--out", "my run", fails=True)
