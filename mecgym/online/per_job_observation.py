"""What an agent sees in the per-job envs: the spaces, and the names of the features.

The observation is one flat array: the job's features, and then for each cloudlet, in the order of
their ranks, its own features and those of its options.
docs/per-job.md describes them.
"""

import itertools
from typing import Any

import numpy as np
from gymnasium import spaces

from ..core.errors import InputError
from .kernels.options import OPTION, UPLOADS
from .kernels.per_job_observe import (
    CLOUDLET_FEATURES,
    CURSOR,
    JOB_FEATURES,
    LIMIT,
    OPTION_FEATURES,
    JobView,
)


def feature_names(num_cloudlets: int) -> tuple[str, ...]:
    """The name of each number of the observation, such as `rank_0.compact.saving`."""
    each = [*CLOUDLET_FEATURES, *map(".".join, itertools.product(UPLOADS, OPTION_FEATURES))]
    return (
        *JOB_FEATURES,
        *(f"rank_{rank}.{name}" for rank in range(num_cloudlets) for name in each),
    )


def make_spaces(num_cloudlets: int, continuous: bool) -> tuple[spaces.Box, spaces.Space[Any]]:
    """The observation space and the action space."""
    observation_space = spaces.Box(-LIMIT, LIMIT, (len(feature_names(num_cloudlets)),))
    if continuous:
        return observation_space, spaces.Box(-1.0, 1.0, (3,))
    return observation_space, spaces.Discrete(1 + num_cloudlets * len(UPLOADS))


def discrete_actions(actions: Any, shape: tuple[int, ...], num_cloudlets: int) -> Any:
    """The discrete action that a continuous one of this shape stands for, or a batch of them.

    A number beyond the Box acts as it would at the Box's edge.
    """
    try:
        array = np.asarray(actions, np.float64)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape != shape or np.isnan(array).any():
        raise InputError(f"action must be numbers from -1 to 1, of shape {shape}, got {actions!r}")
    offload, cloudlet, upload = array.clip(-1.0, 1.0 - 1e-9).T
    rank = (np.maximum(cloudlet, 0.0) * num_cloudlets).astype(np.int64)
    upload = ((upload + 1.0) / 2.0 * len(UPLOADS)).astype(np.int64)
    return (offload > 0) * (1 + rank * len(UPLOADS) + upload)


def new_view(num_cloudlets: int, batch: tuple[int, ...] = ()) -> JobView:
    """Arrays for the kernels to keep one view in, or a batch of this shape."""
    options = (*batch, num_cloudlets, len(UPLOADS))
    return JobView(
        np.zeros((*batch, 1), CURSOR),
        np.zeros(options, OPTION),
        np.zeros((*batch, num_cloudlets), np.int64),
        np.zeros((*batch, len(feature_names(num_cloudlets))), np.float32),
        np.zeros((*batch, 1 + num_cloudlets * len(UPLOADS)), np.int8),
    )
