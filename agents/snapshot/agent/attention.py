"""A pre-norm Transformer encoder block over the users of a shortlist.

x = x + attention(norm(x));  x = x + mlp(norm(x))
"""

from torch import Tensor, nn
from torch.nn import functional


class AttentionBlock(nn.Module):
    """Multi-head self-attention among the listed users, followed by a small MLP on each."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.before_attention, self.before_mlp = nn.LayerNorm(width), nn.LayerNorm(width)
        self.query_key_value, self.mix = nn.Linear(width, 3 * width), nn.Linear(width, width)
        self.mlp = nn.Sequential(
            nn.Linear(width, 2 * width), nn.ReLU(inplace=True), nn.Linear(2 * width, width)
        )

    def forward(self, rows: Tensor, listed: Tensor, padding: Tensor) -> Tensor:
        """`rows` holds only the listed users, because padding every list would double the work."""
        batch, size = len(padding), padding.shape[-1]
        packed = self.query_key_value(self.before_attention(rows))
        padded = packed.new_zeros(batch * size, packed.shape[1]).index_copy_(0, listed, packed)
        query, key, value = padded.view(batch, size, 3, self.heads, -1).permute(2, 0, 3, 1, 4)
        attended = functional.scaled_dot_product_attention(query, key, value, padding)
        attended = attended.transpose(1, 2).reshape(batch * size, -1)
        rows = rows + self.mix(attended.index_select(0, listed))
        return rows + self.mlp(self.before_mlp(rows))
