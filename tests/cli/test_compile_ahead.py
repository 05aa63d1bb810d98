"""The first command on a problem compiles on a second core, and later ones start no process."""

import contextlib
import json
import os
import subprocess
import sys

import pytest
from runs import FLAGS

from mecgym_agents.cli import compile_ahead
from mecgym_agents.evaluation import runner

PROGRAM = """
import joblib, psutil
from mecgym.core.compiler import lacks_kernels_of
from mecgym_agents.cli.compile_ahead import WorkAhead, compiling_ahead
from mecgym_agents.evaluation.workers import Workers

def processes(workers, wait=False):
    with compiling_ahead(WorkAhead("Paper-v0", ["joint"]), workers):
        children = psutil.Process().children()
        if wait:
            psutil.wait_procs(children)
    assert not psutil.Process().children()
    return len(children)

joblib.cpu_count = lambda: 2
print(processes(Workers(1)), processes(Workers()), lacks_kernels_of("mecgym_agents.snapshot"))
print(processes(Workers(), wait=True), lacks_kernels_of("mecgym_agents.snapshot"))
print(processes(Workers()), lacks_kernels_of("mecgym_agents.online"))
"""


@pytest.mark.slow
def test_a_cold_cache_is_filled_by_a_process_that_ends_with_the_command(tmp_path):
    variables = os.environ | {"MECGYM_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], env=variables, text=True)
    assert output.splitlines() == ["0 1 True", "1 False", "0 True"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--fixed-power", "--num-users", 5, "--cloudlet-hz", "inf"],
        ["--env", "PaperRanked-v0"],
        ["--env", "OnlinePerJob-v0", "--num-frames", 20, "--num-rows", 3],
    ],
)
@pytest.mark.usefixtures("few_streams_to_fit_on")
def test_the_work_ahead_of_a_run_leaves_its_table_only_the_agent_to_score(cli, monkeypatch, flags):
    scored, solve = set(), runner._solve

    def recording(policy, instances):
        scored.update([policy.label] if len(instances) == 3 else [])
        return solve(policy, instances)

    @contextlib.contextmanager
    def here(work, workers):
        compile_ahead._do(compile_ahead.WorkAhead(*json.loads(json.dumps(work))))
        monkeypatch.setattr(runner, "_solve", recording)
        yield

    monkeypatch.setenv("MECGYM_CACHE_DIR", "cache")
    monkeypatch.setattr("mecgym_agents.cli.train.compiling_ahead", here)
    cli("train", *FLAGS, "--total-timesteps", 256, "--count", 3, "--out", "run", *flags)
    (label,) = scored
    assert label.endswith("(this run)")
