"""The online policy and value network. It rates a list of offers, so any size of problem fits."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor, nn

from mecgym.online.observation import OBSERVATION_VERSION

from ...networks.attention import AttentionBlock
from ...networks.base import EXCLUDED, Network
from ...networks.shape import NetworkShape
from .features import LEAD, LISTED, TOKEN_FEATURES

CRITIC_FEATURES = 4
_TRUST = 12.0  # How firmly an untrained network follows `price`, in logits for a mean job's worth.


class OfferNetwork(Network):
    """An MLP on each choice, which also hears the strongest features of all of them.

    Its logit is added to `price`'s own rating of the choice, so that it starts out as that rule.

    Attributes:
        leash: In play, it takes no choice that `price` rates this many mean local energies below
            its best.
    """

    leash = math.inf

    FORMAT, VERSION, OBSERVATION_VERSION = "mecgym-online-agent", 1, OBSERVATION_VERSION

    def __init__(self, shape: NetworkShape, version: int | None = None) -> None:
        super().__init__(shape, version)
        width = shape.width
        self.embed = nn.Sequential(nn.Linear(TOKEN_FEATURES, width), nn.ReLU(inplace=True))
        self.blocks = nn.ModuleList(AttentionBlock(width, shape.heads) for _ in range(shape.layers))
        self.own, self.context = nn.Linear(width, width), nn.Linear(width, width, bias=False)
        self.head = nn.Linear(width, 1)
        self.critic = nn.Sequential(
            nn.Linear(2 * TOKEN_FEATURES + CRITIC_FEATURES, 2 * width),
            nn.ReLU(inplace=True),
            nn.Linear(2 * width, width),
            nn.ReLU(inplace=True),
            nn.Linear(width, 1),
        )
        with torch.no_grad():
            self.head.weight.zero_()

    def logits(self, tokens: Tensor) -> Tensor:
        """(B, choices) from tokens (B, choices, features)."""
        present = tokens[..., LISTED] > 0
        listed = present.flatten().nonzero().squeeze(1)
        state = listed // present.shape[1]
        packed = tokens.flatten(0, 1).index_select(0, listed)  # Most lists are far from full.
        rows = self.embed(packed)
        for block in self.blocks:
            rows = block(rows, listed, torch.where(present, 0.0, EXCLUDED)[:, None, None, :])
        mean = rows.new_zeros(len(tokens), rows.shape[1]).index_add_(0, state, rows)
        heard = self.context(mean / present.sum(1, keepdim=True)).index_select(0, state)
        rated = 3.0 * self.head((self.own(rows) + heard).relu_())[:, 0] + _TRUST * packed[:, LEAD]
        return (
            rated.new_full((present.numel(),), EXCLUDED)
            .index_copy_(0, listed, rated)
            .view_as(present)
        )

    def likeliest(self, tokens: Tensor) -> Tensor:
        """(B,) the choices that it plays."""
        too_far = tokens[..., LEAD] < -math.log1p(self.leash)
        return self.logits(tokens).masked_fill(too_far, EXCLUDED).argmax(1)

    def forward(self, observation: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Logits over the choices, and the value. Only the value sees the baseline's own run."""
        tokens = observation["tokens"]
        best = tokens[..., LEAD].masked_fill(tokens[..., LISTED] == 0, EXCLUDED).argmax(1)
        seen = tokens[:, 0], tokens[torch.arange(len(best)), best], observation["critic"]
        return self.logits(tokens), self.critic(torch.cat(seen, 1))[:, 0]
