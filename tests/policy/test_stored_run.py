"""Reading run folders, and folders of seeds."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from runs import finished, started
from samples import MINE, OTHER_COMMENT, OTHER_COST, OTHER_GENERATOR, POOL, from_pool
from support import ROOT, one_line

from mecgym import InputError, Note, held_out
from mecgym_agents import evaluate, plot_curves, resume, solve
from mecgym_agents.policy.stored_run import Reference, StoredRun, Validation, seeds_in
from mecgym_agents.training.tasks import main_task

pytestmark = pytest.mark.usefixtures("few_streams_to_fit_on")


def test_runs_of_different_methods_are_no_seeds(seeds, tmp_path):
    mixed = shutil.copytree(seeds, tmp_path / "mixed")
    stored = mixed / "seed-2/settings.json"
    stored.write_text(stored.read_text().replace('"gamma": 1.0', '"gamma": 0.9'))
    for use in (evaluate, plot_curves):
        with pytest.raises(InputError, match="differ in gamma"):
            use(mixed)


def edit(path, change):
    record = json.loads(Path(path).read_text())
    change(record)
    Path(path).write_text(json.dumps(record))


@pytest.fixture
def copied(seeds, tmp_path):
    return Path(shutil.copytree(seeds, tmp_path / "seeds"))


READERS = {
    "evaluate": lambda run: evaluate(run, count=2),
    "solve": lambda run: solve(run, POOL[0]),
    "curves": plot_curves,
    "resume": resume,
    "init": lambda run: started(run.parent / "next", env="PaperRanked-v0", init=run),
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_a_later_version_is_refused_everywhere(copied, read):
    edit(copied / "seed-0/settings.json", lambda record: record.update(format_version=99))
    with pytest.raises(InputError, match=r"settings\.json.*99"):
        read(copied / "seed-0")
    assert not (copied / "next").exists()


def test_another_programs_settings_do_not_make_a_run(copied, tmp_path):
    for name in "agent.json", "agent.safetensors":
        shutil.copy(copied / "seed-0" / name, tmp_path)
    (tmp_path / "settings.json").write_text('{"theme": "dark"}')
    assert solve(tmp_path, POOL[0]) == solve(copied / "seed-0", POOL[0])


@pytest.mark.parametrize("renumbered", [False, True])
def test_a_copied_seed_is_refused(copied, renumbered):
    shutil.copytree(copied / "seed-0", copied / "seed-9")
    if renumbered:
        edit(copied / "seed-9/settings.json", lambda record: record["settings"].update(seed=9))
    for read in READERS["evaluate"], plot_curves:
        with pytest.raises(InputError, match=r"seed-0 and .*seed-9 are the same seed"):
            read(copied)


def test_a_seed_that_has_not_started_says_so(tmp_path):
    folder = started(tmp_path, (0, 1))
    resume(folder / "seed-0")
    with pytest.raises(InputError, match=r"seed-1 has not started its training; .*--resume"):
        evaluate(folder, count=2)


@pytest.mark.parametrize("edited", [OTHER_COST, OTHER_GENERATOR, OTHER_COMMENT])
def test_seeds_from_before_and_after_an_edit(users_module, edited):
    users_module(MINE)
    folder = started("seeds", (0, 1), instances="mine:generate", objective="mine:cost")
    resume(folder / "seed-0")
    users_module(edited)
    resume(folder / "seed-1")
    if edited is OTHER_COMMENT:
        assert "another version of the code in mine" in str(evaluate(folder, count=2))
        with pytest.warns(Note, match="different versions of your code"):
            plot_curves(folder)
    else:
        del sys.modules["mine"]
        with pytest.raises(InputError, match="code was edited between them"):
            evaluate(folder, count=2)


def test_seeds_of_a_rewritten_file_or_initial_agent_are_no_seeds(tmp_path):
    for seed in 0, 1:
        started(tmp_path / f"sets/seed-{seed}", seed=seed, instances=POOL[seed:])
        own = finished(tmp_path / str(seed), seed=seed)
        shutil.copytree(own, tmp_path / "first", dirs_exist_ok=True)
        started(tmp_path / f"agents/seed-{seed}", seed=seed, init=tmp_path / "first")
    for name, cause in ("sets", "their instances"), ("agents", "their initial agents"):
        with pytest.raises(InputError, match=f"differ in {cause}"):
            seeds_in(tmp_path / name)


@pytest.mark.parametrize(("instances", "met"), [(POOL, 10), (from_pool, 12)])
def test_a_run_inherits_what_its_initial_agent_trained_on(tmp_path, instances, met):
    first = finished(tmp_path / "first", instances=instances)
    second = finished(tmp_path / "second", init=first)
    shutil.rmtree(first)
    third = finished(tmp_path / "third", init=second / "agent.json")
    shutil.rmtree(second)
    assert f"was trained on {met} of these 12 instances" in one_line(evaluate(third, POOL))
    assert "trained on" not in str(evaluate(third, held_out("Paper-v0", count=3)))


def test_a_run_of_an_earlier_release_finds_its_initial_run_while_that_is_unchanged(tmp_path):
    first = finished(tmp_path / "first", instances=POOL)
    second = finished(tmp_path / "second", init=first)
    for name in "settings.json", "instances.npz":
        (second / "init" / name).unlink()
    assert StoredRun(second).trained_on == [StoredRun(first).split.train]
    shutil.rmtree(first)
    finished(first, instances=POOL, seed=1)
    assert StoredRun(second).trained_on == []


def test_a_run_is_read_without_running_its_code(users_module):
    users_module(MINE)
    run = StoredRun(finished("run", instances="mine:generate", objective="mine:cost"))
    del sys.modules["mine"]
    assert (run.trained_on, run.unfinished, run.edited_modules()) == ([], False, [])
    for name in "workload", "objective":
        with pytest.raises(InputError, match="--import mine"):
            getattr(run, name)
    assert "mine" not in sys.modules


@pytest.mark.parametrize(
    "damage",
    [{"references": {}}, {"references": {"greedy": 1}}, {"code_sha256": []}, {"format_version": 2}],
)
def test_a_damaged_record_is_named(copied, damage):
    edit(copied / "seed-0/validation.json", lambda record: record.update(damage))
    with pytest.raises(InputError, match=r"validation\.json"):
        plot_curves(copied / "seed-0")


def test_different_algorithms_are_named_before_the_settings_that_follow_from_them(tmp_path):
    for seed, algo in enumerate(["ppo", "a2c"]):
        started(tmp_path / f"seed-{seed}", env="PaperRanked-v0", algo=algo, n_steps=8 + 4 * seed)
    with pytest.raises(InputError, match="differ in algo"):
        seeds_in(tmp_path)


def test_objectives_differ_only_where_a_rival_gave_the_same_answers():
    def record(**rivals):
        keys = "saving", "objective"
        means = {
            name: Reference(name, dict(zip(keys, x, strict=True))) for name, x in rivals.items()
        }
        return Validation("", "cost", means, {})

    first = record(greedy=(1, 5), price=(2, 4))
    assert first.difference(record(price=(2.1, 3.9), greedy=(1, 5 + 1e-9))) is None
    assert first.difference(record(price=(2, 3.9), greedy=(1, 5))) == "objective"


@pytest.mark.slow
def test_a_record_of_version_1_agrees_with_one_that_is_made_now():
    run = StoredRun(ROOT / "tests/formats/v1/validation")
    now = main_task(run).record()
    assert run.validation.difference(now) is None
    assert run.validation.references["joint"].means == pytest.approx(now.references["joint"].means)


def test_the_steps_of_a_warm_start_do_not_count_as_those_of_training(tmp_path):
    run = started(tmp_path, warm_start="optimal", warm_start_timesteps=256)
    (run / "log.csv").write_text("timesteps,phase\n384,ppo\n")
    assert StoredRun(run).unfinished
    (run / "log.csv").write_text("timesteps,phase\n512,ppo\n")
    assert not StoredRun(run).unfinished
