"""Means and shares, with 95% intervals from Student's t."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit


class Estimate(NamedTuple):
    """A value with its 95% interval. One observation gives no interval: the ends are NaN."""

    mean: float
    low: float
    high: float


def mean_of(values: Any) -> Estimate:
    """The mean of independent values."""
    array = np.asarray(values, float)
    mean, count = float(array.mean()), array.size
    if count < 2:
        return Estimate(mean, math.nan, math.nan)
    half = float(stdtrit(count - 1, 0.975) * array.std(ddof=1)) / math.sqrt(count)
    return Estimate(mean, mean - half, mean + half)


def share_of(parts: Any, wholes: Any) -> Estimate:
    """The ratio of two paired means, by the delta method. NaN if the wholes are all zero."""
    whole = float(np.mean(wholes))
    if whole == 0:
        return Estimate(math.nan, math.nan, math.nan)
    share = float(np.mean(parts)) / whole
    error = mean_of((np.asarray(parts) - share * np.asarray(wholes)) / whole)
    return Estimate(share, share + error.low, share + error.high)
