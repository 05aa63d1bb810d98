"""The figures of docs/performance.md. Run it on an idle machine: make bench.

Resets are counted, and the choice of actions is left out. Arguments pick sections by name.
"""

import copy
import functools
import importlib.util
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from timing import PRINT_PEAK_KB, Rows, fresh_python, medians, replay, seconds, solving

import mecgym
from mecgym.core.output import format_grid
from mecgym.files import ReadOptions, read_file
from mecgym_agents import evaluate, make_sb3_vec_env, solve

PAPER, LARGE = "mecgym/Paper-v0", "mecgym/Large-v0"
BURSTY, CITY = "mecgym/Bursty-v0", "mecgym/City-v0"
RANKED, PER_JOB = "mecgym/PaperRanked-v0", "mecgym/BurstyPerJob-v0"
FIXED_POWER = f"{PAPER} with fixed_power"
TENFOLD = {"num_users": 500, "num_subcarriers": 320, "cloudlet_hz": 30e9}


def made(make: Callable[..., Any], name: str, *arguments: int) -> Any:
    if name == FIXED_POWER:
        return make(PAPER, *arguments, fixed_power=True)
    return make(name, *arguments)


def single() -> Rows:
    names = PAPER, FIXED_POWER, RANKED, BURSTY, CITY, PER_JOB
    runs = (replay(made(gym.make, name), 15_000) for name in (*names, "CartPole-v1"))
    *ours, theirs = medians(*runs)
    for name, rate in zip(names, ours, strict=True):
        yield f"one {name}", f"{rate:,.0f} steps/s, {rate / theirs:.2f} x CartPole-v1"
    if importlib.util.find_spec("mobile_env"):
        (rate,) = medians(replay(gym.make("mobile_env:mobile-small-central-v0"), 300), rounds=3)
        yield "one mobile-small-central-v0, of mobile-env", f"{rate:,.0f} steps/s"


def vector() -> Rows:
    for name in PAPER, FIXED_POWER, RANKED, BURSTY, CITY, PER_JOB:
        runs = (
            replay(made(gym.make_vec, name, 1024), 150 if name == CITY else 600),
            replay(gym.make_vec("CartPole-v1", 1024), 1000),
        )
        ours, theirs = medians(*runs, rounds=11 if name in (PAPER, FIXED_POWER, RANKED) else 5)
        yield f"1,024 x {name}", f"{ours / 1e6:.2f} M steps/s, {ours / theirs:.3f} x CartPole-v1"


def adapter() -> Rows:
    envs, native = make_sb3_vec_env(PER_JOB, 256), gym.make_vec(PER_JOB, 256)
    actions = np.random.default_rng(0).integers(4, size=(1500, 256))

    def play(batch: Any) -> None:
        for action in actions:
            batch.step(action)

    def rate(batch: Any) -> float:
        batch.reset()
        return actions.size / seconds(functools.partial(play, batch))

    ours, theirs = medians(*(functools.partial(rate, batch) for batch in (envs, native)))
    figure = f"{ours / 1e6:.2f} M steps/s, {ours / theirs:.2f} x the native vector env"
    yield f"256 x {PER_JOB}: make_sb3_vec_env, with infos", figure


def forking() -> Rows:
    def forks(env: gym.Env) -> float:
        return seconds(lambda: [env.unwrapped.fork(seed, 20) for seed in range(500)]) / 500

    for frames in 200, 200_000:
        env = gym.make(PER_JOB, num_frames=frames)
        info = env.reset(seed=0)[1]
        while info["frame"] < frames // 2:
            info = env.step(2)[4]
        fork_s, rate = medians(functools.partial(forks, env), replay(gym.make(PER_JOB), 5000))
        figure = f"{1e6 * fork_s:.0f} µs, as long as {fork_s * rate:.0f} steps"
        yield f"{PER_JOB}: a fork of 20 frames, in {frames:,}", figure


