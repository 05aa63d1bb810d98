import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import distributed
import joblib
import numpy as np
import psutil
import pytest
from support import ON_WINDOWS

from mecgym import InputError
from mecgym_agents import evaluate, make_dataset, solve, sweep
from mecgym_agents.evaluation import workers as workers_module
from mecgym_agents.evaluation.workers import Workers

TRAIN = "train --seeds 0 1 --total-timesteps 256 --n-envs 16 --count 5 --validation-instances 8"


def numbers(table):
    return [row.to_dict() | {"seconds": None, "decision_seconds": None} for row in table]


def results(folder, cli, **workers):
    """All four kinds of work, without their times."""
    options = {"count": 60, "cache": False} | workers
    make_dataset(f"{folder}.npz", count=120, policy="lookahead", **workers)
    out = cli(*TRAIN.split(), "--out", folder, *(f"--{k}={v}" for k, v in workers.items()))
    assert "Mean of 2 seeds" in out
    return [
        numbers(evaluate(["random", "optimal", "ppo"], **options)),
        [numbers(table) for table in sweep("radius_m", [100, 900], "joint", **options).tables],
        {name: array.tolist() for name, array in np.load(f"{folder}.npz").items()},
        [Path(folder, f"seed-{seed}/agent.safetensors").read_bytes() for seed in (0, 1)],
        json.loads(Path(folder, "seeds.json").read_text()),
    ]


@pytest.mark.slow
def test_by_default_only_long_work_of_our_own_policies_leaves_the_process(monkeypatch):
    def where():
        return [
            pid == os.getpid() for pid in Workers().map_adaptively(lambda _: os.getpid(), range(4))
        ]

    assert where() == [True] * 4
    monkeypatch.setattr(workers_module, "_WORTH_PROCESSES_S", 0.0)
    assert where() == [True, True] + [joblib.cpu_count() == 1] * 2
    seen = []

    def mine(instance):
        seen.append(instance)
        return solve("greedy", instance)

    options = {"count": 500, "cache": False}
    automatic = evaluate(["joint", mine, "random"], jobs=None, **options)
    assert len(seen) == 500
    assert numbers(automatic) == numbers(evaluate(["joint", mine, "random"], **options))


@pytest.fixture
def dask_can_start():
    """On Windows, Dask waits for five equal readings of the clock, which ticks every 16 ms."""
    if ON_WINDOWS and sys.version_info < (3, 13) and len({time.time() for _ in range(1000)}) > 100:
        pytest.skip("Wine's clock is finer than that of Windows, so Dask never starts.")


@pytest.fixture
def free_port(dask_can_start):
    """A loopback port that is ours, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@pytest.fixture
def cluster(tmp_path_factory, dask_can_start):
    """A real scheduler and two workers on loopback, in a folder of their own."""
    home, processes = tmp_path_factory.mktemp("cluster"), []

    quiet = subprocess.DEVNULL

    def dask(*arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", "s.json"]
        processes.append(subprocess.Popen(command, cwd=home, stdin=quiet, stderr=quiet))

    try:
        dask("scheduler", "--port", "0")
        for _ in range(2):
            dask("worker", "--nthreads", "1", "--no-nanny")

        with distributed.Client(scheduler_file=home / "s.json", timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def interpreter_of(process):
    """The id of a process's Python. On Windows, that of a venv is the child of a launcher."""
    children = psutil.Process(process.pid).children() if ON_WINDOWS else []
    return next((child.pid for child in children if "python" in child.name()), process.pid)


@pytest.mark.slow
def test_results_are_the_same_on_a_cluster(cli, cluster):
    assert results("dask", cli, scheduler=cluster[0]) == results("one", cli)


@pytest.mark.slow
def test_results_are_the_same_in_two_processes(cli):
    expected = results("one", cli)
    assert results("two", cli, jobs=2) == expected

    shares = [
        json.loads(Path(f"one/seed-{s}/scores.json").read_text())["rows"][8]["share"]
        for s in (0, 1)
    ]
    across = expected[-1]["measures"][1]
    half = 12.7062 * abs(shares[0] - shares[1]) / 2  # Student's t with one degree of freedom.
    assert (across["mean"], across["high"]) == pytest.approx(
        (sum(shares) / 2, min(sum(shares) / 2 + half, 1))
    )


@pytest.mark.slow
def test_a_worker_is_killed_midway(cluster):
    address, (_, victim, survivor) = cluster
    pid = interpreter_of(victim)

    def fatal(instance):
        if os.getpid() == pid:
            psutil.Process().kill()
        time.sleep(0.002)
        return solve("joint", instance)

    table = evaluate({"it": fatal}, count=600, scheduler=address)
    killed = signal.SIGTERM if ON_WINDOWS else -signal.SIGKILL  # psutil sets the former.
    assert (victim.wait(timeout=10), survivor.poll()) == (killed, None)
    named = {"it": "joint", "greedy": "greedy", "lookahead": "lookahead"}
    assert numbers(table) == numbers(evaluate(named, count=600))


@pytest.mark.slow
@pytest.mark.parametrize(("victims", "message"), [([1, 2], "has no workers"), ([0], "was lost")])
def test_losing_the_cluster_is_one_line(cluster, monkeypatch, capfd, victims, message):
    address, processes = cluster
    pids = [interpreter_of(processes[index]) for index in victims]
    monkeypatch.setattr("mecgym_agents.evaluation.workers._WORKER_TIMEOUT_S", 1)

    def fatal(_):
        for pid in sorted(pids, key=lambda pid: pid == os.getpid()):
            psutil.Process(pid).kill()
        time.sleep(60)

    with pytest.raises(InputError, match=message):
        list(Workers(scheduler=address).map(fatal, [0]))
    assert capfd.readouterr().err == ""


@pytest.mark.slow
def test_an_unreachable_scheduler_is_a_clear_error(free_port):
    with pytest.raises(InputError, match=f"cannot reach a Dask scheduler at 127.0.0.1:{free_port}"):
        evaluate("joint", count=1, scheduler=f"127.0.0.1:{free_port}")


@pytest.mark.slow
def test_the_work_goes_on_when_joblib_replaces_a_worker_whose_memory_has_grown():
    def grow(task):
        import os
        import sys

        vars(sys).setdefault("kept", []).append(b"x" * 350_000_000)
        time.sleep(1.1)  # A worker checks its memory once a second.
        return task, os.getpid()

    tasks, workers = zip(*Workers(2).map(grow, range(8)), strict=True)
    assert tasks == tuple(range(8))
    assert len(set(workers)) > 2
