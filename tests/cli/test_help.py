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
    kind = importlib.import_module(f"mecgym_agents.cli.{command}").Command
    flags = [
        flag for flag in flags_of(kind) if flag.field.name not in vars(kind).get("REFUSED", ())
    ]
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


@pytest.mark.parametrize(
    ("command", "refused", "offered"),
    [
        ("figures", ["--jobs-per-s", "--num-cloudlets", "--num-users"], "--cycles-per-bit"),
        ("cooperation", ["--num-users", "--fixed-power"], "--jobs-per-s"),
        ("tradeoff", ["--num-users", "--fixed-power"], "--jobs-per-s"),
    ],
)
def test_a_command_offers_only_the_flags_of_its_problem(cli, command, refused, offered):
    for flag in ("--help", "--help-all"):
        usable, others = cli(command, flag).replace(",", " ").split("and are refused:")
        assert offered in usable.split()
        assert not set(refused) & set(usable.split())
        assert set(refused) <= set(others.split())
    for flag in refused:
        value = [] if flag == "--fixed-power" else [2]
        assert flag[2:].replace("-", "_") in cli(command, flag, *value, fails=True)
