"""Your own channel model: any function from a NumPy generator to an Instance."""

import gymnasium as gym
import numpy as np

import mecgym
from mecgym_agents import ScoreTable, evaluate

SCENARIO = mecgym.Scenario(num_users=8, num_subcarriers=4)


def rician_with_shadowing(rng: np.random.Generator) -> mecgym.Instance:
    """Rician fading with K = 3, under 8 dB of log-normal shadowing."""
    users, subcarriers = SCENARIO.num_users, SCENARIO.num_subcarriers
    mean = SCENARIO.mean_gain_to_noise(rng.uniform(20, 400, users))
    shadow = 10 ** (rng.normal(0, 8, (users, 1)) / 10)
    scatter = rng.normal(size=(users, subcarriers)) + 1j * rng.normal(size=(users, subcarriers))
    fading = np.abs(np.sqrt(3 / 4) + np.sqrt(1 / 8) * scatter) ** 2
    jobs = SCENARIO.sample(rng)
    return SCENARIO.instance(mean * shadow * fading, jobs.data_bits, jobs.deadline_s)


def main() -> ScoreTable:
    env = gym.make("mecgym/Paper-v0", instances=rician_with_shadowing)  # gym.make_vec takes it too.
    instances = []
    for seed in range(200):
        env.reset(seed=seed)
        instances.append(env.get_wrapper_attr("instance"))
    return evaluate(["joint", "ppo"], instances)


if __name__ == "__main__":
    print(main())
