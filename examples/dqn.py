"""Stable-Baselines3's DQN. It cannot mask, so it chooses only the user."""

import gymnasium as gym
from stable_baselines3 import DQN

from mecgym.wrappers import UserChoice
from mecgym_agents import ScoreTable, as_solver, evaluate


def main(steps: int = 60_000) -> ScoreTable:
    env = UserChoice(gym.make("mecgym/Paper-v0"))
    model = DQN(
        "MlpPolicy",
        env,
        learning_rate=1e-3,
        batch_size=64,
        gamma=1.0,
        train_freq=8,
        target_update_interval=500,
        exploration_fraction=0.5,
        seed=0,
        device="cpu",
    )
    model.learn(steps)
    policies = {"DQN": as_solver(model, wrapper=UserChoice), "random": "random", "greedy": "greedy"}
    return evaluate(policies, "mecgym/Paper-v0")


if __name__ == "__main__":
    print(main())
