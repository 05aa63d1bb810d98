"""The network's cost of a cloudlet's state, compiled: a search asks for hundreds in each frame.

`CostNetwork` is the same function in torch, for learning.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.online.kernels.state import FrameState

from .features import OUTLOOK, STAKE, STATE, describe_outlooks, describe_state

Numbers = NDArray[np.float32]


class Weights(NamedTuple):
    """Each layer's matrix is (inputs + 1, outputs), with the bias in its last row."""

    first: Numbers  # from an outlook
    second: Numbers
    hinges: Numbers  # to where each hinge bends, and then to how much each one counts
    slopes: Numbers  # from a state to the hinges


class Costs(NamedTuple):
    """Each cloudlet's cost function in this frame, and room to work it out."""

    outlooks: NDArray[Any]  # (K,) OUTLOOK
    outlook_numbers: Numbers  # (K, features) the same memory
    state: NDArray[Any]  # (1,) STATE
    state_numbers: Numbers  # (features,) the same memory
    hinges: Numbers  # (K, 2 * hinges)
    hidden: Numbers  # (2, width)
    bent: Numbers  # (hinges,)


def new_costs(cloudlets: int, weights: Weights) -> Costs:
    """Room for a network of this shape."""
    outlooks, state = np.zeros(cloudlets, OUTLOOK), np.zeros(1, STATE)
    return Costs(
        outlooks,
        outlooks[:, None].view(np.float32),
        state,
        state.view(np.float32),
        np.zeros((cloudlets, weights.hinges.shape[1]), np.float32),
        np.zeros((2, weights.first.shape[1]), np.float32),
        np.zeros(weights.slopes.shape[1], np.float32),
    )


@inline_kernel
def _layer(inputs: Numbers, matrix: Numbers, out: Numbers) -> None:
    for to in range(len(out)):
        out[to] = matrix[len(inputs), to]
    for at, value in enumerate(inputs):
        if value != 0.0:
            for to in range(len(out)):
                out[to] += value * matrix[at, to]


@inline_kernel
def _rectify(values: Numbers) -> None:
    for at in range(len(values)):
        values[at] = max(values[at], np.float32(0.0))


@kernel
def set_costs(frame: FrameState, weights: Weights, costs: Costs) -> None:
    """Work out each cloudlet's cost function from its outlook."""
    describe_outlooks(frame, costs.outlooks)
    for cloudlet, outlook in enumerate(costs.outlook_numbers):
        _layer(outlook[STAKE + 1 :], weights.first, costs.hidden[0])
        _rectify(costs.hidden[0])
        _layer(costs.hidden[0], weights.second, costs.hidden[1])
        _rectify(costs.hidden[1])
        _layer(costs.hidden[1], weights.hinges, costs.hinges[cloudlet])


@inline_kernel
def cost_of(
    clock: Any,
    cloudlet: int,
    free_s: float,
    subcarriers: NDArray[Any],
    weights: Weights,
    costs: Costs,
) -> float:
    """What later frames lose if a cloudlet's frame ends so, up to a constant."""
    describe_state(clock, free_s, subcarriers, costs.state[0])
    bent, hinges, total = costs.bent, costs.hinges[cloudlet], np.float32(0.0)
    _layer(costs.state_numbers, weights.slopes, bent)
    for at in range(len(bent)):
        total += max(bent[at] + hinges[at], np.float32(0.0)) * hinges[len(bent) + at]
    return float(total) * costs.outlooks[cloudlet].stake / len(bent)
