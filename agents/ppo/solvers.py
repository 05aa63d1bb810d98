"""An agent as a solver: one pass, or a beam search that it guides. Neither calls a reference."""

import functools
from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray

from mecgym import Allocation, Instance
from mecgym.checks import whole_number
from mecgym.episode import allocation_of, begin, view
from mecgym.files.atomic import PathLike
from mecgym.kernels.observe import Seen, observe
from mecgym.kernels.rules import step
from mecgym.kernels.state import NONE, State
from mecgym.kernels.transitions import play_batch
from mecgym.limits import check_memory
from mecgym.observation import new_seen, snapshot

from .network import SetNetwork, as_tensors, torch_threads
from .storage import SHIPPED, load_agent

Batch = TypeVar("Batch", State, Seen)

_TRIED_PER_PLACE = 3  # Actions tried for each place in the beam, as many turn out to be twins.
_TEMPERATURE = 2.0  # Flatter than the policy, so that one doubtful step does not sink a line.


@functools.cache
def _shipped() -> SetNetwork:
    return load_agent(SHIPPED)


class OnePass:
    """Plays the agent's likeliest action at each step."""

    def __init__(self, agent: PathLike | None = None) -> None:
        self.network = _shipped() if agent is None else load_agent(agent)

    def action(self, state: State) -> int:
        """The agent's action in one episode."""
        with torch_threads(1):
            return int(self.network.act(snapshot(_seen_as_batch(state)))[0])

    def play(self, instance: Instance) -> State:
        """A finished episode."""
        state = begin(instance)
        while not state.status["ended"][0]:
            step(state, self.action(state))
        return state

    def __call__(self, instance: Instance) -> Allocation:
        """The allocation that the agent plays to."""
        return allocation_of(self.play(instance))


class BeamSearch:
    """Follows the `width` likeliest lines of play at once. It is never below the single pass."""

    def __init__(self, agent: PathLike | None = None, width: int = 64) -> None:
        self._one_pass = OnePass(agent)
        self.network = self._one_pass.network
        self.width = whole_number("width", width)

    def __call__(self, instance: Instance) -> Allocation:
        """The best allocation that any line reaches."""
        needed = 100 * _TRIED_PER_PLACE * self.width * instance.gain_to_noise.size
        check_memory(f"ppo_search of width {self.width:,} at this size", needed)
        best = self._one_pass.play(instance)
        start = begin(instance)
        beam, seen = State(*(array[None] for array in start)), _seen_as_batch(start)
        log_p = np.zeros(1)
        while len(log_p):
            with torch_threads(1):
                parents, actions, log_p = self._likeliest_actions(seen, log_p)
            beam, seen = _take(beam, parents), _take(seen, parents)
            play_batch(beam, seen, actions)
            saving_j = beam.status["saving_j"][:, 0]
            if len(saving_j) and saving_j.max() > best.status["saving_j"][0]:
                best = view(beam, int(saving_j.argmax()))
            kept, log_p = self._thin(beam, log_p)
            beam, seen = _take(beam, kept), _take(seen, kept)
        return allocation_of(best)

    @torch.inference_mode()
    def _likeliest_actions(self, seen: Seen, log_p: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        user, of_user, of_link, _ = self.network.choices(as_tensors(snapshot(seen)))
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


def _seen_as_batch(state: State) -> Seen:
    seen = new_seen(*state.gain.shape)
    observe(state, seen)
    return Seen(*(array[None] for array in seen))
