"""How compiled code is cached and interrupted."""

import _thread
import functools
import importlib
import inspect
import operator
import os
import pkgutil
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from numba.extending import is_jitted
from support import ROOT, interrupted_after, needs_posix, python

import mecgym
import mecgym_agents
from mecgym import Scenario
from mecgym.core import waiting
from mecgym.core.cache import modules_behind
from mecgym.core.compiler import IS_FAST
from mecgym.core.compiler.fast import entry_point
from mecgym.core.compiler.kernel_cache import _folder
from mecgym.snapshot.episode import begin
from mecgym.snapshot.kernels.rules import write_powers
from mecgym_agents import solve
from mecgym_agents.snapshot.reference import exhaustive
from mecgym_agents.snapshot.reference.cpu_schedule import SUBSET, UPLOADED_JOB, best_subset

PROBE = """
import mecgym
from mecgym.snapshot.kernels.draw import draw
gain = mecgym.Scenario(1, 1).sample(0).gain_to_noise[0, 0]
print(gain, sum(draw.stats.cache_hits.values()), mecgym.__file__)
"""


@pytest.fixture
def probe(tmp_path):
    """Draws a gain with a copy of the package. Returns it, and whether the cache was used."""
    shutil.copytree(
        ROOT / "mecgym", tmp_path / "mecgym", ignore=shutil.ignore_patterns("__pycache__")
    )

    def run(cache, before=""):
        variables = os.environ | {"MECGYM_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
        gain, hits, source = python(before + PROBE, cwd=tmp_path, env=variables).split(maxsplit=2)
        assert Path(source).is_relative_to(tmp_path)
        return float(gain), hits != "0"

    return run


@pytest.mark.slow
@pytest.mark.parametrize("compiler", ["fast", "public"])
def test_an_edit_to_a_callee_in_another_file_is_never_stale(tmp_path, probe, compiler, monkeypatch):
    monkeypatch.setenv("MECGYM_COMPILER", compiler)
    gain, _ = probe(tmp_path / "cache")
    assert probe(tmp_path / "cache") == (gain, True)
    callee = tmp_path / "mecgym/physics/elementary.py"
    callee.write_text(
        callee.read_text().replace(
            "return np.int32(exponent)", "return 0 * np.int32(exponent) - 1 + 0"
        )
    )
    edited, cached = probe(tmp_path / "cache")
    assert (edited != gain, cached) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize("compiler", ["fast", "public"])
def test_with_no_writable_cache_nothing_is_written(tmp_path, probe, compiler, monkeypatch):
    monkeypatch.setenv("MECGYM_COMPILER", compiler)
    (tmp_path / "file").touch()
    before = set(tmp_path.rglob("*"))
    assert probe(tmp_path / "file/cache") == (Scenario(1, 1).sample(0).gain_to_noise[0, 0], False)
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.slow
def test_a_damaged_cache_file_is_a_miss(tmp_path, probe):
    gain, _ = probe(tmp_path / "cache")
    files = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    for path in files:
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content if ".draw-" in path.name else content[:100])
    assert probe(tmp_path / "cache") == (gain, False)
    assert probe(tmp_path / "cache") == (gain, True)


@pytest.mark.slow
@needs_posix("limit on the size of a process's files")
def test_a_full_disk_is_a_miss(tmp_path, probe):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert probe(tmp_path / "cache", full)[0] == Scenario(1, 1).sample(0).gain_to_noise[0, 0]
    assert not any(path.is_file() for path in (tmp_path / "cache").rglob("*"))


@pytest.mark.slow
def test_a_callee_gets_no_machine_code_of_its_own_and_is_translated_once(tmp_path, probe):
    probe(tmp_path / "cache")
    for path in (tmp_path / "cache").rglob("*.draw-*"):
        path.unlink()
    check = """
import atexit, os
from mecgym.core.compiler.fast import Callee
from mecgym.physics.elementary import log
Callee._translate = None
atexit.register(lambda: log.overloads and os._exit(1))
"""
    assert probe(tmp_path / "cache", check) == (Scenario(1, 1).sample(0).gain_to_noise[0, 0], False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("numba.__version__ = '0.99.0'", "has not been tried with numba 0.99.0"),
        ("del numba.core.caching.NullCache", "NullCache"),
        ("del numba.core.compiler.Flags.no_cpython_wrapper", "no_cpython_wrapper"),
    ],
)
def test_another_numba_gets_the_public_interface_and_one_note(change, reason):
    code = f"""
import warnings, numba, numba.core.caching
{change}
with warnings.catch_warnings(record=True) as notes:
    warnings.simplefilter("always")
    from mecgym.core.compiler import IS_FAST
    import mecgym.env
print(IS_FAST, len(notes), notes[0].message)
"""
    printed = python(code)
    assert printed.startswith("False 1 mecgym's fast compiler")
    assert reason in printed


