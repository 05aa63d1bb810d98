"""Every argument takes effect, is refused, or is reported as unused.

Each flag of each command is given a value that is not its default, on each kind of input. What the
command then prints, writes or hands on must differ, or it must name the flag in a note or an error.
Solving and training are replaced by a record of what they are asked, which keeps this quick."""

import dataclasses
import importlib
import math
import shutil
import warnings
from pathlib import Path

import gymnasium as gym
import pytest
from support import EXAMPLES

from mecgym import InputError, Note, Scenario, held_out
from mecgym.envs.registry import SPECS
from mecgym.files import ReadOptions, load_instances, save_instances
from mecgym_agents import TrainSettings, as_solver, evaluate, make_dataset, solve, sweep
from mecgym_agents.cli import main
from mecgym_agents.cli.flags import labelled
from mecgym_agents.cli.parsing import flags_of
from mecgym_agents.policy.result_cache import ResultCache
from mecgym_agents.training.creating import create_run

DATA = EXAMPLES / "data"
SOURCES = {
    "drawn": "",
    "gains": "users.csv",
    "positions": "positions.csv --cloudlet-latitude 22.336 --cloudlet-longitude 114.26",
    "json": "instance.json",
    "set": "instances.npz",
    "mat": "channels.mat --variable h --axes frames,users,subcarriers --noise-w 7e-11",
    "npy": "gains.npy --axes frames,users --noise-w 7e-11",
    "trace": "trace.csv --env Online-v0",
}
COMMANDS = {
    "train": ("train --out run", ["drawn", "set"]),
    "evaluate": ("evaluate --policies greedy --count 1", ["drawn", "set"]),
    "solve": ("solve", list(SOURCES)[1:]),
    "sweep": ("sweep --field kappa --values 2e-24 --policies greedy --count 1", ["drawn"]),
    "figures": ("figures --count 1", ["drawn"]),
    "cooperation": ("cooperation --count 1", ["drawn"]),
    "dataset": ("dataset --out x.npz --count 1", ["drawn", "set"]),
    "export": ("export mecgym/x-v0", ["drawn"]),
}
VALUES = {  # A flag that is not here, nor a scenario's or a setting's number, fails the test.
    **{"env": "Unlimited-v0", "config": "scenario.toml", "policies": "local", "policy": "local"},
    **{"out": "y.npz", "resume": "nowhere", "seeds": "3 4", "count": 2, "split": "validation"},
    **{"limit": 5, "json": "t.json", "csv": "t.csv", "plot": "p.png", "index": 7, "seed": 3},
    **{"instances": "users.csv", "mix": "Far-v0", "warm_start": "optimal", "device": "cpu"},
    **{"jobs": 2, "scheduler": "127.0.0.1:1", "agent": "ppo_search", "episodes": 2},
    **{"field": "radius_m", "values": 3e-24, "metric": "share", "holdout": 0.5, "target_kl": 0.1},
    **{"draw_seed": 1, "encoding": "cp1250", "decimal": "comma", "variable": "x", "noise_w": 2},
    **{"cloudlet_latitude": 22.337, "cloudlet_longitude": 114.27, "axes": "users,frames"},
    **{"width": 16, "layers": 3, "heads": 8, "shortlist": 4, "batch_size": 32, "n_envs": 512},
    **{"column": "deadline_s=", "sheet": "one", "date_order": "day-first", "vary": 0.5},
    **{"sites": "positions.csv", "positions": "positions.csv"},
    **{"spread_s": 1, "deadlines": "absolute", "backward_clock": "next-day"},
    **{"delay_cost_j_per_s": 2, "drop_cost_j": 3, "data_bits_sigma": 0.5},
    **{"min_phone_hz": 6e8, "max_phone_hz": 2e9},
    **{"import": "nowhere", "objective": "nowhere:cost", "wrappers": "gymnasium:Wrapper"},
    **{"algo": "ppo", "init": "ppo", "hyperparameters": "tau=0.5", "callbacks": "nowhere:Stop"},
    **{"clip_range_vf": 0.1, "min_distance_m": 199, "shadowing_db": 4, "num_rows": 3},
}
DEFAULTS = [*(problem.scenario_type() for problem in SPECS), TrainSettings()]
OUTPUT_FLAGS = {  # These act after the work. Other tests read what they write.
    "evaluate": ["--json", "--csv", "--latex", "--rows"],
    "solve": ["--json", "--no-json", "--plot"],
    "sweep": ["--out", "--metric", "--lines"],
    "train": ["--count", "--jobs"],
}
XS = held_out("Paper-v0", "validation", 3)
UNUSED = [
    ("holdout", lambda: evaluate("local", XS, holdout=0.5)),
    ("holdout", lambda: evaluate("local", count=1, holdout=0.5)),
    ("env_id", lambda: evaluate("local", count=1, env_id="Far-v0")),
    ("radius_m", lambda: evaluate("local", XS, radius_m=200)),
    ("radius_m", lambda: sweep("radius_m", [9], "local", count=1, radius_m=5)),
    ("limit", lambda: solve("optimal,limit=5", XS[0], limit=6)),
    ("seed", lambda: make_dataset("x.npz", XS, seed=1)),
    ("jobs", lambda: make_dataset("x.npz", count=1, jobs=2)),
    ("solver", lambda: save_instances("x.npz", XS, solver="mine")),
    ("num_users", lambda: gym.make("mecgym/Paper-v0", instances=XS, num_users=5)),
    ("radius_m", lambda: gym.make("mecgym/Paper-v0", instances=DATA / "users.csv", radius_m=5)),
    ("noise_w", lambda: load_instances(DATA / "instance.json", ReadOptions(noise_w=2))),
    ("axes", lambda: load_instances(DATA / "users.csv", ReadOptions(axes="users"))),
    ("holdout", lambda: create_run(TrainSettings(holdout=0.5), "run")),
    ("warm_start_epochs", lambda: create_run(TrainSettings(warm_start_epochs=9), "run")),
    (
        "gamma",
        lambda: create_run(
            TrainSettings(warm_start="optimal", total_timesteps=0, gamma=0.5), "run"
        ),
    ),
]
REFUSED = [
    ("radius_m", lambda: gym.make("mecgym/Paper-v0", instances=XS, radius_m=1000)),
    ("radius_m", lambda: make_dataset("x.npz", XS, radius_m=5)),
    ("count", lambda: make_dataset("x.npz", XS, count=4)),
    ("split", lambda: evaluate("local", XS, split="train")),
    ("normalizer", lambda: as_solver(print, normalizer=object())),
    ("autoreset_mode", lambda: gym.make_vec("mecgym/Paper-v0", autoreset_mode="soon")),
]