def training() -> Rows:
    stock = f"""
import gymnasium, time, torch, mecgym
from sb3_contrib import MaskablePPO
from mecgym_agents.training.learner import Sb3VecEnv
torch.set_num_threads(1)
envs = Sb3VecEnv(gymnasium.make_vec({PAPER!r}, 64))
model = MaskablePPO("MultiInputPolicy", envs, n_steps=64, batch_size=256, n_epochs=2, device="cpu")
started = time.perf_counter()
model.learn(409_600)
print(time.perf_counter() - started)
"""

    def default_run(*flags: str) -> float:
        with tempfile.TemporaryDirectory() as out:
            arguments = ["train", "--out", out, *flags]
            return fresh_python(f"from mecgym_agents.cli import main; main({arguments})")[0]

    default_run("--total-timesteps", "1")  # Fills the caches.
    ours, theirs = medians(default_run, lambda: float(fresh_python(stock)[1]), rounds=1)
    figure = f"{ours:.0f} s, {ours / theirs:.2f} x stock MaskablePPO's 409,600 steps"
    yield "python train.py, launch to table (one run)", figure


def scoring() -> Rows:
    def in_a_table(name: str) -> float:
        return evaluate(name, PAPER, cache=False, references=False)[name].seconds

    agent, exact = medians(
        *(functools.partial(in_a_table, x) for x in ("ppo", "optimal")), rounds=3
    )
    yield "Paper-v0: ppo in a table", f"{1e3 * agent:.2f} ms, {agent / exact:.2f} x optimal"
    names = "greedy", "lookahead", "ppo", "ppo_search", "optimal"
    for env_id, count in (PAPER, 100), (LARGE, 4):
        instances = mecgym.held_out(env_id, "validation", count)
        times = medians(*(solving(name, instances) for name in names), rounds=1)
        figures = (f"{name} {1e3 * each:.3g}" for name, each in zip(names, times, strict=True))
        yield f"{env_id}: ms for one instance alone", ", ".join(figures)
    instances = mecgym.held_out(PAPER, "validation", 3, num_users=12, num_subcarriers=6)
    ours, theirs = medians(*(solving(x, instances) for x in ("optimal", "exhaustive")), rounds=1)
    yield "12 x 6: optimal", f"{1e3 * ours:.2f} ms, {theirs / ours:,.0f} x as fast as exhaustive"


def decoding() -> Rows:
    rng = np.random.default_rng(0)
    for env_id in PAPER, "mecgym/Far-v0", LARGE:
        instances = mecgym.held_out(env_id, "validation", 200)
        for kind, form in ("an array", np.asarray), ("a list", np.ndarray.tolist):
            orders = [form(rng.permutation(instance.num_users)) for instance in instances]
            ours, theirs = medians(allocating(instances, orders), solving("greedy", instances))
            figure = f"{1e3 * ours:.3f} ms, {ours / theirs:.2f} x the time of greedy"
            yield f"{env_id}: allocate, given {kind}", figure


def allocating(instances: list[Any], orders: list[Any]) -> Callable[[], float]:
    mecgym.allocate(instances[0], orders[0])
    return lambda: seconds(lambda: list(map(mecgym.allocate, instances, orders))) / len(orders)


def deciding() -> Rows:
    names = "greedy", "price", "ppo", "lookahead"
    for env_id, count in ("mecgym/Online-v0", 20), (BURSTY, 5), (CITY, 2):
        streams = mecgym.held_out(env_id, "validation", count)
        frames = np.mean([len(np.unique(stream.frame)) for stream in streams])
        times = np.array(medians(*(solving(name, streams) for name in names), rounds=1)) / frames
        figures = (f"{name} {1e3 * each:.2g}" for name, each in zip(names, times, strict=True))
        yield f"{env_id}: ms for one frame alone", ", ".join(figures)


def scale() -> Rows:
    runs = replay(gym.make(LARGE), 5000), replay(gym.make(LARGE, **TENFOLD), 1000)
    large, huge = (1e9 / rate / n for rate, n in zip(medians(*runs), (1600, 160_000), strict=True))
    yield "500 x 320: a step, per pair", f"{huge:.2f} ns, {huge / large:.2f} x Large-v0's"
    instances = mecgym.held_out(LARGE, "validation", 3, **TENFOLD)
    joint, greedy = medians(*(solving(name, instances) for name in ("joint", "greedy")))
    yield "500 x 320: joint; greedy", f"{1e3 * joint:.1f} ms; {1e3 * greedy:.1f} ms"


