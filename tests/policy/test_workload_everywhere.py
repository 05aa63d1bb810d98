"""Every kind of source at every entry point, checked against instances that are drawn here."""

import csv
import dataclasses
import hashlib
import json
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import own_workloads as own
import pytest
from runs import log_of

import mecgym
from mecgym import files
from mecgym_agents import TrainSettings, evaluate, make_dataset, plot_curves, resume, solve, sweep
from mecgym_agents.online import policies
from mecgym_agents.training.creating import create_run

KINDS = ("id", "function", "name", "file", "list")
WRITTEN = ("id", "name", "file")
OVERRIDES = {"plain": {}, "overridden": {"kappa": 3e-24}}
OBJECTIVES = {"saving": None, "objective": "own_workloads:cost"}
TINY = {"total_timesteps": 32, "n_envs": 2, "n_steps": 8, "batch_size": 16, "n_epochs": 1}
TINY |= {"validation_instances": 3, "validations": 1}
COUNT = 3

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(few to train on|its reward is still|ppo is MaskablePPO):mecgym.Note"
)


def numbers(*spawn_key):
    key = [zlib.crc32(one.encode()) if isinstance(one, str) else one for one in spawn_key]
    return np.random.default_rng(np.random.SeedSequence(160806128, spawn_key=key))


def drawn(sample, rng, count):
    return [sample(rng) for _ in range(count)]


class Case(NamedTuple):
    """A source as a user gives it, and the instances that it must lead to."""

    kind: str
    overrides: dict
    objective: str | None

    @property
    def given(self):
        return drawn(own.snapshot, np.random.default_rng(5), 30)

    @property
    def source(self):
        files.save_instances("set.npz", self.given)
        sources = "Far-v0", own.snapshot, "own_workloads:snapshot", "set.npz", self.given
        return sources[KINDS.index(self.kind)]

    @property
    def is_given(self):
        return self.kind in ("file", "list")

    @property
    def keywords(self):
        """The source for an entry point that takes ids and other sources apart."""
        return {"instances": self.source} if self.kind != "id" else {}

    @property
    def flags(self):
        flags = ["--env" if self.kind == "id" else "--instances", self.source]
        return flags + [f"--{name}={value}" for name, value in self.overrides.items()]

    @property
    def scoring(self):
        return ["--objective", self.objective] if self.objective else []

    def changed(self, instances):
        return [dataclasses.replace(one, **self.overrides) for one in instances]

    def part(self, split, count=COUNT):
        if self.kind == "id":
            sample = mecgym.scenario_of("Far-v0", **self.overrides).sample
            return drawn(sample, numbers("mecgym/Far-v0", split), count)
        if not self.is_given:
            return self.changed(drawn(own.snapshot, numbers("generator", split), count))
        shuffled = sorted(self.changed(self.given), key=lambda one: one.fingerprint())
        parts = {"validation": shuffled[:3], "test": shuffled[3:6], "train": shuffled[6:]}
        return parts[split][:count]

    def check(self, provenance, instances, split, env=None):
        sources = None, "snapshot", "snapshot", "set.npz", "Given instances"
        envs = "mecgym/Far-v0", "mecgym/Paper-v0", "mecgym/Paper-v0", env, env
        digest = hashlib.sha256("".join(one.fingerprint() for one in instances).encode())
        expected = {
            "env": envs[KINDS.index(self.kind)],
            "overrides": self.overrides,
            "source": sources[KINDS.index(self.kind)],
            "split": split,
            "count": len(instances),
            "instances_sha256": digest.hexdigest(),
            "objective": self.objective and "cost",
        }
        assert {name: provenance[name] for name in expected} == expected

    def level(self, instances):
        """What a curve's line for greedy must show."""
        answers = [(one, solve("greedy", one)) for one in instances]
        if self.objective:
            return np.mean([own.cost(*pair) for pair in answers])
        return np.mean([mecgym.audit(*pair).saving_j for pair in answers])


