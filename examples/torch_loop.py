"""REINFORCE in plain PyTorch over the native vector env: a loop of your own, with three seeds.

It draws its learning curve beside stock PPO's, and scores both. From the folder above this one:

    python -m examples.torch_loop
"""

from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch

from mecgym.observation import PAIR_FEATURES, USER_FEATURES, Observation, unflatten
from mecgym_agents import RunLog, ScoreTable, TrainSettings, evaluate, plot_curves, train

ENV = "mecgym/Paper-v0"
SEEDS = (0, 1, 2)
NUM_ENVS = 256
VALIDATIONS = 10


def logits_of(network: torch.nn.Module, observation: Observation) -> torch.Tensor:
    """One small MLP scores each (user, subcarrier) pair. Stop is taken only as a last resort."""
    users, pairs = map(torch.as_tensor, unflatten(observation))
    features = torch.cat([users[..., None, :].expand(*pairs.shape[:-1], -1), pairs], dim=-1)
    logits = torch.nn.functional.pad(network(features).flatten(-3), (0, 1), value=-1e4)
    return logits.masked_fill(torch.as_tensor(observation["action_mask"]) == 0, -1e8)


def reinforce(log: RunLog, seed: int, timesteps: int) -> Callable[[Observation], int]:
    """Train for so many env steps, and return the policy that takes the likeliest action."""
    torch.manual_seed(seed)
    envs = gym.make_vec(log.env_id, NUM_ENVS, **log.env_arguments)
    envs.reset(seed=seed * NUM_ENVS)  # Env i gets this seed plus i.
    width = len(USER_FEATURES) + len(PAIR_FEATURES)
    network = torch.nn.Sequential(
        torch.nn.Linear(width, 32), torch.nn.Tanh(), torch.nn.Linear(32, 1)
    )
    optimizer = torch.optim.Adam(network.parameters(), lr=0.02)

    @torch.no_grad()
    def policy(observation: Observation) -> int:
        return int(logits_of(network, observation).argmax())

    steps = 0
    log.validate(steps, policy)
    for validation in range(1, VALIDATIONS + 1):
        due = max(validation * timesteps // VALIDATIONS, steps + 1)
        while steps < due:
            observation, _ = envs.reset()
            running = np.ones(NUM_ENVS, bool)
            returns = np.zeros(NUM_ENVS)
            log_p = torch.zeros(NUM_ENVS)
            while running.any():  # An env that has ended restarts by itself, so it is masked out.
                choice = torch.distributions.Categorical(logits=logits_of(network, observation))
                actions = choice.sample()
                observation, rewards, terminated, _, _ = envs.step(actions.numpy())
                log_p = log_p + choice.log_prob(actions) * torch.tensor(running)
                returns += rewards * running
                steps += int(running.sum())
                running &= ~terminated
            optimizer.zero_grad()
            (-log_p * torch.as_tensor(returns - returns.mean())).mean().backward()
            optimizer.step()
        log.validate(steps, policy, training_return=returns.mean())
    return policy


def main(out: Path = Path("runs/loop"), timesteps: int = 300_000, count: int = 1000) -> ScoreTable:
    """`count` instances serve for each validation, and as many others for the table."""
    policies = []
    for seed in SEEDS:
        log = RunLog(out / f"reinforce/seed-{seed}", ENV, seed, validation_instances=count)
        policies.append(reinforce(log, seed, timesteps))
        settings = TrainSettings(
            "PaperRanked-v0", seed=seed, total_timesteps=timesteps, validation_instances=count
        )
        train(settings, out / f"ppo/seed-{seed}")
    curves = {"REINFORCE": out / "reinforce", "stock PPO, ranked env": out / "ppo"}
    plot_curves(curves).savefig(out / "curves.png", dpi=200)
    return evaluate({"REINFORCE": policies, "stock PPO": out / "ppo"}, ENV, count=count)


if __name__ == "__main__":
    print(main())
