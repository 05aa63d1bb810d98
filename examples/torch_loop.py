"""REINFORCE in plain PyTorch, over the native vector env."""

import gymnasium as gym
import numpy as np
import torch

from mecgym.observation import PAIR_FEATURES, USER_FEATURES, Observation, unflatten
from mecgym_agents import ScoreTable, evaluate


def logits_of(network: torch.nn.Module, observation: Observation) -> torch.Tensor:
    """One small MLP scores each (user, subcarrier) pair. Stop is taken only as a last resort."""
    users, pairs = map(torch.as_tensor, unflatten(observation))
    features = torch.cat([users[..., None, :].expand(*pairs.shape[:-1], -1), pairs], dim=-1)
    logits = torch.nn.functional.pad(network(features).flatten(-3), (0, 1), value=-1e4)
    return logits.masked_fill(torch.as_tensor(observation["action_mask"]) == 0, -1e8)


def main(updates: int = 300) -> ScoreTable:
    torch.manual_seed(0)
    envs = gym.make_vec("mecgym/Paper-v0", num_envs=256)
    width = len(USER_FEATURES) + len(PAIR_FEATURES)
    network = torch.nn.Sequential(
        torch.nn.Linear(width, 32), torch.nn.Tanh(), torch.nn.Linear(32, 1)
    )
    optimizer = torch.optim.Adam(network.parameters(), lr=0.02)
    for update in range(updates):
        observation, _ = envs.reset(seed=0 if update == 0 else None)
        running, log_p, returns = np.ones(envs.num_envs, bool), 0.0, np.zeros(envs.num_envs)
        while running.any():  # An env that has ended restarts by itself, so it is masked out.
            choice = torch.distributions.Categorical(logits=logits_of(network, observation))
            actions = choice.sample()
            observation, rewards, terminated, _, _ = envs.step(actions.numpy())
            log_p = log_p + choice.log_prob(actions) * torch.tensor(running)
            returns += rewards * running
            running &= ~terminated
        optimizer.zero_grad()
        (-log_p * torch.as_tensor(returns - returns.mean())).mean().backward()
        optimizer.step()

    def reinforce(observation: Observation) -> int:
        return int(logits_of(network, observation).argmax())

    return evaluate([reinforce, "random", "joint", "greedy"], "mecgym/Paper-v0", count=200)


if __name__ == "__main__":
    print(main())
