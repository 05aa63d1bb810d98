"""What each part of the agent is worth on Paper-v0: three seeds each, at equal env steps.

Each variant adds one part to the one above it. Usage: python benchmarks/ablation.py [JOBS]
"""

import dataclasses
import functools
import sys
import tempfile

import gymnasium as gym
import torch
from sb3_contrib import MaskablePPO

from mecgym.core.grid import format_grid
from mecgym_agents import TrainSettings, evaluate, train
from mecgym_agents.scoring.printing import with_interval
from mecgym_agents.scoring.statistics import mean_of
from mecgym_agents.training.sb3 import Sb3VecEnv
from mecgym_agents.workers import Workers

STEPS, SEEDS = 204_800, (0, 1, 2)
DEFAULT = TrainSettings(total_timesteps=STEPS, validations=1)
VARIANTS = {
    "stock MLP policy": None,
    "set network and its features": dataclasses.replace(DEFAULT, reference_reward=False),
    "+ reference reward": DEFAULT,
    "+ warm start for half of the steps": dataclasses.replace(
        DEFAULT, warm_start="optimal", warm_start_timesteps=STEPS // 2, total_timesteps=STEPS // 2
    ),
}


def train_stock(seed: int) -> MaskablePPO:
    """SB3's own policy, with the other variants' hyperparameters."""
    torch.set_num_threads(1)
    shared = ("n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda", "ent_coef")
    return MaskablePPO(
        "MultiInputPolicy",
        Sb3VecEnv(gym.make_vec(DEFAULT.env, DEFAULT.n_envs)),
        learning_rate=functools.partial(float.__mul__, DEFAULT.learning_rate),
        seed=1000 * seed,  # Env i is seeded with seed + i.
        **{name: getattr(DEFAULT, name) for name in shared},
    ).learn(STEPS)


def trial(task: tuple[TrainSettings | None, int]) -> float:
    """One run's share of the optimum on the test set."""
    settings, seed = task
    with tempfile.TemporaryDirectory() as folder:
        agent = (
            train(dataclasses.replace(settings, seed=seed), folder)
            if settings
            else train_stock(seed)
        )
        return evaluate({"agent": agent})["agent"].share


if __name__ == "__main__":
    workers, rows = Workers(int(sys.argv[1]) if sys.argv[1:] else 1), []
    results = workers.map(trial, [(one, seed) for one in VARIANTS.values() for seed in SEEDS])
    for name in VARIANTS:
        shares = [next(results) for _ in SEEDS]
        each = " ".join(f"{share:.4f}" for share in shares)
        rows.append([name, with_interval(*mean_of(shares), ".4f"), each])
    rows += [[row.policy, f"{row.share:.4f}", ""] for row in evaluate(["greedy", "lookahead"])]
    print(format_grid(["variant", "share of optimum", "by seed"], rows))
