"""What an agent sees: the spaces, and the names of the features that docs/environment.md describes.

Times are shares of the instance's longest deadline, and energies of its largest local energy.
A "squashed" ratio x is given as x / (1 + x).
"""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from ..core.records import Observation, Singles
from ..envs.spec import Spaces
from .kernels.observe import MAX_STRENGTH, OBSERVED_PAIR, OBSERVED_USER, ObservationArrays

OBSERVATION_VERSION = 0
"""The N of the ids' `-vN`. A saved agent records the version that it expects."""

USER_FEATURES: tuple[str, ...] = OBSERVED_USER.names or ()
PAIR_FEATURES: tuple[str, ...] = OBSERVED_PAIR.names or ()


def make_spaces(num_users: int, num_subcarriers: int) -> Spaces:
    """The observation space and the action space."""
    pairs = num_users * num_subcarriers
    observation_space = spaces.Dict(
        action_mask=spaces.Box(0, 1, (pairs + 1,), np.int8),
        pairs=spaces.Box(
            np.tile(np.array([0, -1], np.float32), pairs),
            np.tile(np.array([MAX_STRENGTH, 1], np.float32), pairs),
        ),
        users=spaces.Box(0, 1, (num_users * len(USER_FEATURES),), np.float32),
    )
    return observation_space, spaces.Discrete(pairs + 1)


def new_observation(
    num_users: int, num_subcarriers: int, batch: tuple[int, ...] = ()
) -> ObservationArrays:
    """Zeroed arrays in which the kernels keep one observation, or a batch of this shape."""
    pairs = num_users * num_subcarriers
    return ObservationArrays(
        np.zeros((*batch, num_users), OBSERVED_USER),
        np.zeros((*batch, pairs), OBSERVED_PAIR),
        np.zeros((*batch, pairs + 1), np.int8),
    )


def copy_out(observed: ObservationArrays) -> Observation:
    """A copy of the observation, which callers may keep or change."""
    return {
        "action_mask": observed.mask.copy(),
        "pairs": observed.pairs.view(np.float32).copy(),
        "users": observed.users.view(np.float32).copy(),
    }


def unflatten(observation: Mapping[str, Singles]) -> tuple[Singles, Singles]:
    """Views of an observation, or a batch, as (..., M, features) and (..., M, N, features)."""
    users = observation["users"]
    users = users.reshape(*users.shape[:-1], -1, len(USER_FEATURES))
    return users, observation["pairs"].reshape(*users.shape[:-1], -1, len(PAIR_FEATURES))
