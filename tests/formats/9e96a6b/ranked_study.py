"""A user's code, which the runs and the pickles in this folder name. Never change it."""

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

import mecgym


class Net(BaseFeaturesExtractor):
    def __init__(self, observation_space, width=8):
        super().__init__(observation_space, width)
        self.layer = torch.nn.Linear(observation_space.shape[0], width)

    def forward(self, observations):
        return self.layer(observations).tanh()


class Narrow(MaskableMultiInputActorCriticPolicy):
    def __init__(self, *arguments, width: int = 8, **options):
        super().__init__(*arguments, **options, net_arch=[width])


class MyPPO(PPO):
    def __init__(self, *arguments, boost: float = 1.0, **options):
        super().__init__(*arguments, **options)
        self.boost = boost

    def train(self):
        super().train()
        self.logger.record("train/boost", self.boost)
        self.logger.record("train/progress", 1 - self._current_progress_remaining)


class Counting(gym.Wrapper):
    """Shows `scale` times the number of steps so far."""

    def __init__(self, env, scale=1.0):
        super().__init__(env)
        self.scale = scale
        self.shown = 0.0
        self.observation_space = gym.spaces.Box(-9, 99, (env.observation_space.shape[0] + 1,))

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        self.shown = 0.0
        return np.append(observation, np.float32(self.shown)), info

    def step(self, action):
        observation, *rest = self.env.step(action)
        self.shown += self.scale
        return np.append(observation, np.float32(self.shown)), *rest


class PayCost(gym.Wrapper):
    """Pays minus each job's cost, and minus `fee_j` for each job that is offloaded."""

    def __init__(self, env, fee_j=0.0):
        super().__init__(env)
        self.fee_j = fee_j

    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        cost_j = info["cost_j"] + self.fee_j * (info["cloudlet"] >= 0)
        return observation, -cost_j, terminated, truncated, info


def cell(rng, users=5):
    """An instance that takes the constants and the path loss of a scenario."""
    scenario = mecgym.scenario_of("Paper-v0", num_subcarriers=3, cloudlet_hz=9e8)
    gains = scenario.mean_gain_to_noise(rng.uniform(50, 400, users))
    return mecgym.Instance(
        gains * rng.uniform(0.1, 2, (users, 3)),
        rng.uniform(900, 1100, users),
        rng.uniform(0.05, 0.15, users),
        **scenario.constants(),
    )


def traffic(rng, frames=4):
    return mecgym.scenario_of("Latency-v0", num_cloudlets=2, num_frames=frames).sample(rng)


def worst_phone(instance, allocation):
    return mecgym.audit(instance, allocation).user_energy_j.max()


def with_fees(stream, schedule, fee_j=0.0):
    report = mecgym.audit(stream, schedule)
    return report.cost_j + fee_j * report.offloaded.sum()