def growth() -> Rows:
    """The input is a stream's gains: jobs x cloudlets x subcarriers."""

    def cost(fields: dict[str, int]) -> np.ndarray:
        (stream,) = mecgym.held_out(CITY, "validation", 1, **fields)
        times = medians(*(solving(name, [stream]) for name in ("greedy", "price")), rounds=3)
        tracemalloc.start()
        solve("price", stream)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([stream.gain_to_noise.size, *times, peak])

    base = cost({"num_frames": 400})
    for title, fields in (
        ("frames", {"num_frames": 4000}),
        ("cloudlets and jobs", {"num_frames": 400, "num_cloudlets": 40, "jobs_per_s": 4000}),
    ):
        figure = "{:.0f} times the input; greedy takes {:.0f}, and price {:.0f} times as long, "
        figure += "with {:.0f} times the memory"
        yield f"City-v0, ten times the {title}", figure.format(*cost(fields) / base)
    took, peak_kb = fresh_python(
        "import mecgym, mecgym_agents\n"
        f"stream = mecgym.scenario_of({BURSTY!r}, num_frames=400_000).sample(0)\n"
        "assert mecgym.audit(stream, mecgym_agents.solve('price', stream)).feasible\n"
        + PRINT_PEAK_KB
    )
    yield "a million jobs: launch, draw, price, audit", f"{took:.1f} s, {int(peak_kb) / 1e3:.0f} MB"


def data() -> Rows:
    env = gym.make(PAPER, instances=mecgym.held_out(PAPER, "validation", 2000))
    env.reset(seed=0)
    (each,) = medians(lambda: seconds(lambda: copy.deepcopy(env)))
    yield "deepcopy of an env with 2,000 instances", f"{1e3 * each:.2f} ms"
    times = np.datetime64("2024-01-01") + np.arange(1_000_000).astype("timedelta64[ms]") * 4
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        path.write_text("time,data_bits\n" + "".join(f"{at},1000\n" for at in times.astype(str)))
        took = seconds(lambda: read_file(path, ReadOptions(env=BURSTY)))
    yield "reading a trace of a million dated rows", f"{took:.1f} s"


def startup() -> Rows:
    for name in PAPER, BURSTY:
        code = f"import gymnasium, mecgym; env = gymnasium.make({name!r}); env.reset(); env.step(0)"
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (fresh_python(code, MECGYM_CACHE_DIR=cache)[0] for _ in range(4))
        yield (
            f"{name}: launch to first step",
            f"{sorted(warm)[1]:.1f} s; {cold:.0f} s the first time",
        )


def parallel() -> Rows:
    def sweep(jobs: int) -> float:
        flags = "--field radius_m --values 600 800 1000 --env Far-v0 --count 20"
        flags += f" --policies joint optimal --no-cache --jobs {jobs}"
        arguments = ["sweep", *flags.split(), "--out", f"{scratch}/sweep"]
        return fresh_python(f"from mecgym_agents.cli import main; main({arguments})")[0]

    solve("optimal", mecgym.held_out(LARGE, "validation", 1)[0], limit=1)
    with tempfile.TemporaryDirectory() as scratch:
        one, two = sweep(1), sweep(2)
    yield "a sweep with two jobs (one run)", f"{one / two:.2f} x as fast as one job"


if __name__ == "__main__":
    sections = single, vector, adapter, forking, training, scoring, deciding, scale, growth, data
    sections += decoding, startup, parallel
    by_name = {section.__name__: section for section in sections}
    rows = [row for name in sys.argv[1:] or by_name for row in by_name[name]()]
    rows = [(what.replace("mecgym/", ""), measured) for what, measured in rows]
    print(format_grid(["what", "measured"], rows, left=(0, 1)))
