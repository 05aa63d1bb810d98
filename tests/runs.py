"""Tiny training runs, and what their folders hold."""

import csv
from pathlib import Path

import safetensors.torch

from mecgym_agents import TrainSettings

SMALL = {"n_envs": 16, "n_steps": 8, "batch_size": 64, "n_epochs": 2, "validation_instances": 8}
TINY = TrainSettings(total_timesteps=256, learning_rate=1e-3, **SMALL)
FLAGS = [f"--{name}={value}" for name, value in (SMALL | {"learning_rate": 1e-3}).items()]


def weights(folder):
    return (Path(folder) / "agent.safetensors").read_bytes()


def log_of(folder):
    with (Path(folder) / "log.csv").open() as file:
        return list(csv.DictReader(file))


def adam_steps(folder):
    return int(safetensors.torch.load_file(folder / "checkpoint.safetensors")["optimizer/0/step"])
