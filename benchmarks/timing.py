"""How the speed benchmarks measure: rivals take turns within one run, and figures are medians."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mecgym_agents import solve

Rows = Iterator[tuple[str, str]]
PRINT_PEAK_KB = (
    "import pathlib, re\n"
    "print(re.search(r'VmHWM:\\s*(\\d+)', pathlib.Path('/proc/self/status').read_text())[1])"
)


def random_actions(env: Any, info: dict[str, Any], rng: np.random.Generator) -> Any:
    """Uniform over the legal actions other than the last, for one env or a batch."""
    if "action_mask" not in info:
        return env.action_space.sample()
    scores = rng.random(info["action_mask"].shape) * info["action_mask"]
    scores[..., -1] = 1e-12
    return scores.argmax(axis=-1)


def replay(env: Any, steps: int) -> Callable[[], float]:
    """Record random actions once. The result plays them again, and returns steps per second."""
    batched, rng, actions = hasattr(env, "num_envs"), np.random.default_rng(0), []
    _, info = env.reset(seed=0)
    for _ in range(steps):
        actions.append(random_actions(env, info, rng))
        _, _, terminated, truncated, info = env.step(actions[-1])
        if not batched and (terminated or truncated):
            _, info = env.reset()

    def run() -> float:
        env.reset(seed=0)
        started = time.perf_counter()
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not batched and (terminated or truncated):
                env.reset()
        return steps * getattr(env, "num_envs", 1) / (time.perf_counter() - started)

    return run


def medians(*runs: Callable[[], float], rounds: int = 9) -> list[float]:
    results = [[run() for run in runs] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*results, strict=True)]


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def solving(name: str, instances: list[Any]) -> Callable[[], float]:
    """The result returns seconds per instance, each solved alone."""
    solve(name, instances[0])
    return lambda: seconds(lambda: [solve(name, one) for one in instances]) / len(instances)


def fresh_python(code: str, **variables: str) -> tuple[float, str]:
    """The wall time of a new interpreter, and what it prints."""
    started = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables)
    return time.perf_counter() - started, output.decode().strip()
