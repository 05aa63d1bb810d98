"""What a user might write. Importing it leaves a file behind, if `OWN_CODE_TRACE` names one."""

import os
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

import mecgym

if trace := os.environ.get("OWN_CODE_TRACE"):
    Path(trace).touch()


class Net(BaseFeaturesExtractor):
    def __init__(self, observation_space, width=8):
        super().__init__(observation_space, width)
        self.layer = torch.nn.Linear(observation_space.shape[0], width)

    def forward(self, observations):
        return self.layer(observations).tanh()


class MyPPO(PPO):
    def __init__(self, *arguments, boost: float = 1.0, **options):
        super().__init__(*arguments, **options)
        self.boost = boost

    def _update_info_buffer(self, infos, dones=None):
        self.logger.record("train/seen_saving_j", infos[0]["saving_j"])
        super()._update_info_buffer(infos, dones)

    def train(self):
        super().train()
        self.logger.record("train/boost", self.boost)
        self.logger.record("train/progress", 1 - self._current_progress_remaining)


class Counting(gym.Wrapper):
    """Shows the number of steps so far, and pays `weight` times the saving."""

    def __init__(self, env, weight=1.0):
        super().__init__(env)
        self.weight, self.steps = weight, 0
        self.observation_space = gym.spaces.Box(-9, 99, (env.observation_space.shape[0] + 1,))

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        self.steps = 0
        return np.append(observation, np.float32(0)), info

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        self.steps += 1
        return np.append(observation, np.float32(self.steps)), self.weight * reward, *rest


def generate(rng, users=5):
    return mecgym.Scenario(users, 3).sample(rng)


def left_local(instance, allocation):
    return instance.num_users - len(allocation.order)
