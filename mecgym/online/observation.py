"""What an agent sees online: the spaces, and the names of the features.

The unit of time is the mean deadline of the jobs so far, and that of energy their mean local
cost. Every time and energy x, in those units, is "squashed" to x / (1 + x). Times count from the
start of the current frame. docs/online.md describes each feature.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ..core.records import Mask, Observation, Singles
from .kernels import observe as layout
from .kernels.observe import MAX_STRENGTH, ObservationArrays

OBSERVATION_VERSION = 0
"""The N of the ids' `-vN`. A saved agent records the version that it expects."""

JOB_FEATURES: tuple[str, ...] = layout.OBSERVED_JOB.names or ()
LINK_FEATURES: tuple[str, ...] = layout.OBSERVED_LINK.names or ()
CLOUDLET_FEATURES: tuple[str, ...] = layout.OBSERVED_CLOUDLET.names or ()
CLOCK_FEATURES: tuple[str, ...] = layout.OBSERVED_CLOCK.names or ()


class Array(Protocol):
    """What a NumPy array and a torch tensor have in common."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def reshape(self) -> Callable[..., Any]: ...
    def __getitem__(self, index: Any, /) -> Any: ...


ArrayT = TypeVar("ArrayT", bound=Array)


class Parts(NamedTuple):
    """An observation with its axes, for M rows, K cloudlets and N subcarriers.

    Attributes:
        jobs: (..., M, JOB_FEATURES)
        links: (..., M, K, N, LINK_FEATURES)
        cloudlets: (..., K, CLOUDLET_FEATURES)
        subcarriers: (..., K, N) how long each is still held.
        clock: (..., CLOCK_FEATURES)
        legal: (..., M, K, N) the mask, without the action that ends the frame.
    """

    jobs: Singles
    links: Singles
    cloudlets: Singles
    subcarriers: Singles
    clock: Singles
    legal: Mask


def unflatten(observation: Mapping[str, NDArray[Any]]) -> Parts:
    """Views of an observation, or of a batch of them, with their axes back."""
    batch = observation["clock"].shape[:-1]
    jobs = observation["jobs"].reshape(*batch, -1, len(JOB_FEATURES))
    cloudlets = observation["cloudlets"].reshape(*batch, -1, len(CLOUDLET_FEATURES))
    subcarriers = observation["subcarriers"].reshape(*cloudlets.shape[:-1], -1)
    shape = (*jobs.shape[:-1], *subcarriers.shape[-2:])
    links = observation["links"].reshape(*shape, len(LINK_FEATURES))
    legal = observation["action_mask"][..., :-1].reshape(shape)
    return Parts(jobs, links, cloudlets, subcarriers, observation["clock"], legal)


def flatten(observation: Mapping[str, NDArray[Any]]) -> Singles:
    """All but the mask in one array, as the multi-agent env gives it."""
    return np.concatenate([observation[key] for key in Parts._fields[:-1]], axis=-1)


def flat_space(space: Any) -> spaces.Box:
    """The space of `flatten`'s results."""
    return spaces.Box(0, flatten({key: space[key].high for key in space}))


def unflatten_own(
    flat: ArrayT, num_subcarriers: int
) -> tuple[ArrayT, ArrayT, ArrayT, ArrayT, ArrayT]:
    """One agent's `observation` in the multi-agent env, or a batch, as an array or a tensor.

    Returns jobs (..., M, features), links (..., M, N, features), the cloudlet (..., features), its
    subcarriers (..., N) and the clock (..., features).
    """
    each_job = len(JOB_FEATURES)
    each_link = num_subcarriers * len(LINK_FEATURES)
    rest = len(CLOUDLET_FEATURES), num_subcarriers, len(CLOCK_FEATURES)
    batch = flat.shape[:-1]
    rows = (flat.shape[-1] - sum(rest)) // (each_job + each_link)
    ends = np.cumsum([0, rows * each_job, rows * each_link, *rest]).tolist()
    jobs, links, cloudlet, held, clock = (flat[..., a:b] for a, b in itertools.pairwise(ends))
    links = links.reshape(*batch, rows, num_subcarriers, -1)
    return jobs.reshape(*batch, rows, -1), links, cloudlet, held, clock


def make_spaces(rows: int, cloudlets: int, subcarriers: int) -> tuple[spaces.Dict, spaces.Discrete]:
    """The observation space and the action space."""
    links = rows * cloudlets * subcarriers
    observation_space = spaces.Dict(
        action_mask=spaces.Box(0, 1, (links + 1,), np.int8),
        clock=spaces.Box(0, 1, (len(CLOCK_FEATURES),)),
        cloudlets=spaces.Box(0, 1, (cloudlets * len(CLOUDLET_FEATURES),)),
        jobs=spaces.Box(0, 1, (rows * len(JOB_FEATURES),)),
        links=spaces.Box(0, np.tile(np.array([MAX_STRENGTH, 1], np.float32), links)),
        subcarriers=spaces.Box(0, 1, (cloudlets * subcarriers,)),
    )
    return observation_space, spaces.Discrete(links + 1)


def new_observation(
    rows: int, cloudlets: int, subcarriers: int, batch: tuple[int, ...] = ()
) -> ObservationArrays:
    """Allocate the arrays in which kernels write one observation, or a batch of this shape."""
    links = rows * cloudlets * subcarriers
    return ObservationArrays(
        np.zeros((*batch, rows), layout.OBSERVED_JOB),
        np.zeros((*batch, links), layout.OBSERVED_LINK),
        np.zeros((*batch, cloudlets), layout.OBSERVED_CLOUDLET),
        np.zeros((*batch, cloudlets * subcarriers), np.float32),
        np.zeros((*batch, 1), layout.OBSERVED_CLOCK),
        np.zeros((*batch, links + 1), np.int8),
    )


def copy_out(observed: ObservationArrays) -> Observation:
    """The observation as arrays of its own, which callers may keep or change."""
    return {
        "action_mask": observed.mask.copy(),
        "clock": observed.clock.view(np.float32).copy(),
        "cloudlets": observed.cloudlets.view(np.float32).copy(),
        "jobs": observed.jobs.view(np.float32).copy(),
        "links": observed.links.view(np.float32).copy(),
        "subcarriers": observed.subcarriers.copy(),
    }
