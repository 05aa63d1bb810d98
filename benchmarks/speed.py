"""The figures of docs/performance.md. Run it on an idle machine: make bench.

Rivals take turns within one run, and each figure is a median. Resets are counted, and the choice of
actions is left out. Arguments pick sections by name.
"""

import importlib.util
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

import mecgym
from mecgym.core.grid import format_grid
from mecgym_agents import solve

Rows = Iterator[tuple[str, str, str]]
PAPER, LARGE = "mecgym/Paper-v0", "mecgym/Large-v0"
TENFOLD = {"num_users": 500, "num_subcarriers": 320, "cloudlet_hz": 30e9}


def random_actions(env: Any, info: dict[str, Any], rng: np.random.Generator) -> Any:
    """Uniform over the legal actions other than stop, for one env or a batch."""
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


def solving(name: str, instances: list[mecgym.Instance]) -> Callable[[], float]:
    """The result returns seconds per instance."""
    solve(name, mecgym.Scenario().sample(0))

    def run() -> float:
        started = time.perf_counter()
        for instance in instances:
            solve(name, instance)
        return (time.perf_counter() - started) / len(instances)

    return run


def fresh_python(code: str, **variables: str) -> tuple[float, str]:
    """The wall time of a new interpreter, and what it prints."""
    started = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | variables)
    return time.perf_counter() - started, output.decode().strip()


def single() -> Rows:
    ours, theirs = medians(*(replay(gym.make(name), 20_000) for name in (PAPER, "CartPole-v1")))
    figure = f"{ours:,.0f} steps/s, {ours / theirs:.2f} x CartPole-v1 ({theirs:,.0f})"
    yield "one Paper-v0 env", figure, "at least 0.5 x"
    if importlib.util.find_spec("mobile_env"):
        (other,) = medians(replay(gym.make("mobile_env:mobile-small-central-v0"), 300), rounds=3)
        yield "mobile-env, small scenario", f"{other:,.0f} steps/s", ""


def vector() -> Rows:
    runs = (replay(gym.make_vec(name, 1024), 1000) for name in (PAPER, "CartPole-v1"))
    ours, theirs = medians(*runs, rounds=15)
    figure = f"{ours / 1e6:.2f} M steps/s, {ours / theirs:.3f} x CartPole ({theirs / 1e6:.2f} M)"
    yield "1,024 native Paper-v0 envs", figure, "at least 0.2 x"


def training() -> Rows:
    from unittest import mock

    from mecgym_agents import TrainSettings
    from mecgym_agents.snapshot.agent.network import torch_settings
    from mecgym_agents.training.learner import Learner
    from mecgym_agents.training.sb3 import Sb3VecEnv
    from mecgym_agents.training.tasks import tasks_of

    spent = []

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            started = time.perf_counter()
            result = method(*args, **kwargs)
            spent.append(time.perf_counter() - started)
            return result

        return call

    def iteration() -> float:
        spent.clear()
        started = time.perf_counter()
        learner.iterate()
        return sum(spent) / (time.perf_counter() - started)

    settings = TrainSettings()
    learner = Learner(settings, tasks_of(settings, None))
    methods = {name: timed(getattr(Sb3VecEnv, name)) for name in ("step_wait", "env_method")}
    with torch_settings(settings.threads), mock.patch.multiple(Sb3VecEnv, **methods):
        (share,) = medians(iteration)
    yield "default training's time in the env and its reward", f"{share:.1%}", "under 10%"


def search() -> Rows:
    for title, count, fields, target in (
        ("Paper-v0", 300, {}, "at least 1 x"),
        ("12 x 6", 5, {"num_users": 12, "num_subcarriers": 6}, "at least 20 x"),
    ):
        instances = mecgym.held_out(PAPER, "validation", count, **fields)
        runs = (solving(name, instances) for name in ("optimal", "exhaustive"))
        ours, theirs = medians(*runs, rounds=3)
        figure = f"{1e3 * ours:.2f} ms, {theirs / ours:,.0f} x as fast as exhaustive"
        yield f"optimal, {title}", f"{figure} ({1e3 * theirs:,.1f} ms)", target


def scale() -> Rows:
    runs = replay(gym.make(LARGE), 5000), replay(gym.make(LARGE, **TENFOLD), 1000)
    large, huge = (1e9 / rate / n for rate, n in zip(medians(*runs), (1600, 160_000), strict=True))
    figure = f"{huge:.2f} ns, {huge / large:.2f} x Large-v0's ({large:.2f} ns)"
    yield "500 x 320: a step, per pair", figure, "at most 2 x"
    instances = mecgym.held_out(LARGE, "validation", 3, **TENFOLD)
    for name in ("joint", "greedy"):
        (seconds,) = medians(solving(name, instances))
        yield f"500 x 320: {name}", f"{1e3 * seconds:.1f} ms", "about 1 s or less"
    _, peak_kb = fresh_python(
        "import pathlib, re, gymnasium, mecgym_agents as agents\n"
        f"env = gymnasium.make({LARGE!r}, **{TENFOLD}); env.reset(seed=0); env.step(0)\n"
        "for name in 'joint', 'greedy': agents.solve(name, env.unwrapped.instance)\n"
        "print(re.search(r'VmHWM:\\s*(\\d+)', pathlib.Path('/proc/self/status').read_text())[1])"
    )
    yield "500 x 320: peak memory of all three", f"{int(peak_kb) / 1e3:.0f} MB", "under 1 GB"


def startup() -> Rows:
    code = f"import gymnasium, mecgym; env = gymnasium.make({PAPER!r}); env.reset(); env.step(0)"
    with tempfile.TemporaryDirectory() as cache:
        cold, _ = fresh_python(code, MECGYM_CACHE_DIR=cache)
        (warm,) = medians(lambda: fresh_python(code, MECGYM_CACHE_DIR=cache)[0], rounds=5)
    yield "launch to first step, warm cache", f"{warm:.2f} s", "under 2 s"
    yield "launch to first step, cold (one run)", f"{cold:.1f} s", "under 30 s"


def parallel() -> Rows:
    def sweep(jobs: int) -> Callable[[], float]:
        flags = "--field radius_m --values 600 800 1000 --env Far-v0 --count 40"
        flags += f" --policies joint optimal --no-cache --jobs {jobs}"
        arguments = ["sweep", *flags.split(), "--out", f"{scratch}/sweep"]
        return lambda: fresh_python(f"from mecgym_agents.cli import main; main({arguments})")[0]

    solve("optimal", mecgym.held_out(LARGE, "validation", 1)[0], limit=1)
    with tempfile.TemporaryDirectory() as scratch:
        one, two = medians(sweep(1), sweep(2), rounds=1)
    figure = f"{two:.0f} s, {one / two:.2f} x as fast as one job ({one:.0f} s)"
    yield "a sweep with two jobs (one run)", figure, "at least 1.6 x"


if __name__ == "__main__":
    sections = (single, vector, training, search, scale, startup, parallel)
    by_name = {section.__name__: section for section in sections}
    rows = [row for name in sys.argv[1:] or by_name for row in by_name[name]()]
    print(format_grid(["what", "measured", "target"], rows, left=(0, 1, 2)))
