"""The first command on a problem compiles on a second core, and later ones start no process."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import joblib, psutil
from mecgym.core.compiler import lacks_kernels_of
from mecgym_agents.cli.compile_ahead import compiling_ahead
from mecgym_agents.evaluation.workers import Workers
from mecgym_agents.policy.problem import problem_of

def processes(workers, wait=False):
    with compiling_ahead(problem_of("Paper-v0"), ["joint"], workers):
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
