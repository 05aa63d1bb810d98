"""The two floors: `local` and `random`."""

import hashlib
from typing import Any

import numpy as np

from mecgym import Schedule, Stream
from mecgym.online.episode import begin, schedule_of
from mecgym.online.kernels.transitions import begin_episode, play_and_observe
from mecgym.online.observation import new_observation

from ...policy.randomness import random_action, rng_for
from ...record import Player


def local(stream: Stream) -> Schedule:
    """Nobody offloads."""
    count = stream.num_jobs
    return Schedule(np.full(count, -1), np.zeros((count, stream.num_subcarriers)), np.zeros(count))


def _rng(stream: Stream) -> np.random.Generator:
    """Seeded by the first job alone, so that no later one changes an earlier choice."""
    first = stream.gain_to_noise[:1].tobytes() + stream.data_bits[:1].tobytes()
    return rng_for(hashlib.sha256(first).hexdigest())


def random(stream: Stream, num_rows: int | None = None) -> Schedule:
    """Any legal action but ending the frame, with equal chances, until there is none."""
    (frame, buffer), rng = begin(stream, num_rows), _rng(stream)
    observed = new_observation(*frame.gain.shape)
    begin_episode(frame, buffer, observed)
    while not play_and_observe(frame, buffer, observed, random_action(observed.mask, rng))[1]:
        pass
    return schedule_of(frame, buffer)


def random_player(env: Any, num_rows: int | None = None) -> Player:
    """Plays as `random` does, in an env."""
    rng = _rng(env.instance)
    return lambda: random_action(env.action_masks(), rng)
