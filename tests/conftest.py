import os
import sys

import pytest

from mecgym.core.cache import cache_folder
from mecgym_agents.cli import main
from mecgym_agents.online import fitting

os.environ["MPLBACKEND"] = "agg"
os.environ["OMP_NUM_THREADS"] = "1"  # The tests run side by side.


@pytest.fixture(scope="session", autouse=True)
def own_result_cache(tmp_path_factory):
    """No test reads a result of an earlier run. Compiled kernels are shared, to save the time."""
    cache, kernels = tmp_path_factory.mktemp("cache"), cache_folder("kernels")
    if kernels:
        (cache / "kernels").symlink_to(kernels)
    os.environ["MECGYM_CACHE_DIR"] = str(cache)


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
