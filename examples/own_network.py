"""A network of your own on the paper's env: one that treats all users and subcarriers alike.

An MLP must learn for each of Far-v0's 480 pairs of a user and a subcarrier what a good one looks
like. This network scores every pair with the same weights, so reordering the users or the
subcarriers only reorders its logits. From the folder above this one:

    python train.py --env Far-v0 --algo ppo --total-timesteps 300000 --n-steps 16 --batch-size 256 \
        --n-epochs 2 --hyperparameters policy=examples.own_network:PairPolicy
"""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from mecgym.observation import USER_FEATURES, unflatten

ADMISSIBLE = USER_FEATURES.index("admissible")
SUMMARIES = 3  # What a user is told of the subcarriers: see `forward`.


def mlp(inputs: int, width: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, outputs))


class PairNetwork(nn.Module):
    """From an observation to a logit for each action, and a value. It is a Deep Sets network."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.encode = mlp(len(USER_FEATURES) + SUMMARIES, width, width)
        self.context = nn.Linear(2 * width, width)
        self.of_user = mlp(width, width, 3)
        self.of_instance = mlp(width, width, 2)

    def forward(self, observation: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        users, pairs = unflatten(observation)  # (batch, M, features) and (batch, M, N, features)
        free = (pairs[..., 1] == 0).float()
        strength = 4 * pairs[..., 0] * free  # Most are then near 1.
        best = strength.amax(dim=2, keepdim=True)
        summaries = [best, strength.mean(dim=2, keepdim=True), free.mean(dim=2, keepdim=True)]

        # Each user is encoded alone, and then hears of the users who can still be admitted.
        own = self.encode(torch.cat([4 * users - 1, *summaries], dim=2)).relu()
        waiting = own * users[..., ADMISSIBLE, None]
        context = self.context(torch.cat([waiting.mean(dim=1), waiting.amax(dim=1)], dim=1))
        score, eagerness, tact = self.of_user(own + context[:, None]).unsqueeze(2).unbind(dim=3)

        # A pair's logit is its user's score, less a penalty for a subcarrier that is weak for this
        # user, and one for a subcarrier that is strong for the others.
        demand = (strength * users[..., ADMISSIBLE, None]).mean(dim=1, keepdim=True)
        logits = 4 * score + 10 * (1 + eagerness) * (strength - best) - tact * demand
        stop, value = self.of_instance(context).split(1, dim=1)
        return torch.cat([logits.flatten(1), stop - 5], dim=1), 5 * value

    def forward_actor(self, observation: dict[str, Tensor]) -> Tensor:
        return self(observation)[0]

    def forward_critic(self, observation: dict[str, Tensor]) -> Tensor:
        return self(observation)[1]


class Unchanged(BaseFeaturesExtractor):
    """Hands the observation to the network as it is."""

    def __init__(self, observation_space: spaces.Dict) -> None:
        super().__init__(observation_space, features_dim=1)

    def forward(self, observation: dict[str, Tensor]) -> dict[str, Tensor]:
        return observation


class PairPolicy(MaskableActorCriticPolicy):
    """MaskablePPO's policy around that network. `--hyperparameters width=64` makes it wider."""

    def __init__(self, *arguments: Any, width: int = 32, **options: Any) -> None:
        self.width = width
        super().__init__(*arguments, **options, features_extractor_class=Unchanged)

    def _build(self, lr_schedule: Any) -> None:
        """Stable-Baselines3 calls this to make the layers. Ours gives logits and value itself."""
        self.mlp_extractor = PairNetwork(self.width)
        self.action_net = nn.Identity()
        self.value_net = nn.Identity()
        rate = lr_schedule(1)
        self.optimizer = self.optimizer_class(self.parameters(), rate, **self.optimizer_kwargs)
