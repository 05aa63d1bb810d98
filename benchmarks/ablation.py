"""What to hold a default run against, each at its number of steps: docs/training.md.

Usage: python benchmarks/ablation.py --env ID [--seeds 0 1 2] [--variants stock untrained plain]
"""

import dataclasses
import tempfile
from typing import Any

import gymnasium as gym
import torch
import tyro
from sb3_contrib import MaskablePPO

from mecgym_agents import TrainSettings, evaluate, train
from mecgym_agents.policy.problem import problem_of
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
    return learning.policy(learning.network(settings.network))


def main(
    env: str, seeds: tuple[int, ...] = (0,), variants: tuple[str, ...] = ("stock", "untrained")
) -> None:
    with tempfile.TemporaryDirectory() as folder:

        def plain(settings: TrainSettings) -> Any:
            """Without the reference reward."""
            changed = dataclasses.replace(settings, reference_reward=False, validations=1)
            return train(changed, f"{folder}/{settings.seed}")

        makers = {maker.__name__: maker for maker in (stock, untrained, plain)}
        policies = {
            f"{name}, seed {seed}": makers[name](TrainSettings(env, seed=seed))
            for name in variants
            for seed in seeds
        }
        print(evaluate(policies, env))


if __name__ == "__main__":
    tyro.cli(main)
