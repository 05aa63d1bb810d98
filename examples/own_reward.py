"""Your own reward: a wrapper that audits the allocation so far."""

from typing import Any

import gymnasium as gym

import mecgym
from mecgym_agents import make_policy


class PaidPerJob(gym.Wrapper):
    """The saving, plus a fee for each job that is offloaded."""

    def __init__(self, env: gym.Env, fee_j: float) -> None:
        super().__init__(env)
        self.fee_j = fee_j

    def value(self) -> float:
        report = mecgym.audit(self.unwrapped.instance, self.unwrapped.allocation)
        return report.saving_j + self.fee_j * int(report.offloaded.sum())

    def step(self, action: int) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        before = self.value()
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, self.value() - before, terminated, truncated, info


def main() -> tuple[float, float, int]:
    """One episode's return, its saving, and the jobs that it offloaded."""
    env = PaidPerJob(gym.make("mecgym/Paper-v0"), fee_j=0.5)
    policy = make_policy("greedy", env)
    (observation, info), total, ended = env.reset(seed=0), 0.0, False
    while not ended:
        observation, reward, ended, _, info = env.step(policy(observation))
        total += reward
    return total, info["saving_j"], len(env.unwrapped.allocation.order)


if __name__ == "__main__":
    print("return {:.3f} for a saving of {:.3f} J and {} jobs".format(*main()))
