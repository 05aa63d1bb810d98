"""Compiling on a second core, in the first command that uses a problem.

A command compiles each policy when it comes to it. Meanwhile another process compiles those that
the command needs last, and leaves them in the kernel cache. No result depends on that process.
"""

import contextlib
import subprocess
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from mecgym import RefusedError, scenario_of
from mecgym.core.compiler import lacks_kernels_of

from ..evaluation.workers import Workers
from ..policy.build import build_policy
from ..policy.problem import Problem, problem_of


@contextlib.contextmanager
def compiling_ahead(
    problem: Problem[Any, Any], names: Sequence[str], workers: Workers
) -> Iterator[None]:
    """Compile these shipped policies meanwhile, if the cache is cold and a core can be spared."""
    package = type(problem).__module__.rpartition(".")[0]
    if not (workers.automatic and lacks_kernels_of(package) and _has_second_core()):
        yield
        return
    command = [sys.executable, "-P", "-m", __name__, problem.spec.default_id, *names]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()


def _has_second_core() -> bool:
    import joblib  # A short command with a warm cache never needs it.

    return bool(joblib.cpu_count() > 1)


def _compile(env_id: str, *names: str) -> None:
    instance = problem_of(env_id).warm_up(scenario_of(env_id).sample(0))
    for name in names:
        with contextlib.suppress(RefusedError):
            build_policy(name, instance).solve_all([instance])


if __name__ == "__main__":
    _compile(*sys.argv[1:])
