"""How compiled code is cached and interrupted."""

import importlib
import inspect
import os
import pkgutil
import shutil
import signal
from pathlib import Path

import pytest
from numba.extending import is_jitted
from support import ROOT, python

import mecgym
import mecgym_agents
from mecgym import Scenario
from mecgym_agents import solve

PROBE = """
import mecgym
from mecgym.kernels.draw import draw
gain = mecgym.Scenario(1, 1).sample(0).gain_to_noise[0, 0]
print(gain, sum(draw.stats.cache_hits.values()), mecgym.__file__)
"""


@pytest.fixture
def probe(tmp_path):
    """Draws a gain with a copy of the package. Returns it, and whether the cache was used."""
    shutil.copytree(
        ROOT / "mecgym", tmp_path / "mecgym", ignore=shutil.ignore_patterns("__pycache__")
    )

    def run(cache):
        variables = os.environ | {"MECGYM_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
        gain, hits, source = python(PROBE, cwd=tmp_path, env=variables).split(maxsplit=2)
        assert Path(source).is_relative_to(tmp_path)
        return float(gain), hits != "0"

    return run


def test_an_edit_to_a_callee_in_another_file_is_never_stale(tmp_path, probe):
    gain, _ = probe(tmp_path / "cache")
    assert probe(tmp_path / "cache") == (gain, True)
    callee = tmp_path / "mecgym/kernels/elementary.py"
    callee.write_text(
        callee.read_text().replace(
            "return np.int32(exponent)", "return 0 * np.int32(exponent) - 1 + 0"
        )
    )
    edited, cached = probe(tmp_path / "cache")
    assert (edited != gain, cached) == (True, False)


def test_with_no_writable_cache_nothing_is_written(tmp_path, probe):
    (tmp_path / "file").touch()
    before = set(tmp_path.rglob("*"))
    assert probe(tmp_path / "file/cache") == (Scenario(1, 1).sample(0).gain_to_noise[0, 0], False)
    assert set(tmp_path.rglob("*")) == before


def test_kernels_call_only_what_their_cache_key_covers():
    checked = 0
    for package in (mecgym, mecgym_agents):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            module = importlib.import_module(found.name)
            for kernel in filter(is_jitted, vars(module).values()):
                function = kernel.py_func
                allowed = ("mecgym.kernels", function.__module__.rpartition(".")[0])
                for callee in filter(is_jitted, inspect.getclosurevars(function).globals.values()):
                    assert callee.py_func.__module__.rpartition(".")[0] in allowed, function
                    checked += 1
    assert checked > 100


@pytest.mark.parametrize(
    ("name", "scenario", "options"),
    [
        ("lookahead", Scenario(2000, 1000, cloudlet_hz=1e11), {}),
        ("optimal", Scenario(50, 32, cloudlet_hz=3e9), {"limit": None}),
        ("exhaustive", Scenario(15, 6), {}),
    ],
)
def test_a_signal_stops_a_long_solve_from_inside_its_kernel(name, scenario, options):
    solve(name, Scenario().sample(0))
    instance = scenario.sample(0)
    usual = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.3)
        with pytest.raises(KeyboardInterrupt):
            solve(name, instance, **options)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)


def test_the_world_imports_neither_agents_nor_torch():
    code = """
import pkgutil, sys, mecgym
for module in pkgutil.walk_packages(mecgym.__path__, "mecgym."):
    __import__(module.name)
print({"torch", "mecgym_agents"} & set(sys.modules))
"""
    assert python(code) == "set()"
