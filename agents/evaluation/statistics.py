"""Means and shares, with 95% intervals.

A good policy's gaps to the optimum are mostly zero and now and then large, and a normal interval
is far too narrow for such values. Ours is the Bayesian bootstrap's, with one more observation at
the extreme on each side, as in Fay and Feuer's interval for rare events. The bootstrap's first
three moments are known exactly, and a gamma curve is laid through them, so nothing is drawn.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, stdtrit

from mecgym.core.records import Floats, Integers
from mecgym.envs.spec import AnyInstance

Index = slice | Integers
"""Some of a table's instances."""


class Estimate(NamedTuple):
    """A value with its 95% interval. One observation gives no interval: the ends are NaN."""

    mean: float
    low: float
    high: float


def mean_of(values: ArrayLike) -> Estimate:
    """The mean of independent values that are not skewed, such as seeds' scores: Student's t.

    NaN stands for no value, as for the mean delay of a stream without jobs, and is left out.
    """
    array = np.asarray(values, float)
    array = array[~np.isnan(array)]
    mean = float(array.mean()) if array.size else math.nan
    count = array.size
    if count < 2:
        return Estimate(mean, math.nan, math.nan)
    half = float(stdtrit(count - 1, 0.975) * array.std(ddof=1)) / math.sqrt(count)
    return Estimate(mean, mean - half, mean + half)


def across_seeds(over_instances: Estimate, seed_means: Sequence[float]) -> Estimate:
    """Widen an estimate from the seeds' mean outcomes, so that it covers other seeds too.

    The choice of the instances and that of the seeds are independent, so the distances to each end
    of the two intervals add as the sides of a right triangle do.
    """
    if len(seed_means) < 2:
        return over_instances
    mean, low, high = over_instances
    seeds = mean_of(seed_means)
    half = seeds.high - seeds.mean
    return Estimate(mean, mean - math.hypot(mean - low, half), mean + math.hypot(high - mean, half))


def mean_across_seeds(samples: Sequence[Floats] | Floats) -> Estimate:
    """The mean of (seeds, instances) values, with an interval that covers both."""
    return across_seeds(mean_of(np.mean(samples, axis=0)), [mean_of(one).mean for one in samples])


def distinct_among(instances: Sequence[AnyInstance]) -> Integers | None:
    """The index of each instance that is no repeat of an earlier one, or None if none repeats.

    Streams without jobs are equal by chance, so they are no repeats.
    """
    keys = [
        one.fingerprint() if one.data_bits.size else str(at) for at, one in enumerate(instances)
    ]
    distinct = np.sort(np.unique(keys, return_index=True)[1])
    return distinct if len(distinct) < len(instances) else None


def despite_repeats(estimate: Callable[[Index], Estimate], distinct: Integers | None) -> Estimate:
    """The estimate from all instances, with an interval that covers that of the distinct ones.

    A repeat has its weight in the mean, but it tells nothing more about other instances.
    """
    whole = estimate(slice(None))
    if distinct is None:
        return whole
    _, low, high = estimate(distinct)
    return Estimate(
        whole.mean, float(np.minimum(low, whole.low)), float(np.maximum(high, whole.high))
    )


def paired_difference(values: ArrayLike, baseline: ArrayLike) -> Estimate:
    """The mean paired difference.

    The interval allows for one more difference, on either side, as far from the mean as any seen.
    """
    gaps = np.asarray(values, float) - np.asarray(baseline)
    mean = float(gaps.mean())
    largest = np.abs(gaps - gaps.mean()).max()
    if gaps.size < 2:
        return Estimate(mean, math.nan, math.nan)
    low = _quantile(gaps, mean - largest, 0.025)
    high = _quantile(gaps, mean + largest, 0.975)
    return Estimate(mean, low, high)


def ratio_of_means(
    parts: ArrayLike, wholes: ArrayLike, worst_gap: float = 0.0, most: float = 1.0
) -> Estimate:
    """The ratio of two paired means, between 0 and `most`. NaN if the wholes are all zero.

    Args:
        parts: A policy's savings.
        wholes: The optimum or bound on each instance.
        worst_gap: How far one more part could fall short of its whole, though none seen did.
        most: The largest value that the ratio can have.
    """
    parts = np.asarray(parts, float)
    wholes = np.asarray(wholes, float)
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


def _quantile(values: Floats, extra: float, level: float) -> float:
    """A quantile of the mean of `values` and `extra` under uniformly random weights."""
    values = np.append(values, extra)
    count = values.size
    mean = float(values.mean())
    spread = float(values.std())
    if spread == 0:
        return mean
    skew = float((((values - mean) / spread) ** 3).mean()) * 2 * math.sqrt(count + 1) / (count + 2)
    shape = 4 / max(skew**2, 1e-6)
    gamma = (gammaincinv(shape, level if skew >= 0 else 1 - level) - shape) / math.sqrt(shape)
    return mean + spread / math.sqrt(count + 1) * float(gamma if skew >= 0 else -gamma)
