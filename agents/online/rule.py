"""The base class of the online policies that decide from the current frame alone."""

import abc
from typing import Any

from mecgym import Schedule, Stream
from mecgym.online.episode import begin, schedule_of
from mecgym.online.kernels.state import EpisodeBuffer, FrameState

from ..policy.base import Actor, Policy
from .reference.candidates import candidate_actor, new_candidate


class Rule(Policy[Stream, Schedule]):
    """A compiled rule that chooses one candidate at a time, from the frame state alone."""

    def __init__(self, num_rows: int | None = None) -> None:
        self.num_rows = num_rows

    def solve(self, instance: Stream) -> Schedule:
        """The schedule that the rule plays to."""
        frame, buffer = begin(instance, self.num_rows)
        self.play(frame, buffer, self.workspace(frame, instance))
        return schedule_of(frame, buffer)

    def start(self, env: Any) -> Actor:
        """Plays the env's actions towards each candidate that the rule chooses."""
        native = env.unwrapped
        workspace = self.workspace(native.frame_state, native.instance)
        return candidate_actor(native, lambda frame, out: self.choose(frame, workspace, out))

    def workspace(self, frame: FrameState, stream: Stream) -> Any:
        """The arrays that the rule works in."""
        return new_candidate()

    @abc.abstractmethod
    def choose(self, frame: FrameState, workspace: Any, out: Any) -> None:
        """Put the next candidate in `out[0]`."""

    @abc.abstractmethod
    def play(self, frame: FrameState, buffer: EpisodeBuffer, workspace: Any) -> None:
        """Make the same choices to the end of the stream, without leaving compiled code."""
