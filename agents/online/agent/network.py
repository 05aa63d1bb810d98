"""The online actor-critic network, which learns an afterstate value function.

With the cost of `afterstate_cost.py`, summed over the cloudlets:

    Q(plan) = saving(plan) - cost(afterstate of the plan)
    policy  = softmax(INVERSE_TEMPERATURE * Q)
    value   = mean of Q under the policy + cost(afterstate of the paired episode) + correction

The value estimates how much more this episode will save than its paired episode. Actor and critic
share the cost, so the value loss trains the policy too.
"""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from mecgym import InputError
from mecgym.online.observation import OBSERVATION_VERSION

from ...policy.network import EXCLUDED, Network
from ...policy.network_shape import NetworkShape
from .afterstate_cost import LOG_GAIN_LIMIT, NORM_EPSILON, Weights
from .features import AFTERSTATE_FEATURES, CONTEXT_FEATURES, COST_SCALE, VALUE_TAIL

_HINGES = 32
INVERSE_TEMPERATURE = 10.0
"""The difference in logits between two plans whose Q differs by one typical value."""


def _sample_weights(contexts: Tensor) -> Tensor:
    """Each step's weight in the loss, which is low where the returns are noisy.

    Unweighted, a tenth of the steps, those with heavy-tailed values, make 97% of the gradient's
    variance, and the small costs of one lightly loaded cloudlet hardly count. A weight depends only
    on what the network reads, so it does not bias the estimate for any state.
    """
    tail = (-2.0 * contexts[:, 0, VALUE_TAIL]).exp().clamp(max=2.0)
    return tail * (1.0 + contexts[..., COST_SCALE].sum(1)).rsqrt()


class _Layer(nn.Module):
    """A linear layer in the layout of `Weights`, so that kernels read the same memory."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.matrix = nn.Parameter(torch.randn(inputs + 1, outputs) * gain / inputs**0.5)

    def forward(self, inputs: Tensor) -> Tensor:
        """Apply the layer to as many of the inputs as it takes."""
        return torch.addmm(self.matrix[-1], inputs[:, : len(self.matrix) - 1], self.matrix[:-1])


class AfterstateNetwork(Network):
    """Maps each cloudlet's context to a cost function of its afterstate, for any size of env."""

    FORMAT = "mecgym-online-agent"
    VERSION = 2
    OBSERVATION_VERSION = OBSERVATION_VERSION

    def __init__(
        self, shape: NetworkShape, version: int | None = None, fixed_power: bool = False
    ) -> None:
        super().__init__(shape, version, fixed_power)
        if shape.layers:
            raise InputError(
                f"layers must be 0 online, where there is no attention: {shape.layers}"
            )
        self.first = _Layer(CONTEXT_FEATURES[self.version] - 1, shape.width)
        self.second = _Layer(shape.width, shape.width)
        gains = 1 if self.version > 1 else 0
        self.hinges = _Layer(shape.width, 2 * _HINGES + gains, 0.1)
        self.slopes = _Layer(AFTERSTATE_FEATURES[self.version], _HINGES)
        # The value's correction: a constant, and a rate for the time left. Stored agents fix the
        # names of all five layers.
        self.lead = _Layer(shape.width, 2, 0.0)

    def weights(self) -> Weights:
        """The layers as NumPy arrays, which is how the kernels take them."""
        layers = self.first, self.second, self.hinges, self.slopes
        first, second, hinges, slopes = (layer.matrix.detach().cpu().numpy() for layer in layers)
        return Weights(first, second, hinges, slopes, self.version)

    def _activate(self, inputs: Tensor) -> Tensor:
        """Without the layer normalisation, most units of the second layer die in training."""
        if self.version > 1:
            inputs = nn.functional.layer_norm(inputs, inputs.shape[1:], eps=NORM_EPSILON)
        return inputs.relu()

    def forward(self, observation: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Return logits over the plans, and the value. Only the value reads the paired episode."""
        contexts = observation["contexts"]
        saving = observation["saving"]
        # A cloudlet whose scale is zero adds nothing. That leaves out the padding of a mixed batch.
        present = contexts[..., COST_SCALE].flatten().nonzero().squeeze(1)
        episode = present // contexts.shape[1]
        contexts = contexts.flatten(0, 1).index_select(0, present)
        afterstates = observation["afterstates"].flatten(0, 1).index_select(0, present)
        hidden = self._activate(self.first(contexts[:, COST_SCALE + 1 :]))
        hidden = self._activate(self.second(hidden))
        offsets, output_weights, *gain = self.hinges(hidden).split(_HINGES, 1)
        if self.version > 1:
            log_gain = LOG_GAIN_LIMIT * (gain[0] / LOG_GAIN_LIMIT).tanh()
            output_weights = output_weights * log_gain.exp()
        inputs = self.slopes(afterstates.flatten(0, 1)).view(*afterstates.shape[:2], _HINGES)
        costs = ((inputs + offsets[:, None]).relu_() * output_weights[:, None]).mean(2)
        per_cloudlet = torch.cat([costs, self.lead(hidden)], 1) * contexts[:, COST_SCALE, None]
        totals = per_cloudlet.new_zeros(len(saving), per_cloudlet.shape[1])
        totals.index_add_(0, episode, per_cloudlet)
        if self.version > 1:  # This scales the gradient, and leaves the values as they are.
            weights = _sample_weights(observation["contexts"])
            totals = totals.detach() + weights[:, None] * (totals - totals.detach())
        costs = totals[:, :-3]
        paired_cost, constant, rate = totals[:, -3:].T

        q = saving - costs
        logits = (INVERSE_TEMPERATURE * (q - q[:, :1])).masked_fill(saving < 0, EXCLUDED)
        unit, time_left = observation["critic"].T
        value = (logits.detach().softmax(1) * q).sum(1) + paired_cost
        return logits, unit * (value + 0.1 * (constant + rate * time_left))
