"""A planner that simulates with `fork`, and so is scored as an ordinary rival.

It is a rollout policy. For each job it compares keeping the job on its phone with offloading it, by
playing a simple rule through a few sampled futures. Both choices meet the same futures.
"""

import numpy as np

from mecgym.wrappers import PhysicalUnits
from mecgym_agents import as_solver, evaluate

FUTURES, FRAMES = 8, 8


def rule(observation):
    """Take the option whose saving most exceeds a price that rises with the CPU's backlog."""
    price_j = 500 * observation["compute_s"] * observation["finish_s"]
    surplus_j = observation["saving_j"] - price_j
    return np.where(observation["action_mask"], surplus_j, -np.inf).argmax()


def simulate(env, action, seed):
    """The return of one action, followed by the rule, in one sampled future."""
    fork, total_j, ended = PhysicalUnits(env.fork(seed, FRAMES)), 0.0, False
    while not ended:
        observation, reward, ended, _, _ = fork.step(action)
        total_j, action = total_j + reward, rule(observation)
    return total_j


def planner(observation, env):
    """`env` is in the true state, and holds no later arrivals."""
    actions = {0, observation["saving_j"].argmax()}
    first_seed = FUTURES * round(float(observation["time_left_s"] / observation["frame_s"]))
    seeds = range(first_seed, first_seed + FUTURES) if len(actions) > 1 else ()
    return max(actions, key=lambda action: sum(simulate(env, action, seed) for seed in seeds))


if __name__ == "__main__":
    policies = {one.__name__: as_solver(one, wrapper=PhysicalUnits) for one in (rule, planner)}
    print(evaluate(policies, "mecgym/OnlinePerJob-v0", split="validation", count=5))
