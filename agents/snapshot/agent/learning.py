"""How the snapshot's agent is trained."""

from typing import Any

import numpy as np
import torch

from mecgym import Allocation, Instance, Scenario

from ...policy.learning import Learning
from .imitation import Imitation
from .network import SetNetwork
from .policy import SHIPPED, OnePass
from .randomisation import random_scenario
from .training_env import ShortlistEnv


class SnapshotLearning(Learning[Instance, Allocation, SetNetwork]):
    """PPO picks a user from a shortlist, and one of its subcarriers."""

    network = SetNetwork
    shipped = SHIPPED

    def training_env(self, env: Any, network: SetNetwork, reference_reward: bool) -> ShortlistEnv:
        return ShortlistEnv(env, network, reference_reward)

    def policy(self, network: SetNetwork, **env_fields: Any) -> OnePass:
        return OnePass(network)

    def random_scenario(self, usual: Scenario, rng: np.random.Generator) -> Scenario:
        return random_scenario(usual, rng)

    def warm_start(
        self, settings: Any, network: SetNetwork, optimizer: torch.optim.Optimizer
    ) -> Imitation:
        return Imitation(settings, network, optimizer)
