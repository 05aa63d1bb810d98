"""An objective that takes the infos, or that returns a mapping."""

import csv
import functools
import io
import itertools
import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from runs import FLAGS, finished, log_of, started
from samples import FEW, INSTANCES, energy, first_legal
from support import one_line

from mecgym import InputError, Note
from mecgym_agents import RunLog, as_solver, as_team, evaluate, plot_curves, resume, sweep
from mecgym_agents.evaluation.rows import Row
from mecgym_agents.evaluation.runner import TAKEN_NAMES

RANKED = "PaperRanked-v0"
ONLINE = {"env_id_or_instances": "Latency-v0", "num_frames": 5, "count": 2}


class Ratio(gym.Wrapper):
    """Takes a ratio that the env never sees. It reuses one dict for all its infos."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = gym.spaces.Box(0, 1, (1,))
        self.info = {"step": 0}

    def reset(self, **arguments):
        self.info["step"] = 0
        return self.env.reset(**arguments)

    def step(self, action):
        observation, _, terminated, truncated, _ = self.env.step(0)
        self.info.update(ratio=float(action[0]), step=self.info["step"] + 1)
        return observation, float(action[0]), terminated, truncated, self.info


def of_ratio(instance, answer, steps):
    ratio = np.mean([info["ratio"] for info in steps]) if steps else math.nan
    return {"loss": 1 - ratio if steps else 1.0, "ratio": ratio, "drop_rate": 0.25}


def last_saving(instance, answer, infos=()):
    return infos[-1]["saving_j"] if infos else -1


def with_drops(instance, answer):
    return {"cost": 7.0, "drop_rate": 0.25, "late": np.True_}


def header_of(text):
    line = next(line for line in text.splitlines() if line.lstrip("| ").startswith("policy"))
    return [cell.strip(" \\") for cell in line.replace("&", "|").strip(" |").split("|")]


def test_it_gets_each_steps_info_as_the_outermost_wrapper_gave_it():
    seen = []

    def objective(instance, answer, infos):
        seen.append([(info["step"], info["ratio"]) for info in infos])
        return 0.0

    rule = as_solver(lambda observation: [0.25], Ratio)
    table = evaluate({"rule": rule}, INSTANCES[:1], env_id=RANKED, objective=objective)
    assert seen[0] == [(1, 0.25), (2, 0.25), (3, 0.25), (4, 0.25)]
    assert seen[1:] == [[]] * (len(seen) - 1)
    assert any(note.endswith("play no episode: greedy and lookahead.") for note in table.notes)


@pytest.mark.parametrize("jobs", [1, 2])
def test_every_policy_that_plays_an_episode_has_infos(seeds, jobs):
    policies = {"rule": first_legal, "seeds": seeds, "solver": "joint", "agent": "ppo"}
    table = evaluate(policies, objective=last_saving, jobs=jobs, **FEW)
    for label in "rule", "seeds":
        assert table[label].objective == pytest.approx(table[label].saving_j)
    assert table["solver"].objective == table["agent"].objective == -1
    assert table["seeds"].saving_j == pytest.approx(evaluate({"x": seeds}, **FEW)["x"].saving_j)


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_team_has_the_infos_of_all_its_agents():
    team = as_team(first_legal)
    table = evaluate(
        team, objective=lambda stream, answer, infos: len((infos or [()])[0]), **ONLINE
    )
    assert table["team"].objective == 4


def weighted(instance, answer, weight):
    return weight


def test_a_third_parameter_that_has_a_value_stays_an_option():
    for objective in (
        f"{__name__}:weighted,weight=3",
        functools.partial(weighted, weight=3),
        lambda instance, answer, weight=3: weight,
        lambda instance, answer, weight=3, *, infos: weight + len(infos),
    ):
        assert evaluate("greedy", objective=objective, **FEW)["greedy"].objective == 3


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_the_users_entries_replace_our_models_columns_in_print_and_in_latex():
    table = evaluate("greedy", objective=with_drops, **ONLINE)
    shown = ["policy", "cost", "vs price", "drop_rate", "late"]
    assert header_of(str(table)) == shown
    assert header_of(table.to_latex()) == [title.replace("_", r"\_") for title in shown]
    assert "| in detail | violations | ms/decision | |--" in one_line(table)
    assert "CPU busy" not in table._repr_html_()
    (record,) = csv.DictReader(io.StringIO(table.to_csv()))
    expected = {"objective": 7, "cost": 7, "drop_rate": 0.25, "late": 1}
    assert {name: float(record[name]) for name in expected} == expected
    assert expected.items() <= json.loads(table.to_json())["rows"][0].items()
    assert float(record["delay_s"]) > 0

    plain = evaluate("greedy", objective=energy, **ONLINE)
    assert header_of(plain.to_latex()) == ["policy", "energy", "vs price"]
    assert "dropped" not in str(plain)


def test_a_skipped_row_has_as_many_cells_as_the_header():
    def objective(instance, answer):
        return {"objective": 1 / math.isfinite(instance.cloudlet_hz), "two": 2}

    table = evaluate(["greedy", "Algorithm 1"], objective=objective, **FEW)
    assert "| Algorithm 1 | skipped | | |" in one_line(table)
    assert "Algorithm 1" not in table.to_latex()


def test_an_entry_is_a_metric_of_a_sweep(cli):
    rules = {"rule": as_solver(lambda observation: [0.25], Ratio)}
    swept = sweep("num_users", [4, 6], rules, RANKED, count=3, objective=of_ratio)
    axes = swept.plot("ratio", ["rule"]).axes[0]
    assert (axes.get_ylabel(), list(axes.lines[0].get_ydata())) == ("ratio", [0.25, 0.25])
    assert {"ratio_low", "ratio_high", "loss"} <= swept.records()[0].keys()
    flags = ["sweep", "--field=num_users", "--values", 4, "--policies=greedy", "--count=2"]
    flags += [f"--objective={__name__}:with_drops"]
    cli(*flags, "--metric=cost")
    (record,) = csv.DictReader(Path("figures/cost_vs_num_users.csv").read_text().splitlines())
    assert record["cost"] == "7.0"
    assert "late" in cli(*flags, "--metric=lost", fails=True)


def test_a_run_is_validated_through_its_infos_and_its_entries_have_curves(tmp_path):
    run = finished(tmp_path, env=RANKED, wrappers=[Ratio], objective=of_ratio, learning_rate=0.03)
    log = log_of(run)
    ratios = [float(row["ratio"]) for row in log]
    assert ratios[-1] > ratios[0]
    assert [float(row["validation"]) for row in log] == pytest.approx(1 - np.array(ratios))
    assert float(log[-1]["loss"]) == float(log[-1]["objective"]) != float(log[-1]["train/loss"])
    assert list(plot_curves(run, "ratio").axes[0].lines[0].get_ydata()) == ratios
    table = evaluate({"it": run}, split="validation", count=8, objective=of_ratio)
    assert table["it"].ratio == pytest.approx(ratios[-1])
    assert "very same objective" not in str(table)


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_curve_never_mixes_an_entry_with_our_measure_of_its_name(tmp_path):
    for name, objective in {"mine": with_drops, "ours": None}.items():
        few = {"num_frames": 5, "validation_instances": 2}
        RunLog(tmp_path / name, "Latency-v0", objective=objective, **few).validate(0, "greedy")
    with pytest.warns(Note, match="ours is not drawn"):
        figure = plot_curves({name: tmp_path / name for name in ("ours", "mine")}, "drop_rate")
    assert {line.get_ydata()[0] for line in figure.axes[0].lines} == {0.25}


def test_an_objective_that_is_blind_to_the_wrapper_is_pointed_out(tmp_path):
    run = started(tmp_path / "blind", env=RANKED, wrappers=[Ratio], objective=energy)
    with pytest.warns(Note, match="the objective may not see what the wrapper decides"):
        resume(run)
    assert "Every validation of it gave the very same" in str(evaluate({"it": run}, count=2))
    constant = functools.partial(weighted, weight=1)
    resume(started(tmp_path / "unwrapped", env=RANKED, objective=constant))


@pytest.mark.slow
def test_the_mean_of_seeds_shows_the_entries(cli):
    flags = [f"--env={RANKED}", f"--wrappers={__name__}:Ratio", f"--objective={__name__}:of_ratio"]
    out = cli(
        "train", *FLAGS, *flags, "--total-timesteps=128", "--count=2", "--seeds", 0, 1, "--jobs=1"
    )
    assert "saving (J)" not in out
    assert "| ratio |" in " ".join(out.split("Mean of 2 seeds")[1].split())


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (lambda instance, answer: {}, "a mapping whose first entry is one, but gave dict"),
        (lambda instance, answer: {"a": math.nan}, "must return one finite number"),
        (lambda instance, answer: {"a": 1, "b": "x"}, "entry b of objective .* but is str"),
        (lambda instance, answer: {"a": 1, "b": math.inf}, "entry b of objective .* but is inf"),
        (lambda instance, answer: {"a": 1, 2: 1}, "keys of objective .* must be texts"),
        (lambda instance, answer: {"a": 1, "share": 1}, "has an entry share, and mecgym's"),
        (lambda instance, answer: {"a": 1, "a_low": 1}, "has an entry a_low"),
        (lambda instance, answer, infos: {"a": 1} if infos else 1, "always return the same"),
        (lambda instance, answer, infos: infos[-1]["saving_j"], "infos is empty here"),
        (lambda instance, answer, infos, more: 1, "missing a required argument: 'more'"),
    ],
)
def test_a_bad_value_is_refused(objective, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(first_legal, objective=objective, **FEW)


def test_no_entry_can_take_the_place_of_a_column_that_is_no_measure(tmp_path):
    (record,) = sweep("num_users", [4], "greedy", count=2, objective=energy).records()
    log = RunLog(tmp_path, objective=energy, validation_instances=2)
    log.validate(0, "greedy")
    names = {*record, *log_of(tmp_path)[0], *vars(Row("")), *vars(Row)}
    names -= {"num_users", "validation/Paper-v0", "energy_j", "cost_j"}
    names = {name for name in names if not any(x in name for x in ("_low", "_high", "__"))}
    assert names <= TAKEN_NAMES


def test_the_later_entries_may_come_in_any_order():
    orders = itertools.cycle(["ab", "ba"])

    def cost(instance, answer):
        return {"cost": 0.0} | {key: {"a": 1, "b": 2}[key] for key in next(orders)}

    row = evaluate("local", count=4, objective=cost)["local"]
    assert (row.a, row.b) == (1, 2)
