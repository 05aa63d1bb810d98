"""What to hold a default run against: docs/training.md.

Usage: python benchmarks/ablation.py --env ID [--fixed-power] [--seeds 0 1 2]
    [--variants untrained plain packing]
"""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np
import tyro

from mecgym.core.records import NONE, Integers
from mecgym.observation import Observation
from mecgym_agents import TrainSettings, evaluate, train
from mecgym_agents.snapshot.agent.network import SetNetwork
from mecgym_agents.snapshot.agent.policy import OnePass
from mecgym_agents.training.learner import Learner
from mecgym_agents.training.tasks import tasks_of


class BestPacking(SetNetwork):
    """The snapshot's features without any learning. It names the user whose packing is best."""

    def act(self, observation: Observation) -> Integers:
        user, tokens, links = self.features(observation)
        rows = np.arange(len(user))
        # A token ends with `net_gap`, and a link with `least_cost`.
        at = np.where(user != NONE, tokens[..., -1], np.inf).argmin(axis=1)
        action = user[rows, at] * links.shape[2] + links[rows, at, :, -1].argmax(axis=1)
        stop = observation["action_mask"].shape[1] - 1
        return np.where(user[rows, at] != NONE, action, stop)


def packing(settings: TrainSettings, folder: Path) -> OnePass:
    return OnePass(BestPacking(settings.network, fixed_power=settings.fixed_power))


def untrained(settings: TrainSettings, folder: Path) -> Path:
    """The network that a run with these settings starts from."""
    Learner(settings, tasks_of(settings)).save_agent(folder)
    return folder


def plain(settings: TrainSettings, folder: Path) -> Path:
    """A run without the reference reward."""
    return train(dataclasses.replace(settings, reference_reward=False, validations=1), folder)


def main(
    env: str,
    fixed_power: bool = False,
    seeds: tuple[int, ...] = (0,),
    variants: tuple[str, ...] = ("untrained",),
) -> None:
    rule = {"fixed_power": True} if fixed_power else {}
    makers = {maker.__name__: maker for maker in (untrained, plain, packing)}
    with tempfile.TemporaryDirectory() as folder:
        policies = {
            f"{name}, seed {seed}": makers[name](
                TrainSettings(env, rule, seed=seed), Path(folder, f"{name}-{seed}")
            )
            for name in variants
            for seed in seeds
        }
        print(evaluate(policies, env, **rule))


if __name__ == "__main__":
    tyro.cli(main)
