"""Means and shares, with 95% intervals.

A good policy's gaps to the optimum are mostly zero and now and then large, and a normal interval
is far too narrow for such values. Ours is the Bayesian bootstrap's, with one more observation at
the extreme on each side, as in Fay and Feuer's interval for rare events. The bootstrap's first
three moments are known exactly, and a gamma curve is laid through them, so nothing is drawn.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, stdtrit

TRUSTED_FROM = 100
"""With fewer instances than this, an interval can cover less than 90% of the time."""


class Estimate(NamedTuple):
    """A value with its 95% interval. One observation gives no interval: the ends are NaN."""

    mean: float
    low: float
    high: float


def mean_of(values: Any) -> Estimate:
    """The mean of independent values that are not skewed, such as seeds' scores: Student's t.

    NaN stands for no value, as for the mean delay of a stream without jobs, and is left out.
    """
    array = np.asarray(values, float)
    array = array[~np.isnan(array)]
    mean, count = float(array.mean()) if array.size else math.nan, array.size
    if count < 2:
        return Estimate(mean, math.nan, math.nan)
    half = float(stdtrit(count - 1, 0.975) * array.std(ddof=1)) / math.sqrt(count)
    return Estimate(mean, mean - half, mean + half)


def paired_difference(values: Any, baseline: Any) -> Estimate:
    """The mean paired difference. One more could lie as far out as any seen, on either side."""
    gaps = np.asarray(values, float) - baseline
    mean, largest = float(gaps.mean()), np.abs(gaps - gaps.mean()).max()
    if gaps.size < 2:
        return Estimate(mean, math.nan, math.nan)
    low, high = _quantile(gaps, mean - largest, 0.025), _quantile(gaps, mean + largest, 0.975)
    return Estimate(mean, low, high)


def ratio_of_means(parts: Any, wholes: Any, worst_gap: float = 0.0, most: float = 1.0) -> Estimate:
    """The ratio of two paired means, between 0 and `most`. NaN if the wholes are all zero.

    Args:
        parts: A policy's savings.
        wholes: The optimum or bound on each instance.
        worst_gap: How far one more part could fall short of its whole, though none seen did.
        most: What the share cannot pass.
    """
    parts, wholes = np.asarray(parts, float), np.asarray(wholes, float)
    whole = float(wholes.mean())
    if whole == 0:
        return Estimate(math.nan, math.nan, math.nan)
    share = min(float(parts.mean()) / whole, most)
    if parts.size < 2:
        return Estimate(share, math.nan, math.nan)
    excess = parts - share * wholes
    low = share + _quantile(excess, min(excess.min(), -worst_gap), 0.025) / whole
    high = share + _quantile(excess, excess.max(), 0.975) / whole
    return Estimate(share, min(max(low, 0.0), share), max(min(high, most), share))


def _quantile(values: NDArray[Any], extra: float, level: float) -> float:
    """A quantile of the mean of `values` and `extra` under uniformly random weights."""
    values = np.append(values, extra)
    count, mean, spread = values.size, float(values.mean()), float(values.std())
    if spread == 0:
        return mean
    skew = float((((values - mean) / spread) ** 3).mean()) * 2 * math.sqrt(count + 1) / (count + 2)
    shape = 4 / max(skew**2, 1e-6)
    gamma = (gammaincinv(shape, level if skew >= 0 else 1 - level) - shape) / math.sqrt(shape)
    return mean + spread / math.sqrt(count + 1) * float(gamma if skew >= 0 else -gamma)
