"""A user's module of generators, an objective and policies that record what they meet."""

import gymnasium as gym

import mecgym
from mecgym_agents import Policy, solve

SMALL = mecgym.scenario_of("Paper-v0", num_users=3, num_subcarriers=2)
SHORT = mecgym.scenario_of("Online-v0", num_frames=20)
MET = []


def snapshot(rng):
    return SMALL.sample(rng)


def stream(rng):
    return SHORT.sample(rng)


def cost(instance, answer):
    return 1.0 + float(mecgym.audit(instance, answer).saving_j) ** 2


def recorded(instance):
    MET.append(instance)
    return solve("greedy", instance)


class Recorder(gym.Wrapper):
    """Records the instances that the env draws by itself, which are those of training."""

    def reset(self, *, seed=None, options=None):
        result = self.env.reset(seed=seed, options=options)
        if not options:
            MET.append(self.unwrapped.instance)
        return result


class Fitted(Policy):
    def __init__(self, fit_on=None):
        MET.append(fit_on)

    def solve(self, instance):
        return solve("local", instance)
