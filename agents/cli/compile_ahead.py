"""Working ahead on a second core, in the first command that uses a problem.

A command compiles each policy when it comes to it. Meanwhile another process compiles the agent,
which takes longest, and then what the command needs last. During training it also scores the
references of the final table. It leaves all that in the caches, and no result depends on it.
"""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mecgym import RefusedError, scenario_of

from ..evaluation.workers import Workers, serve
from ..policy.build import build_policy
from ..policy.problem import AGENT, problem_of


class WorkAhead(NamedTuple):
    """What the second process does, as plain data.

    Attributes:
        env_id: An id of the problem.
        policies: The names of the shipped policies to compile.
        table: If given, it then calls `evaluate` on that id with these arguments.
    """

    env_id: str
    policies: Sequence[str]
    table: dict[str, Any] | None = None


@contextlib.contextmanager
def compiling_ahead(work: WorkAhead, workers: Workers) -> Iterator[None]:
    """Do this work meanwhile, if the cache is cold and a core can be spared."""
    from mecgym.core.compiler import lacks_kernels_of  # This loads numba, which --help need not.

    package = type(problem_of(work.env_id)).__module__.rpartition(".")[0]
    if not (workers.automatic and lacks_kernels_of(package) and _has_second_core()):
        yield
        return
    command = [sys.executable, "-P", "-m", __name__, str(os.getpid()), json.dumps(work)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()


def _has_second_core() -> bool:
    import joblib  # A short command with a warm cache never needs it.

    return bool(joblib.cpu_count() > 1)


def _do(work: WorkAhead) -> None:
    problem = problem_of(work.env_id)
    for name in work.policies:
        if name == AGENT:
            problem.compile_agent()
            continue
        instance = problem.warm_up(scenario_of(work.env_id).sample(0))
        with contextlib.suppress(RefusedError):
            build_policy(name, instance).solve_all([instance])
    if work.table is not None:
        from ..evaluation.evaluate import evaluate  # At the top it would delay both processes.

        evaluate((), work.env_id, **work.table)


if __name__ == "__main__":
    serve(int(sys.argv[1]))
    _do(WorkAhead(*json.loads(sys.argv[2])))
