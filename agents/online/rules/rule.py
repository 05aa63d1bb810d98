"""The base class of the online policies that decide from the current frame alone."""

import abc
from typing import Any, cast

from mecgym import Schedule, Stream
from mecgym.core.records import Records
from mecgym.envs.spec import AnyEnv
from mecgym.online.episode import begin, schedule_of
from mecgym.online.kernels.state import EpisodeBuffer, FrameState
from mecgym.online.stream_env import StreamEnv

from ...policy.base import Actor, Policy
from .candidates import candidate_actor, new_candidate


def stream_env_of(env: AnyEnv) -> StreamEnv:
    """The online env inside any wrappers."""
    return cast(StreamEnv, env.unwrapped)


class Rule(Policy[Stream, Schedule]):
    """A compiled rule that chooses one candidate at a time, from the frame state alone."""

    def __init__(self, num_rows: int | None = None) -> None:
        self.num_rows = num_rows

    def solve(self, instance: Stream) -> Schedule:
        """The schedule that the rule plays to."""
        frame, buffer = begin(instance, self.num_rows)
        self.play(frame, buffer, self.workspace(frame, instance))
        return schedule_of(frame, buffer)

    def start(self, env: AnyEnv) -> Actor:
        """Plays the env's actions towards each candidate that the rule chooses."""
        native = stream_env_of(env)
        workspace = self.workspace(native.frame_state, native.instance)
        return candidate_actor(native, lambda frame, out: self.choose(frame, workspace, out))

    def workspace(self, frame: FrameState, stream: Stream) -> Any:
        """The arrays that the rule works in. Each rule has its own type of them."""
        return new_candidate()

    @abc.abstractmethod
    def choose(self, frame: FrameState, workspace: Any, out: Records) -> None:
        """Put the next candidate in `out[0]`."""

    @abc.abstractmethod
    def play(self, frame: FrameState, buffer: EpisodeBuffer, workspace: Any) -> None:
        """Make the same choices to the end of the stream, without leaving compiled code."""
