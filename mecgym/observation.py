"""What an agent sees: the features, their bounds, and the spaces.

Times are shares of the instance's longest deadline, and energies of its largest local energy.
A "squashed" ratio x is given as x / (1 + x).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from .kernels.observe import MAX_STRENGTH, NUM_PAIR_FEATURES, NUM_USER_FEATURES

Observation = dict[str, NDArray[Any]]

OBSERVATION_VERSION = 0
"""The N of the ids' `-vN`. A saved agent records the version that it expects."""

USER_FEATURES = (
    "local_energy",  # energy of running the job on the phone
    "deadline",
    "compute",  # time on the cloudlet, at most 1; 0 on an unlimited one
    "data",  # upload time at 1 nat/s on every Hz of one subcarrier, squashed
    "power",  # energy of sending at full power until the longest deadline, squashed
    "circuit_share",  # circuit power over circuit plus maximum transmit power
    "admissible",  # 1 if the user can be admitted now
    "place",  # (place in the queue + 1) / users admitted; 0 if not admitted
    "fastest_upload",  # at full power, on its group or its minimum group; 0 if it has neither
    "slack",  # deadline minus earliest finish if admitted now; 0 if not admissible
    "idle",  # time that the CPU would wait for that upload; 0 if not admissible
    "budget",  # time by which the upload must end
    "upload_energy",  # over the user's own local energy, squashed; 0 if not admitted
    "queue_end",  # earliest finish of the jobs admitted so far; the same for every user
)
PAIR_FEATURES = (
    "strength",  # log2(1 + max_power_w * gain_to_noise) / 10, at most 10
    "holder",  # 1 if this user holds the subcarrier, -1 if another does, 0 if it is free
)


def make_spaces(num_users: int, num_subcarriers: int) -> tuple[spaces.Dict, spaces.Discrete]:
    """The observation space and the action space."""
    pairs = num_users * num_subcarriers
    observation_space = spaces.Dict(
        action_mask=spaces.Box(0, 1, (pairs + 1,), np.int8),
        pairs=spaces.Box(
            np.tile(np.array([0, -1], np.float32), pairs),
            np.tile(np.array([MAX_STRENGTH, 1], np.float32), pairs),
        ),
        users=spaces.Box(0, 1, (num_users * NUM_USER_FEATURES,), np.float32),
    )
    return observation_space, spaces.Discrete(pairs + 1)


def blank_arrays(
    num_users: int, num_subcarriers: int, *batch: int
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Fresh users, pairs and mask arrays for a kernel to fill. Callers keep what they are given."""
    pairs = num_users * num_subcarriers
    return (
        np.empty((*batch, num_users * NUM_USER_FEATURES), np.float32),
        np.empty((*batch, pairs * NUM_PAIR_FEATURES), np.float32),
        np.empty((*batch, pairs + 1), np.int8),
    )


def unflatten(observation: Mapping[str, NDArray[Any]]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Views of an observation, or a batch, as (..., M, features) and (..., M, N, features)."""
    users = observation["users"]
    users = users.reshape(*users.shape[:-1], -1, NUM_USER_FEATURES)
    return users, observation["pairs"].reshape(*users.shape[:-1], -1, NUM_PAIR_FEATURES)
