import csv
import io
import json
import shutil
import sys
from pathlib import Path

import minari
import numpy as np
import pytest
from pytest import approx
from samples import TWO_PHONES, mean_j
from support import EXAMPLES, python

from mecgym import Allocation, Scenario, audit, held_out
from mecgym.files import load_instances, read_answers, save_instance
from mecgym_agents import evaluate, solve
from mecgym_agents.cli import COMMANDS, main


def no_such_file():
    """How this system says so."""
    with pytest.raises(FileNotFoundError) as missing:
        (EXAMPLES / "missing.csv").stat()
    return missing.value.strerror


DATA = EXAMPLES / "data"
WHOLE = "given the whole stream"


@pytest.mark.slow
def test_help_loads_neither_torch_nor_numba():
    code = f"""
import sys
from mecgym_agents.cli import main
print([main([*command.split(), "--help"]) for command in {["", *COMMANDS]}])
print({{"torch", "numba"}} & set(sys.modules))
"""
    assert python(code).splitlines()[-2:] == [str([0] * (len(COMMANDS) + 1)), "set()"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("trian", "did you mean 'train'"),
        ("train --radius 5", "did you mean '--radius-m'"),
        ("train --radius-m nan", "radius_m must be"),
        ("train --num-users -1", "num_users must be"),
        ("train --seed one", "--seed"),
        ("train --env Paper", "allowed: mecgym/Paper-v0"),
        ("train --batch-size 4095", "minibatch of one"),
        ("train --batch-size 1", "batch_size must be"),
        ("train --device abacus", "device 'abacus'"),
        ("train --mix Far-v0,radius=5", "did you mean 'radius_m'"),
        ("train --seeds 1 1", "seeds must all differ"),
        ("train --resume nowhere", "nowhere"),
        ("train --resume . --seed 1", "--seed cannot change"),
        ("evaluate --policy gredy", "did you mean 'greedy'"),
        ("evaluate --policy greedy,joint", "with spaces"),
        ("evaluate --policy ppo_search,width=0", "width must be"),
        ("evaluate --num-users 5000", "the limit is 2,000"),
        ("evaluate --json .", "not a regular file"),
        ("solve", "PATH"),
        ("solve missing.csv", f"missing.csv: {no_such_file()}"),
        ("sweep --field radius_m --values -5", "radius_m must be"),
        ("dataset --out set.txt", "must end in .npz"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(cli, command, message):
    assert message in cli(*command.split(), fails=True)
    assert list(Path().iterdir()) == []


def test_solve_prints_an_allocation_that_audits(cli):
    result = json.loads(cli("solve", DATA / "instance.json", "--policy", "joint", "--json"))
    allocation = Allocation(*(result[name] for name in ("owner", "power_w", "order")))
    report = audit(load_instances(DATA / "instance.json")[0], allocation)
    assert result["saving_j"] == report.saving_j == pytest.approx(1.6184428174136969)
    assert result["bound_j"] == pytest.approx(2.803604919095461)
    assert "1.1852 J (42.27%) below the proven optimum" in cli(
        "solve", DATA / "instance.json", "--policy", "joint"
    )


def test_solve_says_what_was_drawn(cli):
    out = cli("solve", DATA / "gains.npy", "--axes", "frames,users", "--noise-w", 7e-11, "--json")
    assert len(out.splitlines()) == 3
    assert "Note: deadline_s is not in the file" in cli.notes


def test_names_stay_text(cli):
    names = ["=SUM(A1)", "$x_{$", "[bold]a[/b]", ":smile:", "\x1b[2Jb"]
    Path("x.csv").write_text("name,gain_1,gain_2\n" + "".join(f"{name},50,60\n" for name in names))
    out = cli("solve", "x.csv", "--plot", "x.png")
    assert all(name in out for name in [*names[:4], r"\x1b[2Jb"])
    assert Path("x.png").read_bytes().startswith(b"\x89PNG")


def test_evaluate_takes_a_config_flags_and_a_module(cli, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    Path("mine.py").write_text("def first(seen):\n    return seen['action_mask'].argmax()\n")
    flags = "--policy mine:first --num-subcarriers 2 --count 5 --json t.json --csv t.csv"
    assert "| mine:first" in cli("evaluate", "--config", DATA / "scenario.toml", *flags.split())
    expected = evaluate(
        "joint", count=5, num_users=12, num_subcarriers=2, radius_m=400, cloudlet_hz=9e8
    )
    assert json.loads(Path("t.json").read_text())["rows"][3]["share"] == expected["joint"].share
    assert len(Path("t.csv").read_text().splitlines()) == 12


def test_dataset_then_evaluate(cli):
    cli(
        "dataset",
        "--out",
        "set.npz",
        "--count",
        7,
        "--seed",
        3,
        "--num-users",
        4,
        "--policy",
        "joint",
    )
    instances = load_instances("set.npz")
    assert instances[0] == Scenario(4).sample(3)
    assert read_answers("set.npz") == [solve("joint", instance) for instance in instances]
    assert "set.npz: 7 instances" in cli("evaluate", "--instances", "set.npz", "--policy", "joint")


def test_an_output_never_replaces_the_input(cli):
    shutil.copy(DATA / "users.csv", "users.csv")
    assert "also the input" in cli(
        "evaluate", "--instances", "users.csv", "--csv", "users.csv", fails=True
    )


@pytest.mark.slow
def test_sweep_and_figures(cli):
    cli("sweep", "--field=cloudlet_hz", "--values", 4e8, 8e8, "--count=3", "--metric=share")
    cli("figures", "--count", 2)
    stems = ["energy_vs_radius", "energy_vs_users", "offloaded_vs_users", "saving_vs_cloudlet"]
    expected = {
        f"{s}.{kind}" for s in [*stems, "share_vs_cloudlet_hz"] for kind in ("csv", "pdf", "png")
    }
    assert {path.name for path in Path("figures").iterdir()} == expected
    with Path("figures/energy_vs_radius.csv").open() as file:
        rows = {(row["radius_m"], row["policy"]): row for row in csv.DictReader(file)}
    for policy in (
        "local",
        "Algorithm 1",
        "Opt-I",
        "per_resource",
        "joint",
        "exhaustive",
        "optimal",
        "ppo",
    ):
        table = evaluate(policy, count=2, num_users=4, radius_m=600)
        assert float(rows["600.0", policy]["saving_j"]) == table[policy].saving_j


@pytest.mark.usefixtures("few_streams_to_fit_on")
@pytest.mark.parametrize(
    ("policy", "mark"), [("hindsight", "knowing the future"), ("samples:peek", WHOLE)]
)
def test_the_commands_say_who_knew_the_future(cli, monkeypatch, policy, mark):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path.cwd()))
    flags = ["--env=Bursty-v0", "--num-frames=4", f"--policy={policy}"]
    cli("dataset", *flags, "--count=1", "--out=s.npz")
    assert mark in cli.notes
    assert mark in str(np.load("s.npz")["solver"])
    assert mark in cli("solve", "s.npz", flags[2]).splitlines()[0]
    assert mark in json.loads(cli("solve", "s.npz", flags[2], "--json"))["policy"]
    cli("export", "mecgym/x-v0", *flags, "--episodes=1")
    assert mark in cli.notes
    assert mark in minari.load_dataset("mecgym/x-v0").storage.metadata["algorithm_name"]
    assert mark not in cli("solve", "s.npz", "--policy=greedy") + cli.notes


def test_the_commands_take_the_flag_or_a_config_file(cli):
    save_instance("two.json", TWO_PHONES)
    Path("rule.toml").write_text("fixed_power = true\n")
    for flags, expected in (
        ([], 2),
        (["--fixed-power"], 1),
        (["--fixed-power", "--policy", "lookahead"], 1),
        (["--fixed-power", "--policy", "Algorithm 3"], 1),
        (["--config", "rule.toml"], 1),
        (["--config", "rule.toml", "--no-fixed-power"], 2),
    ):
        answer = json.loads(cli("solve", "two.json", "--json", *flags))
        assert len(answer["order"]) == expected, flags
        assert not cli.notes
    assert "which has power control" in cli("solve", "--fixed-power", "two.json")
    assert "vs Algorithm 3" in cli("evaluate", "--instances", "two.json", "--fixed-power")
    cli("sweep", "--field", "num_users", "--values", 4, "--count", 2, "--fixed-power", "--out", "s")
    with Path("s.csv").open() as file:
        rows = {row["policy"]: float(row["saving_j"]) for row in csv.DictReader(file)}
    instances = held_out("Paper-v0", count=2, num_users=4)
    assert rows["ppo"] == approx(mean_j("ppo", instances, fixed_power=True))


@pytest.mark.parametrize("code_page", ["cp1252", "cp932", "utf-8"])
def test_json_on_standard_output_is_json_under_any_code_page(code_page, monkeypatch):
    out = io.TextIOWrapper(io.BytesIO(), code_page)
    monkeypatch.setattr(sys, "stdout", out)
    assert main(["solve", str(DATA / "instance.json"), "--policy", "joint", "--json"]) == 0
    assert json.loads(out.buffer.getvalue().decode("utf-8"))["names"] == ["camera", "café till"]
