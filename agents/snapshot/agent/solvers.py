"""An agent as a solver: one pass, or a beam search that it guides. Neither calls a reference."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray

from mecgym import Allocation, Instance
from mecgym.core.atomic import PathLike
from mecgym.core.checks import whole_number
from mecgym.core.limits import check_memory
from mecgym.core.records import NONE
from mecgym.snapshot.episode import allocation_of, begin_batch, view
from mecgym.snapshot.kernels.observe import ObservationArrays
from mecgym.snapshot.kernels.state import State
from mecgym.snapshot.kernels.transitions import observe_batch, play_batch
from mecgym.snapshot.observation import copy_out, new_observation

from ...policy.network import as_tensors, torch_settings
from ...policy.storage import load_agent
from .network import SetNetwork

Batch = TypeVar("Batch", State, ObservationArrays)

SHIPPED = Path(__file__).parent / "shipped"

_TRIED_PER_PLACE = 3  # Actions tried for each place in the beam, as many turn out to be twins.
_TEMPERATURE = 2.0  # Flatter than the policy, so that one doubtful step does not sink a line.


@functools.cache
def _shipped() -> SetNetwork:
    return load_agent(SHIPPED, SetNetwork)


class OnePass:
    """Plays the agent's likeliest action at each step."""

    def __init__(self, agent: PathLike | None = None) -> None:
        self.network = _shipped() if agent is None else load_agent(agent, SetNetwork)

    def action(self, state: State) -> int:
        """The agent's action in one episode."""
        with torch_settings():
            return int(self.network.act(copy_out(_observed(State(*(a[None] for a in state)))))[0])

    def __call__(self, instance: Instance) -> Allocation:
        """The allocation that the agent plays to."""
        return play_all([instance], self.network)[0]


def play_all(instances: Sequence[Instance], network: SetNetwork) -> list[Allocation]:
    """The allocations that a network plays to, on instances of one size side by side."""
    batch = _play_out(begin_batch(instances), network)
    return [allocation_of(view(batch, index)) for index in range(len(instances))]


def _play_out(batch: State, network: SetNetwork) -> State:
    observed, ended = _observed(batch), batch.status["ended"][:, 0]
    with torch_settings():
        while not ended.all():
            _play(batch, observed, network.act(copy_out(observed)))
    return batch


def _play(batch: State, observed: ObservationArrays, actions: NDArray[Any]) -> None:
    play_batch(batch, observed, actions, np.empty(len(actions)), np.empty(len(actions), bool))


class BeamSearch:
    """Follows the `width` likeliest lines of play at once. It is never below the single pass."""

    def __init__(self, agent: PathLike | None = None, width: int = 64) -> None:
        self.network = OnePass(agent).network
        self.width = whole_number("width", width)

    def __call__(self, instance: Instance) -> Allocation:
        """The best allocation that any line reaches."""
        needed = 100 * _TRIED_PER_PLACE * self.width * instance.gain_to_noise.size
        check_memory(f"ppo_search of width {self.width:,} at this size", needed)
        best = view(_play_out(begin_batch([instance]), self.network), 0)
        beam = begin_batch([instance])
        observed = _observed(beam)
        log_p = np.zeros(1)
        while len(log_p):
            with torch_settings():
                parents, actions, log_p = self._likeliest_actions(observed, log_p)
            beam, observed = _take(beam, parents), _take(observed, parents)
            _play(beam, observed, actions)
            saving_j = beam.status["saving_j"][:, 0]
            if len(saving_j) and saving_j.max() > best.status["saving_j"][0]:
                best = view(beam, int(saving_j.argmax()))
            kept, log_p = self._thin(beam, log_p)
            beam, observed = _take(beam, kept), _take(observed, kept)
        return allocation_of(best)

    @torch.inference_mode()
    def _likeliest_actions(
        self, observed: ObservationArrays, log_p: NDArray[Any]
    ) -> tuple[NDArray[Any], ...]:
        features = self.network.features(copy_out(observed))
        user, of_user, of_link, _ = self.network.choices(as_tensors(features._asdict()))
        # Lines differ by user. Each takes its likeliest subcarrier.
        actions = (user * of_link.shape[2] + of_link.argmax(-1)).numpy()
        parents, at = np.nonzero(user.numpy() != NONE)
        scores = log_p[parents] + (of_user / _TEMPERATURE).log_softmax(-1).numpy()[parents, at]
        top = np.argsort(-scores, kind="stable")[: _TRIED_PER_PLACE * self.width]
        return parents[top], actions[parents[top], at[top]], scores[top]

    def _thin(self, beam: State, log_p: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Merge twins: lines with the same users admitted, as many subcarriers free and the same
        end of the queue. The one that saves most stands for them all."""
        status, admitted = beam.status[:, 0], beam.users["place"] != NONE
        queue_end = np.round(status["earliest_finish_s"] / status["longest_deadline_s"], 4)
        twins: dict[tuple[Any, ...], list[int]] = {}
        for line in np.flatnonzero(~status["ended"]).tolist():
            key = admitted[line].tobytes(), status["free"][line], queue_end[line]
            twins.setdefault(key, []).append(line)
        best = np.array(
            [lines[status["saving_j"][lines].argmax()] for lines in twins.values()], int
        )
        merged = np.array([np.logaddexp.reduce(log_p[lines]) for lines in twins.values()])
        top = np.argsort(-merged, kind="stable")[: self.width]
        return best[top], merged[top]


def _take(batch: Batch, rows: NDArray[Any]) -> Batch:
    return type(batch)(*(array[rows] for array in batch))


def _observed(batch: State) -> ObservationArrays:
    count, *size = batch.gain.shape
    observed = new_observation(*size, batch=(count,))  # type: ignore[misc]
    observe_batch(batch, observed)
    return observed
