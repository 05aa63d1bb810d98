"""Algorithms, networks and callbacks in their usual forms, as a user writes them."""

import collections
import random

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor


def decaying(progress_remaining):
    return 1e-3 + 4e-3 * progress_remaining**2


class OwnSchedule:
    def _setup_lr_schedule(self):
        self.lr_schedule = decaying


class ScheduledPPO(OwnSchedule, PPO):
    pass


class ScheduledDQN(OwnSchedule, DQN):
    pass


class ScheduledSAC(OwnSchedule, SAC):
    pass


class PassesASchedule(PPO):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options | {"learning_rate": decaying})


class DefaultsToASchedule(PPO):
    def __init__(self, *arguments, learning_rate=decaying, **options):
        super().__init__(*arguments, learning_rate=learning_rate, **options)


class HalvesItsRate(PPO):
    def _update_learning_rate(self, optimizer):
        optimizer.param_groups[0]["lr"] /= 2


class CallsNoCallback(PPO):
    def learn(self, total_timesteps, callback=None, **options):
        return super().learn(total_timesteps, **options)


class Lagrangian(PPO):
    def _setup_model(self):
        super()._setup_model()
        self.multiplier = 0.0
        self.costs = np.zeros(2)
        self.recent = collections.deque(maxlen=3)
        self.log_weight = torch.zeros(1, requires_grad=True)
        self.dual_optimizer = torch.optim.SGD([self.log_weight], lr=1.0, momentum=0.5)

    def train(self):
        super().train()
        self.multiplier += 0.25
        self.costs = self.costs + np.array([1, 2])
        self.recent.append(self.num_timesteps)
        self.dual_optimizer.zero_grad()
        (-self.log_weight).sum().backward()
        self.dual_optimizer.step()


class Controller:
    integral = 0.0


class WithController(Lagrangian):
    def _setup_model(self):
        super()._setup_model()
        self.controller = Controller()


class Causal(BaseFeaturesExtractor):
    def __init__(self, observation_space):
        super().__init__(observation_space, 4)
        self.layer = torch.nn.Linear(observation_space.shape[0], 4)
        self.register_buffer("mask", torch.full((4, 4), -torch.inf).triu(1))

    def forward(self, observations):
        return self.layer(observations) @ self.mask.softmax(1)


class Lazy(BaseFeaturesExtractor):
    def __init__(self, observation_space):
        super().__init__(observation_space, 4)
        self.layer = torch.nn.LazyLinear(4)

    def forward(self, observations):
        return self.layer(observations)


class Anneals(BaseCallback):
    """Changes the discount by the run's progress, and draws from every global generator."""

    def __init__(self, least=0.5):
        super().__init__()
        self.least = least

    def _on_step(self):
        progress = self.num_timesteps / self.model._total_timesteps
        noise = random.random() + np.random.random() + torch.rand(1).item()  # noqa: NPY002
        self.model.gamma = self.least + 0.4 * progress + 0.01 * noise
        if isinstance(self.model, PPO):
            self.model.rollout_buffer.gamma = self.model.gamma
        self.logger.record("progress", progress)
        self.logger.record("calls", self.n_calls)
        return True


class ReplacesTheSchedule(BaseCallback):
    def _on_step(self):
        if self.num_timesteps == 160:
            self.model.lr_schedule = lambda progress_remaining: 0.005
        return True


class StopsAt(BaseCallback):
    def __init__(self, step=172):
        super().__init__()
        self.step = step

    def _on_step(self):
        return self.num_timesteps < self.step


class Watches(BaseCallback):
    def __init__(self):
        super().__init__()
        self.events = []
        self.scores = {}
        self.episodes = []

    def _on_training_start(self):
        self.events.append("start")

    def _on_step(self):
        self.scores[self.locals["validated_at"]] = self.locals["validation"]
        self.episodes += [info["episode"] for info in self.locals["infos"] if "episode" in info]
        return True

    def _on_training_end(self):
        self.events.append("end")


class Records(BaseCallback):
    def __init__(self, dumps=False):
        super().__init__()
        self.dumps = dumps

    def _on_step(self):
        self.logger.record_mean("mine/steps", self.num_timesteps)
        self.logger.record("train/array", np.arange(3.0))
        self.logger.record("train/tensor", torch.tensor([2.5]))
        self.logger.record("train/saving_j", -1)
        self.logger.record("mine/word", "hello")
        self.logger.record("mine/hidden", 1, exclude="csv")
        if self.dumps:
            self.logger.dump(self.num_timesteps)
        return True


class Noisy(gym.ObservationWrapper):
    def observation(self, observation):
        noise = np.random.normal(size=observation.shape) + random.random()  # noqa: NPY002
        return (observation + noise + torch.rand(1).item()).astype(np.float32)


class Priced(gym.RewardWrapper):
    price = 0.0

    def set_price(self, price):
        self.price = price
        return price

    def reward(self, reward):
        return self.price


class SetsThePrice(BaseCallback):
    def _on_training_start(self):
        envs = self.training_env
        self.answers = envs.env_method("set_price", 2.0, indices=[1, 3])
        self.prices = [env.price for env in envs.envs[:4]]
        self.wrapped = [envs.env_is_wrapped(kind, 0) for kind in (Priced, Noisy)]

    def _on_step(self):
        self.paid = np.flatnonzero(self.locals["rewards"]).tolist()
        return True


class Cools(PPO):
    def train(self):
        super().train()
        self.policy.temperature = getattr(self.policy, "temperature", 1.0) / 2
