"""Tiny training runs, and what their folders hold."""

import contextlib
import csv
import itertools
import warnings
from pathlib import Path

import safetensors.torch

from mecgym import Note
from mecgym_agents import TrainSettings, resume
from mecgym_agents.training.creating import create_run

SMALL = {"n_envs": 16, "n_steps": 8, "batch_size": 64, "n_epochs": 2, "validation_instances": 8}
TINY = TrainSettings(total_timesteps=256, learning_rate=1e-3, **SMALL)
FLAGS = [f"--{name}={value}" for name, value in (SMALL | {"learning_rate": 1e-3}).items()]

PER_JOB, BOX = "mecgym/BurstyPerJob-v0", "mecgym/BurstyPerJobContinuous-v0"
SHORT = {"num_frames": 20}
FEW_STEPS = {"n_envs": 2, "batch_size": 16, "total_timesteps": 256, "validation_instances": 2}
REPLAY = {"learning_starts": 64, "buffer_size": 500, "train_freq": 8, "gradient_steps": 1}


def weights(folder):
    return (Path(folder) / "agent.safetensors").read_bytes()


def log_of(folder):
    with (Path(folder) / "log.csv").open() as file:
        return list(csv.DictReader(file))


def adam_steps(folder):
    return int(safetensors.torch.load_file(folder / "checkpoint.safetensors")["optimizer/0/step"])


def tiny(env=PER_JOB, algo="ppo", **changes):
    extra = {"net_arch": [8]} | ({"n_steps": 32} if algo == "ppo" else REPLAY)
    extra |= {"ent_coef": "auto"} if algo == "sac" else {}
    fields = FEW_STEPS | {"validations": 2, "scenario": {} if "Paper" in env else SHORT}
    return TrainSettings(env, algo=algo, hyperparameters=extra, **fields | changes)


def started(folder, seeds=(), **changes):
    """The folder of a tiny run, or of its seeds, which has not trained yet."""
    with warnings.catch_warnings(action="ignore", category=Note):
        fields = SMALL | {"total_timesteps": 256, "learning_rate": 1e-3} | changes
        return create_run(TrainSettings(**fields), folder, seeds=seeds)


def finished(folder, seeds=(), **changes):
    """The folder of a tiny run, or of its seeds. Other tests check the notes of training."""
    folder = started(folder, seeds, **changes)
    with warnings.catch_warnings(action="ignore", category=Note):
        for run in [folder / f"seed-{seed}" for seed in seeds] or [folder]:
            resume(run)
    return folder


def stop_after(run, iterations):
    asked = itertools.count()
    with contextlib.suppress(KeyboardInterrupt):
        resume(run, should_stop=lambda: next(asked) >= iterations)
