"""The afterstate value function, written as a cost and compiled for the beam search.

An MLP maps a cloudlet's context c to offsets b(c), output weights w(c) and a gain g(c). The cost of
its afterstate x is then a mean of H hinge functions:

    cost(x | c) = cost_scale * g(c) * mean over h of w_h(c) * max(slopes_h . (x, 1) + b_h(c), 0)

The gain is an exponential, so the cost can span orders of magnitude. In version 1 it is always 1.

The MLP runs once in a frame, and the hinges run for each of the hundreds of afterstates that the
search tries. `AfterstateNetwork` is the same function in torch, for learning.
"""

import math
from typing import NamedTuple

import numpy as np

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import Records, Singles
from mecgym.online.kernels.state import ClockRecord

from .features import AFTERSTATE, CONTEXT, COST_SCALE, describe_afterstate

LOG_GAIN_LIMIT = 4.0
"""The logarithm of the gain stays within plus or minus this."""
NORM_EPSILON = 1e-3
"""What layer normalisation adds to the variance."""


class Weights(NamedTuple):
    """The network's layers. Each is (inputs + 1, outputs), with the bias in its last row."""

    first: Singles  # from the context to the first hidden layer
    second: Singles  # to the second hidden layer
    hinges: Singles  # to the hinges' offsets, followed by their output weights and the gain
    slopes: Singles  # from the afterstate to the hinges' inputs
    version: int


class CostFunctions(NamedTuple):
    """Each cloudlet's cost function in this frame, and the arrays used to evaluate it."""

    contexts: Records  # (K,) CONTEXT
    context_vectors: Singles  # (K, features) a view of `contexts`
    afterstate: Records  # (1,) AFTERSTATE
    afterstate_vector: Singles  # (features,) a view of `afterstate`
    hinges: Singles  # (K, outputs) what the last layer gives
    hidden: Singles  # (2, width)
    hinge_inputs: Singles  # (hinges,)


def new_cost_functions(cloudlets: int, weights: Weights) -> CostFunctions:
    """Allocate the cost functions for a network of this shape."""
    contexts = np.zeros(cloudlets, CONTEXT)
    afterstate = np.zeros(1, AFTERSTATE)
    return CostFunctions(
        contexts,
        contexts[:, None].view(np.float32),
        afterstate,
        afterstate.view(np.float32),
        np.zeros((cloudlets, weights.hinges.shape[1]), np.float32),
        np.zeros((2, weights.first.shape[1]), np.float32),
        np.zeros(weights.slopes.shape[1], np.float32),
    )


@inline_kernel
def _layer(inputs: Singles, matrix: Singles, out: Singles) -> None:
    """Apply a layer to as many of the inputs as it takes."""
    for to in range(len(out)):
        out[to] = matrix[len(matrix) - 1, to]
    for at, value in enumerate(inputs[: len(matrix) - 1]):
        for to in range(len(out)):
            out[to] += value * matrix[at, to]


@inline_kernel
def _activate(values: Singles, version: int) -> None:
    """A ReLU, which from version 2 on follows a layer normalisation."""
    mean = 0.0
    scale = 1.0
    if version > 1:
        squares = 0.0
        for value in values:
            mean += value / len(values)
            squares += value * value / len(values)
        scale = 1.0 / math.sqrt(max(squares - mean * mean, 0.0) + NORM_EPSILON)
    for at in range(len(values)):
        values[at] = max((values[at] - mean) * scale, 0.0)


@kernel
def set_cost_functions(weights: Weights, costs: CostFunctions) -> None:
    """Run the MLP on each cloudlet's context, which fixes its cost function for this frame."""
    for cloudlet, context in enumerate(costs.context_vectors):
        _layer(context[COST_SCALE + 1 :], weights.first, costs.hidden[0])
        _activate(costs.hidden[0], weights.version)
        _layer(costs.hidden[0], weights.second, costs.hidden[1])
        _activate(costs.hidden[1], weights.version)
        _layer(costs.hidden[1], weights.hinges, costs.hinges[cloudlet])
        if weights.version > 1:
            outputs = costs.hinges[cloudlet]
            count = len(costs.hinge_inputs)
            gain = math.exp(LOG_GAIN_LIMIT * math.tanh(outputs[2 * count] / LOG_GAIN_LIMIT))
            for at in range(count, 2 * count):
                outputs[at] *= gain


@inline_kernel
def afterstate_cost(
    clock: ClockRecord,
    cloudlet: int,
    free_s: float,
    subcarriers: Records,
    weights: Weights,
    costs: CostFunctions,
) -> float:
    """Estimate, up to a constant, what later frames lose if a cloudlet is left in this state."""
    describe_afterstate(clock, costs.contexts[cloudlet], free_s, subcarriers, costs.afterstate[0])
    inputs = costs.hinge_inputs
    total = np.float32(0.0)
    offsets = costs.hinges[cloudlet]
    output_weights = costs.hinges[cloudlet, len(inputs) :]
    _layer(costs.afterstate_vector, weights.slopes, inputs)
    for at in range(len(inputs)):
        total += max(inputs[at] + offsets[at], np.float32(0.0)) * output_weights[at]
    return float(total) * costs.contexts[cloudlet].cost_scale / len(inputs)
