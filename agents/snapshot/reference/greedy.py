"""`greedy`: the ratio rule of the paper's Algorithm 3, applied to the env's legal actions.

    next user = argmax over admissible users of saving on its minimum group / cycles

Unlike in `joint`, the powers of earlier users are planned anew after each admission. With
`fixed_power` they are not, and the two differ only where a leftover lets one more user in.
"""

from typing import TYPE_CHECKING

import numpy as np

from mecgym import Allocation, Instance
from mecgym.core.compiler import kernel
from mecgym.core.records import Floats
from mecgym.snapshot.episode import allocation_of, begin
from mecgym.snapshot.kernels.greedy import finish_greedily
from mecgym.snapshot.kernels.state import State, branch, new_state, state_at

if TYPE_CHECKING:
    from mecgym.snapshot.env import SnapshotEnv, SnapshotVectorEnv


@kernel
def _still_to_save(batch: State, spare: State, saving_j: Floats) -> None:
    for index in range(len(saving_j)):
        state = state_at(batch, index)
        if not state.status[0].ended:
            saving_j[index] = finish_greedily(branch(state, spare)) - state.status[0].saving_j


class GreedyPotential:
    """What `greedy` would still save in each episode of an env, and the largest local energy."""

    def __init__(self, env: "SnapshotEnv | SnapshotVectorEnv") -> None:
        self._env = env
        self._spare = new_state(*env.episode_state.gain.shape[-2:])

    def __call__(self) -> tuple[Floats, Floats]:
        """The potential and the unit of each episode in its current state, both in joules."""
        batch = self._env.episode_state
        if batch.gain.ndim != 3:  # A single env counts as a batch of one.
            batch = State._make(array[None] for array in batch)
        saving_j = np.zeros(len(batch.gain))
        _still_to_save(batch, self._spare, saving_j)
        return saving_j, batch.status["largest_local_j"][:, 0].copy()


def greedy(instance: Instance, fixed_power: bool = False) -> Allocation:
    """The allocation that results from playing `greedy_action` at every step."""
    state = begin(instance, fixed_power)
    finish_greedily(state)
    return allocation_of(state)