class Handed(BaseException):
    """Ends a command where the real work would begin."""


@pytest.fixture
def outcome(tmp_path, monkeypatch, capsys):
    """What a command line comes to, and its notes or its error."""
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def hand_over(*arguments, **keywords):
        raise Handed(arguments, keywords)

    def matches(matches, *rest):
        hand_over(
            [([(c.label, c.cache_key) for c in m.policies], m.instances) for m in matches],
            rest,
            ResultCache()._path is None,
        )

    def stored(folder, settings, sets):
        instances = sets["instances.npz"]
        hand_over(
            folder, dataclasses.replace(settings, scenario={}) if instances else settings, instances
        )

    for target, replacement in {
        "evaluation.evaluate.run_comparisons": matches,
        "evaluation.dataset.save_instances": hand_over,
        "evaluation.figures.draw_figures": hand_over,
        "evaluation.minari_export.export_minari": hand_over,
        "training.creating.write_settings": stored,
        "cli.solve.Command._show": lambda self, _, name, policy, instance, loaded: hand_over(
            name, policy.options, instance, loaded[:2], self.limit
        ),
        # No test reaches for a scheduler that is not its own.
        "evaluation.workers.map_on_cluster": hand_over,
    }.items():
        monkeypatch.setattr(f"mecgym_agents.{target}", replacement)

    def run(line):
        try:
            result = main(line.split())
        except Handed as handed:
            result = repr(handed.args)
        return result, capsys.readouterr().err

    return run


