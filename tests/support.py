"""Small helpers that several test files share."""

import contextlib
import signal
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest

from mecgym import audit
from mecgym_agents import solve

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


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
    usual = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, seconds)
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)


def python(code, **options):
    """What a fresh interpreter prints."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
