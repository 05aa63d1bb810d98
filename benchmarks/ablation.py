"""What to hold a default run against: docs/training.md.

Usage: python benchmarks/ablation.py --env ID [--fixed-power] [--seeds 0 1 2]
    [--variants untrained plain]
"""

import dataclasses
import tempfile
from typing import Any

import torch
import tyro

from mecgym_agents import TrainSettings, evaluate, train
from mecgym_agents.policy.problem import problem_of


def untrained(settings: TrainSettings) -> Any:
    torch.manual_seed(settings.seed)
    learning = problem_of(settings.env).learning()
    return learning.policy(learning.network(settings.network, fixed_power=settings.fixed_power))


def main(
    env: str,
    fixed_power: bool = False,
    seeds: tuple[int, ...] = (0,),
    variants: tuple[str, ...] = ("untrained",),
) -> None:
    rule = {"fixed_power": True} if fixed_power else {}
    with tempfile.TemporaryDirectory() as folder:

        def plain(settings: TrainSettings) -> Any:
            """Without the reference reward."""
            changed = dataclasses.replace(settings, reference_reward=False, validations=1)
            return train(changed, f"{folder}/{settings.seed}")

        makers = {maker.__name__: maker for maker in (untrained, plain)}
        policies = {
            f"{name}, seed {seed}": makers[name](TrainSettings(env, rule, seed=seed))
            for name in variants
            for seed in seeds
        }
        print(evaluate(policies, env, **rule))


if __name__ == "__main__":
    tyro.cli(main)
