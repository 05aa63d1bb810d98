"""The snapshot's actor-critic: a permutation-equivariant set network, so that any size fits.

The same MLP embeds each listed user, and optional self-attention mixes the embeddings. The policy
is factored into two softmaxes, and the value is a mean over the users:

    p(user, subcarrier) = softmax(logit(user)) * softmax(weights(user) . link(user, subcarrier))
"""

from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn import functional

from mecgym.core.records import Integers
from mecgym.observation import OBSERVATION_VERSION, Observation

from ...policy.network import EXCLUDED, Network, as_tensors
from ...policy.network_shape import NetworkShape
from .describe import LINK_PARTS, TOKEN_PARTS, Features, count_features, describe


class AttentionBlock(nn.Module):
    """Multi-head self-attention among the listed users, followed by a small MLP on each.

    x = x + attention(norm(x))
    x = x + mlp(norm(x))
    """

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.before_attention = nn.LayerNorm(width)
        self.before_mlp = nn.LayerNorm(width)
        self.query_key_value = nn.Linear(width, 3 * width)
        self.mix = nn.Linear(width, width)
        self.mlp = nn.Sequential(
            nn.Linear(width, 2 * width), nn.ReLU(inplace=True), nn.Linear(2 * width, width)
        )

    def forward(self, rows: Tensor, listed: Tensor, padding: Tensor) -> Tensor:
        """`rows` holds only the listed users, because padding every list would double the work."""
        batch = len(padding)
        size = padding.shape[-1]
        packed = self.query_key_value(self.before_attention(rows))
        padded = packed.new_zeros(batch * size, packed.shape[1]).index_copy_(0, listed, packed)
        query, key, value = padded.view(batch, size, 3, self.heads, -1).permute(2, 0, 3, 1, 4)
        attended = functional.scaled_dot_product_attention(query, key, value, padding)
        attended = attended.transpose(1, 2).reshape(batch * size, -1)
        rows = rows + self.mix(attended.index_select(0, listed))
        return rows + self.mlp(self.before_mlp(rows))


class SetNetwork(Network):
    """Chooses a user from a shortlist, and then one of that user's free subcarriers.

    It never stops while a subcarrier can be assigned, because an extra one never costs energy.
    """

    FORMAT = "mecgym-agent"
    VERSION = 3
    OBSERVATION_VERSION = OBSERVATION_VERSION

    def __init__(
        self, shape: NetworkShape, version: int | None = None, fixed_power: bool = False
    ) -> None:
        # Version 3 adds only the power rule. An agent that does not need it keeps version 2, which
        # earlier releases can read.
        super().__init__(shape, version or (3 if fixed_power else 2), fixed_power)
        width = shape.width
        features = count_features(TOKEN_PARTS, self.version)
        self.embed = nn.Sequential(
            nn.Linear(features, 2 * width), nn.ReLU(inplace=True), nn.Linear(2 * width, width)
        )
        self.blocks = nn.ModuleList(AttentionBlock(width, shape.heads) for _ in range(shape.layers))
        self.norm = nn.LayerNorm(width)
        # The head gives each user a logit, a term of the value, and a weight per link feature.
        self.head = nn.Linear(width, 2 + count_features(LINK_PARTS, self.version))
        with torch.no_grad():
            self.head.weight.mul_(0.01)
            self.head.bias.zero_()
            # The initial policy prefers subcarriers that are strong and of low opportunity cost.
            # These are the weights of `strongest` and `rate`, and of the PACKING_LINK features.
            # Their sizes are only a starting point for training.
            self.head.bias[2:4] = 1.5
            self.head.bias[6:] = 2.0

    def rate_users(self, tokens: Tensor, present: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each listed user's logit (B, T) and link weights (B, T, features), and the value (B,)."""
        batch, size = present.shape
        listed = present.flatten().nonzero().squeeze(1)
        padding = torch.where(present, 0.0, EXCLUDED)[:, None, None, :]
        rows = self.embed(tokens.flatten(0, 1).index_select(0, listed))
        for block in self.blocks:
            rows = block(rows, listed, padding)
        rated = self.head(self.norm(rows))
        out = rated.new_zeros(batch * size, rated.shape[1]).index_copy_(0, listed, rated)
        out = out.view(batch, size, -1)
        value = out[..., 1].sum(1) / present.sum(1).clamp(min=1)
        logits = 3.0 * out[..., 0]  # A chosen gain: small weights can then give a decisive policy.
        return logits.masked_fill(~present, EXCLUDED), out[..., 2:], value

    def features(self, observation: Observation) -> Features:
        """Compute the features that this network reads from a batch of observations."""
        return describe(observation, self.shape.shortlist, self.version, self.fixed_power)

    def choices(self, features: Mapping[str, Tensor]) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Evaluate both factors of the policy.

        Returns the shortlist (B, T), the log-probabilities of its users (B, T) and of each user's
        subcarriers (B, T, N), and the value (B,).
        """
        user, tokens, links = (features[name].to(self.device) for name in Features._fields)
        user_logits, weights, value = self.rate_users(tokens, user >= 0)
        taken = links[..., 1] == 0
        link_logits = (links * weights[:, :, None]).sum(-1).masked_fill(taken, EXCLUDED)
        return user, user_logits.log_softmax(-1), link_logits.log_softmax(-1), value

    def forward(self, observation: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Return logits (B, T*N) over the listed users' subcarriers, and values (B,)."""
        _, of_user, of_link, value = self.choices(observation)
        return (of_user[..., None] + of_link).flatten(1), value

    @torch.inference_mode()
    def act(self, observation: Observation) -> Integers:
        """Choose the likeliest user and its likeliest subcarrier, for each observation."""
        user, of_user, of_link, _ = self.choices(as_tensors(self.features(observation)._asdict()))
        rows = torch.arange(len(user), device=self.device)
        at = of_user.argmax(1)
        chosen = user[rows, at]
        action = chosen * of_link.shape[2] + of_link[rows, at].argmax(1)
        stop = observation["action_mask"].shape[1] - 1
        return torch.where(chosen >= 0, action, stop).cpu().numpy()
