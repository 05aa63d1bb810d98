"""The online network. It learns what a cloudlet's state costs later frames, at any size."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from mecgym import InputError
from mecgym.online.observation import OBSERVATION_VERSION

from ...policy.network import EXCLUDED, Network
from ...policy.network_shape import NetworkShape
from .costs import Weights
from .features import OUTLOOK_FEATURES, STAKE, STATE_FEATURES

_HINGES = 32
FIRMNESS = 10.0
"""Logits for a mean job's worth."""


class _Layer(nn.Module):
    """A linear layer in the layout of `Weights`, so that kernels read the same memory."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.matrix = nn.Parameter(torch.randn(inputs + 1, outputs) * gain / inputs**0.5)

    def forward(self, inputs: Tensor) -> Tensor:
        return torch.addmm(self.matrix[-1], inputs, self.matrix[:-1])


class CostNetwork(Network):
    """An MLP turns each cloudlet's outlook into a cost function of its state: a sum of hinges.

    Actor and critic share it. A plan's worth is its saving less the costs of the states that it
    leaves; that is its logit, and the policy's mean worth is most of the value.
    """

    FORMAT, VERSION, OBSERVATION_VERSION = "mecgym-online-agent", 1, OBSERVATION_VERSION

    def __init__(self, shape: NetworkShape, version: int | None = None) -> None:
        super().__init__(shape, version)
        if shape.layers:
            raise InputError(
                f"layers must be 0 online, where there is no attention: {shape.layers}"
            )
        self.first = _Layer(OUTLOOK_FEATURES - 1, shape.width)
        self.second = _Layer(shape.width, shape.width)
        self.hinges = _Layer(shape.width, 2 * _HINGES, 0.1)
        self.slopes = _Layer(STATE_FEATURES, _HINGES)
        self.lead = _Layer(shape.width, 2, 0.0)  # Over the twin: a lump, and a rate.

    def weights(self) -> Weights:
        """Its weights as kernels take them."""
        layers = (getattr(self, name) for name in Weights._fields)
        return Weights(*(layer.matrix.detach().cpu().numpy() for layer in layers))

    def forward(self, observation: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Logits over the plans, and the value. Only the value sees the episode's twin."""
        outlooks, saving = observation["outlooks"], observation["saving"]
        listed = outlooks[..., STAKE].flatten().nonzero().squeeze(1)  # The rest is padding.
        episode = listed // outlooks.shape[1]
        outlooks = outlooks.flatten(0, 1).index_select(0, listed)
        states = observation["states"].flatten(0, 1).index_select(0, listed)
        hidden = self.second(self.first(outlooks[:, STAKE + 1 :]).relu_()).relu_()
        bends, counts = self.hinges(hidden).chunk(2, 1)
        bent = self.slopes(states.flatten(0, 1)).view(*states.shape[:2], _HINGES) + bends[:, None]
        costs = (bent.relu_() * counts[:, None]).mean(2)
        parts = torch.cat([costs, self.lead(hidden)], 1) * outlooks[:, STAKE, None]
        sums = parts.new_zeros(len(saving), parts.shape[1]).index_add_(0, episode, parts)
        costs, (twin_cost, lead, lead_rate) = sums[:, :-3], sums[:, -3:].T

        worth = saving - costs
        logits = (FIRMNESS * (worth - worth[:, :1])).masked_fill(saving < 0, EXCLUDED)
        unit, time_left = observation["critic"].T
        value = (logits.detach().softmax(1) * worth).sum(1) + twin_cost
        return logits, unit * (value + 0.1 * (lead + lead_rate * time_left))