def test_the_pinned_numba_gets_the_fast_compiler():
    assert IS_FAST


def test_only_a_slow_block_is_announced_and_only_once(monkeypatch, caplog):
    with waiting.announced("quick"):
        pass
    monkeypatch.setattr(waiting, "_PATIENCE_S", 0.0)
    for _ in range(2):
        with waiting.announced("slow"):
            time.sleep(0.3)
    assert caplog.messages == ["slow"]


def test_each_cpu_has_a_cache_of_its_own():
    assert _folder(("x86", "zen4", "+avx")) != _folder(("x86", "zen4", "-avx"))


def test_kernels_are_imported_in_the_form_that_the_cache_key_follows():
    """The key follows top-level `from module import name` lines, so callees must come by those."""
    checked = 0
    for package in (mecgym, mecgym_agents):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            module = importlib.import_module(found.name)
            for kernel in filter(is_jitted, vars(module).values()):
                home = kernel.py_func.__module__
                for used in inspect.getclosurevars(kernel.py_func).globals.values():
                    source = used.py_func.__module__ if is_jitted(used) else ""
                    source = used.__name__ if inspect.ismodule(used) else source
                    if source.startswith("mecgym"):
                        assert source in modules_behind(home), (kernel, source)
                        checked += 1
    assert checked > 100


@pytest.mark.slow
def test_without_the_compiler_episodes_and_algorithms_give_the_same():
    code = """
import math, gymnasium as gym, mecgym
from mecgym_agents import make_policy, solve
for fields in ({}, {"radius_m": 3000, "cloudlet_hz": 2e9}, {"cloudlet_hz": math.inf}):
    env = gym.make("mecgym/Paper-v0", **fields)
    policy, (observation, _), ended = make_policy("greedy", env), env.reset(seed=2), False
    while not ended:
        observation, reward, ended, _, _ = env.step(policy(observation))
        print(f"{reward:.9f} {observation['users'].sum():.4f}")
    for name in ("per_resource", "joint", "optimal"):
        instance = env.unwrapped.instance
        print(f"{mecgym.audit(instance, solve(name, instance)).saving_j:.9f}")
"""
    plain = python(code, env=os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONWARNINGS": "error"})
    assert plain == python(code)


@pytest.mark.parametrize(
    ("name", "scenario", "options"),
    [
        ("lookahead", Scenario(2000, 1000, cloudlet_hz=1e11), {}),
        ("optimal", Scenario(50, 32, cloudlet_hz=3e9), {"limit": None}),
    ],
)
def test_a_signal_stops_a_long_solve_from_inside_its_kernel(name, scenario, options):
    solve(name, Scenario().sample(0))
    instance = scenario.sample(0)
    with interrupted_after(0.3):
        solve(name, instance, **options)


@pytest.fixture
def usual_ctrl_c():
    """A test runner's worker may ignore SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_exhaustive_is_stopped_in_each_of_its_long_loops(usual_ctrl_c):
    """A signal is also handled once a kernel has returned, so see that these never got that far."""
    state = begin(Scenario(1, 21).sample(0))
    table = np.zeros((1, 2**21), UPLOADED_JOB)
    jobs, subsets = np.ones(22, UPLOADED_JOB), np.zeros(2**22, SUBSET)
    paying, few = np.ones((15, 2**7), UPLOADED_JOB), np.zeros(2**7, SUBSET)
    paying["deadline_s"] = 100
    paying["saving_j"][-1, -1] = 7  # What the last assignment of all would leave in `few`.
    powers_w = np.ones(21)
    for kernel, arguments, reached_the_end in (
        (exhaustive._tabulate_uploads, (state, table), lambda: table["deadline_s"][0, -1]),
        (best_subset, (jobs, 22, subsets), lambda: subsets["time_s"][-1]),
        (exhaustive._best_assignment, (paying, 7, few), lambda: few["saving_j"][1] == 7),
        (write_powers, (state, powers_w), lambda: powers_w[-1] == 0),
    ):
        # No Python code runs between these two calls, so the signal waits for the kernel.
        calls = (
            _thread.interrupt_main,
            functools.partial(entry_point(kernel, arguments), *arguments),
        )
        with pytest.raises(KeyboardInterrupt):
            list(map(operator.call, calls))
            time.sleep(1)  # If the kernel has not seen the signal, it is raised by now.
        assert bool(reached_the_end()) == (kernel is write_powers)  # That one never checks.
