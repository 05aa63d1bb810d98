"""The snapshot's agent as a policy: one pass, or a beam search that the network guides."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch

from mecgym import Allocation, Instance
from mecgym.core.atomic import PathLike
from mecgym.core.cache import source_path
from mecgym.core.checks import whole_number
from mecgym.core.limits import check_memory
from mecgym.core.records import NONE, Floats, Integers
from mecgym.core.waiting import WORK_CLOCK
from mecgym.envs.spec import AnyEnv
from mecgym.snapshot.episode import allocation_of, begin_batch, view
from mecgym.snapshot.kernels.observe import ObservationArrays
from mecgym.snapshot.kernels.state import State
from mecgym.snapshot.kernels.transitions import observe_batch, play_batch
from mecgym.snapshot.observation import copy_out, new_observation

from ...policy.base import Actor, Policy, Result
from ...policy.network import as_tensors, torch_settings
from ...policy.storage import load_agent
from .network import SetNetwork

Batch = TypeVar("Batch", State, ObservationArrays)

SHIPPED = source_path(__name__).parent / "shipped"

_TRIED_PER_PLACE = 3  # Actions tried for each place in the beam, as many are duplicates.
_TEMPERATURE = 2.0  # Flatter than the policy, so that one doubtful step does not end a sequence.


def shipped_folder(fixed_power: bool) -> Path:
    """Where the agent is that ships for this power rule."""
    return SHIPPED / "fixed_power" if fixed_power else SHIPPED


@functools.cache
def _shipped(fixed_power: bool) -> SetNetwork:
    return load_agent(shipped_folder(fixed_power), SetNetwork)


def _network_of(agent: PathLike | SetNetwork | None, fixed_power: bool) -> SetNetwork:
    """The given agent, which has a power rule of its own, or else the shipped one of this rule."""
    if isinstance(agent, SetNetwork):
        return agent
    return _shipped(fixed_power) if agent is None else load_agent(agent, SetNetwork)


class OnePass(Policy[Instance, Allocation]):
    """Plays the agent's likeliest action at each step."""

    is_agent = True
    batched = True

    def __init__(
        self, agent: PathLike | SetNetwork | None = None, fixed_power: bool = False
    ) -> None:
        self.network = _network_of(agent, fixed_power)
        self.fixed_power = self.network.fixed_power

    def solve(self, instance: Instance) -> Allocation:
        return self(instance)

    def solve_all(self, instances: Sequence[Instance]) -> list[Result]:
        """Play the instances of each size side by side, and share the time among them."""
        by_size: dict[tuple[int, ...], list[int]] = {}
        for index, instance in enumerate(instances):
            by_size.setdefault(instance.gain_to_noise.shape, []).append(index)
        results = {}
        for indices in by_size.values():
            started = WORK_CLOCK.now()
            batch = _play_out([instances[index] for index in indices], self.network)
            answers = [allocation_of(view(batch, at)) for at in range(len(indices))]
            seconds = (WORK_CLOCK.now() - started) / len(indices)
            for index, answer in zip(indices, answers, strict=True):
                results[index] = Result(answer, seconds)
        return [results[index] for index in range(len(instances))]

    def start(self, env: AnyEnv) -> Actor:
        """The actor reads the env's state, so a wrapper may change the observations."""
        native: Any = env.unwrapped

        def act(observation: object) -> int:
            batch = State._make(array[None] for array in native.episode_state)
            with torch_settings():
                return int(self.network.act(copy_out(_observed(batch)))[0])

        return act


def _play_out(instances: Sequence[Instance], network: SetNetwork) -> State:
    batch = begin_batch(instances, network.fixed_power)
    observed = _observed(batch)
    ended = batch.status["ended"][:, 0]
    with torch_settings():
        while not ended.all():
            _play(batch, observed, network.act(copy_out(observed)))
    return batch


def _play(batch: State, observed: ObservationArrays, actions: Integers) -> None:
    play_batch(batch, observed, actions, np.empty(len(actions)), np.empty(len(actions), bool))


class BeamSearch(Policy[Instance, Allocation]):
    """A beam search over the `width` likeliest action sequences. It is never below one pass."""

    is_agent = True

    def __init__(
        self, agent: PathLike | None = None, width: int = 64, fixed_power: bool = False
    ) -> None:
        self.network = _network_of(agent, fixed_power)
        self.fixed_power = self.network.fixed_power
        self.width = whole_number("width", width)

    def solve(self, instance: Instance) -> Allocation:
        """The best allocation that any sequence reaches."""
        needed = 100 * _TRIED_PER_PLACE * self.width * instance.gain_to_noise.size
        check_memory(f"ppo_search of width {self.width:,} at this size", needed)
        best = view(_play_out([instance], self.network), 0)
        beam = begin_batch([instance], self.fixed_power)
        observed = _observed(beam)
        log_p = np.zeros(1)
        while len(log_p):
            with torch_settings():
                parents, actions, log_p = self._likeliest_actions(observed, log_p)
            beam = _take(beam, parents)
            observed = _take(observed, parents)
            _play(beam, observed, actions)
            saving_j = beam.status["saving_j"][:, 0]
            if len(saving_j) and saving_j.max() > best.status["saving_j"][0]:
                best = view(beam, int(saving_j.argmax()))
            kept, log_p = self._merge(beam, log_p)
            beam = _take(beam, kept)
            observed = _take(observed, kept)
        return allocation_of(best)

    @torch.inference_mode()
    def _likeliest_actions(
        self, observed: ObservationArrays, log_p: Floats
    ) -> tuple[Integers, Integers, Floats]:
        """The likeliest extensions of the beam: their parents, actions and log-probabilities."""
        features = self.network.features(copy_out(observed))
        user, of_user, of_link, _ = self.network.choices(as_tensors(features._asdict()))
        # Sequences differ by user. Each takes its likeliest subcarrier.
        actions = (user * of_link.shape[2] + of_link.argmax(-1)).numpy()
        parents, at = np.nonzero(user.numpy() != NONE)
        scores = log_p[parents] + (of_user / _TEMPERATURE).log_softmax(-1).numpy()[parents, at]
        top = np.argsort(-scores, kind="stable")[: _TRIED_PER_PLACE * self.width]
        return parents[top], actions[parents[top], at[top]], scores[top]

    def _merge(self, beam: State, log_p: Floats) -> tuple[Integers, Floats]:
        """Merge the sequences that have the same users, free subcarriers and end of the queue.

        The one that saves most stands for them all, with the sum of their probabilities.
        """
        status = beam.status[:, 0]
        admitted = beam.users["place"] != NONE
        queue_end = np.round(status["earliest_finish_s"] / status["longest_deadline_s"], 4)
        groups: dict[tuple[bytes, int, float], list[int]] = {}
        for index in np.flatnonzero(~status["ended"]).tolist():
            key = admitted[index].tobytes(), status["free"][index], queue_end[index]
            groups.setdefault(key, []).append(index)
        best = np.array(
            [members[status["saving_j"][members].argmax()] for members in groups.values()], int
        )
        merged = np.array([np.logaddexp.reduce(log_p[members]) for members in groups.values()])
        top = np.argsort(-merged, kind="stable")[: self.width]
        return best[top], merged[top]


def _take(batch: Batch, rows: Integers) -> Batch:
    taken: list[np.ndarray] = [array[rows] for array in batch]
    return type(batch)(*taken)


def _observed(batch: State) -> ObservationArrays:
    count, num_users, num_subcarriers = batch.gain.shape
    observed = new_observation(num_users, num_subcarriers, batch=(count,))
    observe_batch(batch, observed)
    return observed
