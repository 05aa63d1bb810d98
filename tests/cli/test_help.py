"""What the commands say about their own flags."""

import importlib
import re

import pytest
from support import ROOT

import mecgym
from mecgym_agents import TrainSettings
from mecgym_agents.cli import COMMANDS
from mecgym_agents.cli.parsing import flags_of


def default_of(flag, text):
    return re.search(rf"  {flag} .*?Default: (\S+)\.(?: |$)", re.sub(r"\s*\n {28}|\n", " ", text))[
        1
    ]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_short_and_the_long_one_explains_every_flag(cli, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    short = cli(command, "--help")
    assert len(short.splitlines()) <= 100
    assert "None" not in short
    flags = flags_of(importlib.import_module(f"mecgym_agents.cli.{command}").Command)
    full = cli(command, "--help-all")
    for flag in flags:
        assert re.search(rf"^  {flag.names[0]}\b.*(  |\n {{28}})\S", full, re.MULTILINE), flag.names


@pytest.mark.parametrize(
    ("env_id", "algo"),
    [("Paper-v0", None), ("Bursty-v0", None), ("FarRanked-v0", None), ("FarRanked-v0", "dqn")],
)
def test_its_defaults_are_those_that_a_run_gets(cli, env_id, algo):
    text = cli("train", "--help-all", "--env", env_id, *(["--algo", algo] if algo else []))
    settings = TrainSettings(env_id, algo=algo)
    for name in "total_timesteps", "learning_rate", "gamma", "batch_size", "validations":
        assert float(default_of(f"--{name.replace('_', '-')}", text)) == getattr(settings, name)
    assert float(default_of("--radius-m", text)) == mecgym.scenario_of(env_id).radius_m


@pytest.mark.parametrize(
    ("given", "hint"),
    [
        ("--sead", " (did you mean '--seed'?)"),
        ("--timesteps", " (did you mean '--total-timesteps'?)"),
        ("--users", " (did you mean '--num-users'?)"),
        ("--steps", " (did you mean '--total-timesteps'?)"),
        ("--limit", ""),
    ],
)
def test_an_unknown_flag_gets_the_nearest_name_alone(cli, given, hint):
    error = cli("train", given, 3, fails=True)
    assert error == f"mecgym: error: unknown flag '{given}'{hint}; see mecgym train --help\n"


def test_the_version_to_cite_is_the_packages(cli):
    cited = re.search(r"^version: (.*)$", (ROOT / "CITATION.cff").read_text("utf-8"), re.MULTILINE)
    assert cli("--version").strip() == cited[1] == mecgym.__version__
