"""Scaling the features of the flat observations, which the ranked and the per-job envs have."""

from ..core.compiler import inline_kernel
from ..core.records import Singles

LIMIT = 2.0
"""Every feature lies between -LIMIT and LIMIT."""

Features = tuple[float, ...]


@inline_kernel
def ratio(value: float, unit: float) -> float:
    """2 (value - unit) / (value + unit), which is bounded, and near ln(value / unit) around 0."""
    return LIMIT * (value - unit) / (value + unit + 1e-300)


@inline_kernel
def linear(value: float, unit: float) -> float:
    """value / unit - 1, capped at `LIMIT`. It is -1 at 0, and 0 at the unit."""
    return min(value / unit - 1.0, LIMIT)


@inline_kernel
def clipped(value: float) -> float:
    """The value, or the nearer limit if it lies beyond one."""
    return max(min(value, LIMIT), -LIMIT)


@inline_kernel
def write_features(values: Features, out: Singles, at: int) -> int:
    """Write the values into `out` from index `at` on. Returns the index after them."""
    for value in values:
        out[at] = value
        at += 1
    return at
