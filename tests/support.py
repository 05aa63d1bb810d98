"""Small helpers that several test files share."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import gymnasium as gym
import psutil
import pytest

from mecgym import audit
from mecgym_agents import solve

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
ON_WINDOWS = sys.platform == "win32"

# Only a process that shares a console can press Ctrl-C in it.
_CTRL_C_IN_THE_CONSOLE_OF = """
import ctypes, sys
windows = ctypes.windll.kernel32
windows.FreeConsole()
assert windows.AttachConsole(int(sys.argv[1]))
windows.SetConsoleCtrlHandler(None, True)
assert windows.GenerateConsoleCtrlEvent(0, 0)
"""


def needs_posix(reason):
    return pytest.mark.skipif(ON_WINDOWS, reason=f"Windows has no {reason}.")


def env_on(instance, **arguments):
    """An env that has been reset on this instance, with its observation."""
    users, subcarriers = instance.gain_to_noise.shape
    env = gym.make("mecgym/Paper-v0", num_users=users, num_subcarriers=subcarriers, **arguments)
    return env, env.reset(options={"instance": instance})[0]


def play(env, observation, policy):
    """The return of the rest of an episode, which must have no masked action."""
    total, ended = 0.0, False
    while not ended:
        observation, reward, ended, truncated, info = env.step(policy(observation))
        assert not truncated
        assert not info["illegal_action"]
        total += reward
    return total


def saving(name, instance, **options):
    """A policy's audited saving, which must be feasible."""
    report = audit(instance, solve(name, instance, **options))
    assert report.violations == ()
    return report.saving_j


@contextlib.contextmanager
def interrupted_after(seconds):
    """The block must be ended by a Ctrl-C that comes after this long."""
    with pytest.raises(KeyboardInterrupt), (_ctrl_c if ON_WINDOWS else _alarm)(seconds):
        yield


@contextlib.contextmanager
def _alarm(seconds):
    """This needs no thread, and so also reaches a kernel that holds the interpreter's lock."""
    usual = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)


@contextlib.contextmanager
def _ctrl_c(seconds):
    """Windows gives Ctrl-C to a new thread of the process, as this does."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(seconds, signal.raise_signal, [signal.SIGINT])
    try:
        timer.start()
        yield
    finally:
        timer.cancel()
        timer.join()
        signal.signal(signal.SIGINT, usual)


@contextlib.contextmanager
def training(*flags):
    """A real `train.py`, in a process group or a console of its own. Nothing of it is left over."""
    apart = {
        "start_new_session": True,
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    }
    process = subprocess.Popen(
        [sys.executable, ROOT / "train.py", *map(str, flags)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        **({"creationflags": subprocess.CREATE_NO_WINDOW} if ON_WINDOWS else apart),
    )
    with process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError, psutil.NoSuchProcess):
                if ON_WINDOWS:
                    for child in psutil.Process(process.pid).children(recursive=True):
                        child.kill()
                else:
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()


def signal_all(process, number):
    """Signal a process of `training` and its workers, as Ctrl-C or a cluster's scheduler does."""
    if ON_WINDOWS:
        assert number == signal.SIGINT
        command = [sys.executable, "-c", _CTRL_C_IN_THE_CONSOLE_OF, str(process.pid)]
        subprocess.run(command, check=True, capture_output=True)
    else:
        os.killpg(process.pid, number)


STOP_SIGNALS = [
    signal.SIGINT,
    pytest.param(signal.SIGTERM, marks=needs_posix("SIGTERM that a process can handle")),
]


def python(code, **options):
    """What a fresh interpreter prints."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def one_line(printed):
    """A table or a command's output, without its line breaks and its padding."""
    return " ".join(str(printed).split())