def cases(kinds, objectives=OBJECTIVES):
    each = {
        f"{kind}-{changes}-{cost}": Case(kind, OVERRIDES[changes], OBJECTIVES[cost])
        for kind in kinds
        for changes in OVERRIDES
        for cost in objectives
    }
    return pytest.mark.parametrize("case", each.values(), ids=each)


@pytest.fixture(autouse=True)
def empty_folder_and_record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own.MET.clear()


def read_json(path):
    with Path(path).open() as file:
        return json.load(file)


def read_csv(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def check_validation(run, case):
    row = log_of(run)[-1]
    local_j = np.mean([one.local_energy_j.sum() for one in case.part("validation")])
    assert float(row["energy_j"]) + float(row["saving_j"]) == pytest.approx(local_j)


@cases(KINDS)
@pytest.mark.parametrize("split", [None, "test", "validation"])
def test_evaluate(case, split):
    options = {"count": COUNT, "split": split, "objective": case.objective} | case.overrides
    table = evaluate([own.recorded, own.Fitted], case.source, limit=10_000, **options)
    whole = case.is_given and split is None
    instances = case.changed(case.given[:COUNT]) if whole else case.part(split or "test")
    assert own.MET[-COUNT:] == instances
    case.check(table.provenance, instances, None if whole else split or "test")
    fit_on = own.MET[-COUNT - 1]
    if case.kind == "id":
        assert fit_on == mecgym.scenario_of("Far-v0", **case.overrides)
    elif whole:
        assert fit_on is None
    else:
        assert list(fit_on) == case.part("train" if case.is_given else "fit", 32)


@cases(WRITTEN)
def test_evaluate_command(case, cli):
    flags = ["--count", COUNT, "--split", "test", "--json", "t.json", "--no-references"]
    cli("evaluate", "--policy", "own_workloads:recorded", *flags, *case.flags, *case.scoring)
    assert case.part("test") == own.MET
    case.check(read_json("t.json")["provenance"], own.MET, "test")


def at_each_speed(case, instances):
    return [dataclasses.replace(one, cloudlet_hz=hz) for hz in (2e8, 9e8) for one in instances]


@cases(KINDS)
def test_sweep(case):
    options = {"count": COUNT, "split": "test", "objective": case.objective} | case.overrides
    where = case.keywords or {"env_id": case.source}
    result = sweep("cloudlet_hz", [2e8, 9e8], own.recorded, limit=10_000, **where, **options)
    assert at_each_speed(case, case.part("test")) == own.MET
    at_last = case._replace(overrides=case.overrides | {"cloudlet_hz": 9e8})
    at_last.check(result.tables[1].provenance, own.MET[COUNT:], "test")


@cases(WRITTEN)
def test_sweep_command(case, cli):
    flags = ["--field", "cloudlet_hz", "--values", 2e8, 9e8, "--count", COUNT, "--split", "test"]
    policy = "own_workloads:recorded"
    cli("sweep", "--policy", policy, "--out", "s", *flags, *case.flags, *case.scoring)
    assert at_each_speed(case, case.part("test")) == own.MET
    record = read_csv("s.csv")[-1]
    record |= {"count": COUNT, "overrides": json.loads(record["overrides"])}
    record |= {"objective": record["objective_name"]}
    at_last = case._replace(overrides=case.overrides | {"cloudlet_hz": 9e8})
    at_last.check({key: record[key] or None for key in record}, own.MET[COUNT:], "test")


@cases(KINDS)
def test_train_resume_and_curves(case):
    where = case.keywords or {"env": case.source}
    method = {"wrappers": [own.Recorder], "objective": case.objective}
    run = create_run(TrainSettings(scenario=case.overrides, **where, **method, **TINY), "run")
    with pytest.raises(KeyboardInterrupt):
        resume(run, should_stop=lambda: True)
    own.MET.clear()
    resume(run)
    assert len(set(own.MET)) > 3
    kappa = case.part("test")[0].kappa
    users = case.part("test")[0].num_users
    assert {(one.kappa, one.num_users) for one in own.MET} == {(kappa, users)}
    assert not set(own.MET) & {*case.part("test", 100), *case.part("validation", 100)}
    if case.is_given:
        assert set(own.MET) <= set(case.part("train", 24))
    check_validation(run, case)
    metric = "objective" if case.objective else "saving"
    level = plot_curves(run, metric, ["greedy"]).axes[0].lines[-1].get_ydata()[0]
    assert level == pytest.approx(case.level(case.part("validation")))


@cases(WRITTEN)
def test_train_resume_curves_and_as_trained_commands(case, cli):
    flags = [f"--{name}={value}" for name, value in TINY.items()]
    cli("train", "--out", "run", "--count", COUNT, *flags, *case.flags, *case.scoring)
    check_validation("run", case)
    case.check(
        read_json("run/scores.json")["provenance"], case.part("test"), "test", "mecgym/Paper-v0"
    )
    cli("train", "--resume", "run", "--count", 2)
    case.check(
        read_json("run/scores.json")["provenance"], case.part("test", 2), "test", "mecgym/Paper-v0"
    )
    metric = "objective" if case.objective else "saving"
    cli("curves", "run", "--metric", metric, "--references", "greedy", "--out", "c")
    level = read_csv("c.csv")[-1]["objective" if case.objective else "saving_j"]
    assert float(level) == pytest.approx(case.level(case.part("validation")))
    cli("evaluate", "run", "--as-trained", "--count", COUNT, "--no-references", "--json", "t.json")
    case.check(read_json("t.json")["provenance"], case.part("test"), "test", "mecgym/Paper-v0")


def in_a_dataset(case):
    if case.is_given:
        return case.changed(case.given[:COUNT])
    sample = mecgym.scenario_of("Far-v0").sample if case.kind == "id" else own.snapshot
    return case.changed(drawn(sample, numbers(1), COUNT))


@cases(KINDS, ["saving"])
def test_dataset(case):
    made = make_dataset("made.npz", case.source, count=COUNT, policy=own.recorded, **case.overrides)
    assert made == own.MET == files.load_instances("made.npz") == in_a_dataset(case)


@cases(WRITTEN, ["saving"])
def test_dataset_command(case, cli):
    cli("dataset", "--out", "made.npz", "--count", COUNT, *case.flags)
    assert files.load_instances("made.npz") == in_a_dataset(case)


@pytest.mark.parametrize("kind", [*KINDS, "scenario"])
def test_fit_on(kind, few_streams_to_fit_on, monkeypatch):
    given = drawn(own.stream, np.random.default_rng(5), 3)
    files.save_instances("set.npz", given)
    shuffled = [given[index] for index in np.random.default_rng(0).permutation(3)]
    generated = drawn(own.stream, numbers("generator", "fit"), 3)
    source, streams = {
        "id": ("Bursty-v0", drawn(mecgym.scenario_of("Bursty-v0").sample, numbers(0), 3)),
        "scenario": (own.SHORT, drawn(own.stream, numbers(0), 3)),
        "function": (own.stream, generated),
        "name": ("own_workloads:stream", generated),
        "file": ("set.npz", shuffled),
        "list": (given, shuffled),
    }[kind]

    def fit(rule, streams):
        own.MET.extend(streams)
        return rule.DEFAULTS

    monkeypatch.setattr("mecgym_agents.online.fitting.fit", fit)
    assert policies.Price(source).trained_on == (
        () if kind in ("id", "scenario") else tuple(streams)
    )
    assert streams == own.MET


def test_every_entry_point_finds_the_problem_of_streams(few_streams_to_fit_on):
    files.save_instances("set.npz", drawn(own.stream, np.random.default_rng(5), 3))
    for source in own.stream, "own_workloads:stream", "set.npz":
        assert TrainSettings(instances=source).env == "mecgym/Online-v0"
        result = sweep("kappa", [1e-24], "local", instances=source, count=2, limit=1000)
        assert result.tables[0].noun == "stream"