def value_for(name):
    if name in VALUES:
        return VALUES[name]
    usual = next(vars(one)[name] for one in DEFAULTS if name in vars(one))
    return usual * 2 + 1 if isinstance(usual, int) else usual * 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "source"), [(name, source) for name in COMMANDS for source in COMMANDS[name][1]]
)
def test_every_flag_on_every_input(outcome, command, source):
    given = SOURCES[source] and f"{'--instances ' * (command != 'solve')}{SOURCES[source]}"
    line = f"{COMMANDS[command][0]} {given}"
    plain, usual_notes = outcome(line)
    assert isinstance(plain, str), usual_notes
    fields = flags_of(importlib.import_module(f"mecgym_agents.cli.{command}").Command)
    flags = [name for field in fields if not field.is_positional for name in field.names]
    silent = []
    for flag in flags:
        if flag in OUTPUT_FLAGS.get(command, ()) or flag.startswith("--no-"):
            continue
        name, switch = flag[2:].replace("-", "_"), f"--no-{flag[2:]}"
        tries = [flag, switch] if switch in flags else [f"{flag} {value_for(name)}"]
        results = [outcome(f"{line} {words}") for words in tries]
        if all(result == (plain, usual_notes) for result in results):
            silent.append(flag)
    # A text file is read the same in any encoding while it is plain ASCII, and so are whole numbers
    # under either decimal mark. The tests of the readers cover those two.
    assert set(silent) <= ({"--encoding"} if source in ("positions", "trace") else set())


@pytest.mark.parametrize(("name", "call"), UNUSED)
def test_a_function_reports_an_unused_argument(cli, name, call):
    with pytest.warns(Note, match=f"No effect.*{name}"):
        call()


@pytest.mark.parametrize(("name", "call"), REFUSED)
def test_a_function_refuses_an_argument(cli, name, call):
    with pytest.raises(InputError, match=name):
        call()


def test_arguments_that_take_effect_on_given_instances(cli):
    with warnings.catch_warnings(action="error"):
        unlimited = [dataclasses.replace(x, cloudlet_hz=math.inf) for x in XS]
        assert make_dataset("x.npz", XS, count=2, cloudlet_hz=math.inf) == unlimited[:2]
        assert evaluate("joint", XS, cloudlet_hz=math.inf).yardstick_j == (
            evaluate("joint", unlimited).yardstick_j
        )
        users = DATA / "users.csv"
        raw, divided = (load_instances(users, ReadOptions(noise_w=w))[0] for w in (None, 4))
        assert (divided.gain_to_noise == raw.gain_to_noise / 4).all()
        assert evaluate("joint", users, env_id="Unlimited-v0").yardstick_j == (
            evaluate("joint", users, cloudlet_hz=math.inf).yardstick_j
        )
    Path("far.csv").write_text("distance_m\n100\n")
    with pytest.warns(Note):
        usual, noisy = (
            load_instances("far.csv", ReadOptions(noise_w=w))[0]
            for w in (None, 10 * Scenario().noise_w)
        )
    assert noisy.gain_to_noise == pytest.approx(usual.gain_to_noise / 10)


@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_a_label_may_hold_signs_and_commas(seeds):
    assert labelled(f"Ours (w=0.5, b=1)={seeds}") == ("Ours (w=0.5, b=1)", str(seeds))
    assert labelled("w=2=ppo_search,width=2") == ("w=2", "ppo_search,width=2")
    assert labelled(f"ppo_search,agent={seeds}") == (None, f"ppo_search,agent={seeds}")
