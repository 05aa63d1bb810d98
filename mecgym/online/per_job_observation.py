"""What an agent sees in the per-job envs: the spaces, and the names of the features.

The observation is one flat array: the job's features, then each cloudlet's, then each option's.
docs/per-job.md describes them.
"""

import itertools
from typing import Any

import numpy as np
from gymnasium import spaces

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
    """The name of each number of the observation, such as `cloudlet_0.compact.saving`."""
    cloudlets = [f"cloudlet_{index}" for index in range(num_cloudlets)]
    own = itertools.product(cloudlets, CLOUDLET_FEATURES)
    options = itertools.product(cloudlets, UPLOADS, OPTION_FEATURES)
    return (*JOB_FEATURES, *map(".".join, own), *map(".".join, options))


def make_spaces(num_cloudlets: int, continuous: bool) -> tuple[spaces.Box, spaces.Space[Any]]:
    """The observation space and the action space."""
    observation_space = spaces.Box(-LIMIT, LIMIT, (len(feature_names(num_cloudlets)),))
    if continuous:
        return observation_space, spaces.Box(-1.0, 1.0, (num_cloudlets + 1,))
    return observation_space, spaces.Discrete(1 + num_cloudlets * len(UPLOADS))


def new_view(num_cloudlets: int, batch: tuple[int, ...] = ()) -> JobView:
    """Arrays for the kernels to keep one view in, or a batch of this shape."""
    options = (*batch, num_cloudlets, len(UPLOADS))
    return JobView(
        np.zeros((*batch, 1), CURSOR),
        np.zeros(options, OPTION),
        np.zeros((*batch, len(feature_names(num_cloudlets))), np.float32),
        np.zeros((*batch, 1 + num_cloudlets * len(UPLOADS)), np.int8),
    )
