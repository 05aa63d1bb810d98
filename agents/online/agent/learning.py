"""How the online agent is trained."""

from typing import Any

import numpy as np

from mecgym import OnlineScenario, Schedule, Stream

from ...policy.learning import Learning
from .network import AfterstateNetwork
from .policy import SHIPPED, AgentPolicy
from .randomisation import random_scenario
from .training_env import PlanEnv


class OnlineLearning(Learning[Stream, Schedule, AfterstateNetwork]):
    """PPO picks one of the plans that the beam search finds for a frame."""

    network = AfterstateNetwork
    shipped = SHIPPED
    one_shape = True

    def training_env(self, env: Any, network: AfterstateNetwork, reference_reward: bool) -> PlanEnv:
        return PlanEnv(env, network, reference_reward)

    def policy(self, network: AfterstateNetwork, **env_fields: Any) -> AgentPolicy:
        return AgentPolicy(network, **env_fields)

    def random_scenario(self, usual: OnlineScenario, rng: np.random.Generator) -> OnlineScenario:
        return random_scenario(usual, rng)
