"""Stock MaskablePPO, straight on `gym.make`."""

import gymnasium as gym
from sb3_contrib import MaskablePPO

from mecgym_agents import ScoreTable, evaluate


def main(steps: int = 50_000) -> ScoreTable:
    env = gym.make("mecgym/Paper-v0")
    model = MaskablePPO("MultiInputPolicy", env, gamma=1.0, seed=0, device="cpu")
    model.learn(steps)
    return evaluate([model, "random"], "mecgym/Paper-v0", count=200)


if __name__ == "__main__":
    print(main())
