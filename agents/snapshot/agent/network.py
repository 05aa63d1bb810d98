"""The policy and value network. It treats users and subcarriers as sets, so any size fits."""

from collections.abc import Mapping

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from mecgym.observation import OBSERVATION_VERSION, Observation

from ...networks.attention import AttentionBlock
from ...networks.base import EXCLUDED, Network, as_tensors
from ...networks.shape import NetworkShape
from .features import LINK_FEATURES, TOKEN_FEATURES, describe


class SetNetwork(Network):
    """Chooses a user from a shortlist, and then one of that user's free subcarriers.

    It never stops while a subcarrier can be given away, because giving one never costs energy.
    """

    FORMAT, VERSION, OBSERVATION_VERSION = "mecgym-agent", 1, OBSERVATION_VERSION

    def __init__(self, shape: NetworkShape, version: int | None = None) -> None:
        super().__init__(shape, version)
        width = shape.width
        self.embed = nn.Sequential(
            nn.Linear(TOKEN_FEATURES, 2 * width), nn.ReLU(inplace=True), nn.Linear(2 * width, width)
        )
        self.blocks = nn.ModuleList(AttentionBlock(width, shape.heads) for _ in range(shape.layers))
        self.norm = nn.LayerNorm(width)
        # For each user: its logit, its part in the state's value, and a weight per link feature.
        self.head = nn.Linear(width, 2 + LINK_FEATURES)
        with torch.no_grad():
            self.head.weight.mul_(0.01)
            self.head.bias.zero_()
            self.head.bias[2:4] = 3.0  # Start out preferring strong subcarriers.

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
        return (3.0 * out[..., 0]).masked_fill(~present, EXCLUDED), out[..., 2:], value

    def choices(self, observation: Mapping[str, Tensor]) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The shortlist (B, T), log-probabilities of its users (B, T) and of each one's
        subcarriers (B, T, N), and the value (B,)."""
        arrays = {key: observation[key].cpu().numpy() for key in ("users", "pairs")}
        user, tokens, links = (
            torch.from_numpy(part).to(self.device)
            for part in describe(arrays, self.shape.shortlist)
        )
        user_logits, weights, value = self.rate_users(tokens, user >= 0)
        link_logits = (
            (links * weights[:, :, None]).sum(-1).masked_fill(links[..., 1] == 0, EXCLUDED)
        )
        return user, user_logits.log_softmax(-1), link_logits.log_softmax(-1), value

    def forward(self, observation: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Logits over the env's actions (B, M*N + 1), and the value (B,)."""
        user, of_user, of_link, value = self.choices(observation)
        batch, _, subcarriers = of_link.shape
        actions = observation["action_mask"].shape[1]
        users = (actions - 1) // subcarriers
        # Padding goes to a row past the last user, which also makes room for the stop action.
        row = torch.where(user >= 0, user, users)[..., None].expand_as(of_link)
        logits = of_link.new_full((batch, users + 1, subcarriers), EXCLUDED)
        logits = logits.scatter(1, row, of_user[..., None] + of_link).flatten(1)[:, : actions - 1]
        return functional.pad(logits, (0, 1), value=EXCLUDED), value

    @torch.inference_mode()
    def act(self, observation: Observation) -> NDArray[np.int64]:
        """For a batch of observations: the likeliest user, with its likeliest subcarrier."""
        user, of_user, of_link, _ = self.choices(as_tensors(observation))
        rows, at = torch.arange(len(user), device=self.device), of_user.argmax(1)
        chosen = user[rows, at]
        action = chosen * of_link.shape[2] + of_link[rows, at].argmax(1)
        return (
            torch.where(chosen >= 0, action, observation["action_mask"].shape[1] - 1).cpu().numpy()
        )
