"""What to hold a default run against, each at its number of steps: docs/training.md.

Usage: python benchmarks/ablation.py ENV_ID [SEED ...]
"""

import dataclasses
import functools
import sys
import tempfile
from typing import Any

import gymnasium as gym
import torch
from sb3_contrib import MaskablePPO

from mecgym_agents import TrainSettings, evaluate, train
from mecgym_agents.problem import problem_of
from mecgym_agents.training.sb3 import Sb3VecEnv


def stock(settings: TrainSettings) -> MaskablePPO:
    """Its own MLP on the env's observation and reward, with its default hyperparameters."""
    torch.set_num_threads(1)
    envs = Sb3VecEnv(gym.make_vec(settings.env, 64))
    sizes: Any = {"n_steps": 64, "batch_size": 256, "n_epochs": 2}
    model = MaskablePPO("MultiInputPolicy", envs, seed=1000 * settings.seed, **sizes)
    return model.learn(settings.total_timesteps)


def untrained(settings: TrainSettings) -> Any:
    torch.manual_seed(settings.seed)
    learning = problem_of(settings.env).learning()
    play = functools.partial(learning.play, network=learning.network(settings.network))
    return lambda instance: play([instance])[0]


if __name__ == "__main__":
    policies = {}
    with tempfile.TemporaryDirectory() as folder:
        for seed in map(int, sys.argv[2:] or [0]):
            default = TrainSettings(sys.argv[1], seed=seed, validations=1)
            plain = dataclasses.replace(default, reference_reward=False)
            policies |= {
                f"stock MaskablePPO, seed {seed}": stock(default),
                f"before PPO, seed {seed}": untrained(default),
                f"no reference reward, seed {seed}": train(plain, f"{folder}/plain-{seed}"),
            }
        print(evaluate(policies, sys.argv[1]))
