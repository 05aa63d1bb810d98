"""How long a few first commands take from an empty cache, and again once it is filled.

Usage, on an idle machine: python benchmarks/first_use.py
"""

import contextlib
import tempfile

from timing import fresh_python

from mecgym.core.output import format_grid

COMMAND = "from mecgym_agents.cli import main; main({!r}.split())"
TABLES = [f"evaluate --env {env_id} --policies ppo" for env_id in ("Far-v0", "City-v0")]
USES = {
    "python train.py": COMMAND.format("train"),
    'evaluate(["greedy", "ppo"], "mecgym/Online-v0", count=5)': (
        "from mecgym_agents import evaluate\n"
        "evaluate(['greedy', 'ppo'], 'mecgym/Online-v0', count=5)"
    ),
    **{f"mecgym {command}": COMMAND.format(command) for command in TABLES},
}


def first_and_second_s(code: str) -> list[float]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return [fresh_python(code, MECGYM_CACHE_DIR=f"{folder}/cache")[0] for _ in range(2)]


if __name__ == "__main__":
    rows = [[use, *(f"{s:.0f} s" for s in first_and_second_s(code))] for use, code in USES.items()]
    print(format_grid(["command", "first time", "second time"], rows))
