import contextlib
import importlib
import os
import re
import shutil
import sys
import warnings

import pytest

from mecgym import Note
from mecgym.core.cache import cache_folder
from mecgym_agents.cli import main
from mecgym_agents.online import fitting

os.environ["COLUMNS"] = "100"  # Printed tables follow the width of the terminal.
os.environ["MPLBACKEND"] = "agg"
os.environ["OMP_NUM_THREADS"] = "1"  # The tests run side by side.
os.environ["CUDA_VISIBLE_DEVICES"] = "-1"  # No test may depend on whether a GPU is there.


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A test must give the notes that its marks name. Any other warning is an error."""
    patterns = [
        mark.args[0]
        for mark in item.iter_markers("notes")
        if any(word in item.name for word in mark.kwargs.get("only", [""]))
    ]
    if not patterns:
        return (yield)
    with warnings.catch_warnings(record=True) as given:
        for pattern in patterns:
            warnings.filterwarnings("always", f".*{pattern}", Note)
        result = yield
    for pattern in patterns:
        assert any(re.search(pattern, str(one.message)) for one in given), f"no note of {pattern}"
    return result


@pytest.fixture(scope="session", autouse=True)
def own_result_cache(tmp_path_factory):
    """No test reads a result of an earlier run. Compiled kernels are shared, to save the time."""
    cache, kernels = tmp_path_factory.mktemp("cache"), cache_folder("kernels")
    if kernels:
        with contextlib.suppress(OSError):  # On Windows a link needs a privilege.
            (cache / "kernels").symlink_to(kernels)
        if not (cache / "kernels").exists():
            with contextlib.suppress(shutil.Error):  # Another process may be writing there.
                shutil.copytree(kernels, cache / "kernels")
    os.environ["MECGYM_CACHE_DIR"] = str(cache)
    os.environ["MINARI_DATASETS_PATH"] = str(cache / "minari")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder. Returns its output, or its one line of error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, fails=False):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert status == (2 if fails else 0), err
        if fails:
            assert err.startswith("mecgym: error: ")
            assert err.count("\n") == 1
            return err
        run.notes = err
        return out

    return run


@pytest.fixture
def few_streams_to_fit_on(monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_STREAMS", 3)
    fitting._drawn.cache_clear()
    yield
    fitting._drawn.cache_clear()


@pytest.fixture(autouse=True)
def forget_registered_policies():
    yield
    for name in ("snapshot", "online"):
        if module := sys.modules.get(f"mecgym_agents.{name}.problem"):
            module.PROBLEM.registered.clear()


@pytest.fixture(scope="session")
def seeds(tmp_path_factory):
    """Three seeds of stock PPO, which no test may change."""
    from runs import SMALL  # These load torch.

    from mecgym_agents import TrainSettings, train

    folder = tmp_path_factory.mktemp("seeds")
    for seed in range(3):
        settings = TrainSettings("PaperRanked-v0", seed=seed, total_timesteps=256, **SMALL)
        train(settings, folder / f"seed-{seed}")
    return folder


@pytest.fixture
def users_module(tmp_path, monkeypatch):
    """Writes mine.py into an empty working folder, and imports it anew as a new process would."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(text):
        (tmp_path / "mine.py").write_text(text)
        sys.modules.pop("mine", None)
        importlib.invalidate_caches()
        return importlib.import_module("mine")

    yield write
    sys.modules.pop("mine", None)
