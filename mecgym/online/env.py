"""The online Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..core.compiler import FixedTypes
from ..core.records import Floats, Observation
from ..physics.scenario import GeneratorParameters
from .episode import load
from .kernels.state import new_buffer, new_frame
from .kernels.transitions import begin_episode, move_to_a_choice, play_and_observe, restart
from .observation import copy_out, make_spaces, new_observation
from .scenario import OnlineScenario
from .stream import Stream
from .stream_env import StreamEnv

_PLAY = FixedTypes(play_and_observe)


class OnlineEnv(StreamEnv):
    """Admit arriving jobs to K cloudlets with N subcarriers each, frame by frame.

    M rows hold the current frame's jobs, most local cost per cycle first. Jobs beyond M stay on
    their phones. A job's cost is its energy, plus any cost of its delay and of a drop.

    ## Actions
    `Discrete(M*K*N + 1)`. Action `(i*K + k)*N + j` names row i, cloudlet k and subcarrier j.

    - If i is waiting and j is free, i joins the end of k's queue with the minimum group built on
      j: j, then its strongest other free subcarriers of k, until some number of frames both lowers
      its cost and meets its deadline. It takes the fewest such frames. This is legal if that group
      exists.
    - If i was admitted to k in this frame and j is free, it gets j too, and again takes the fewest
      frames that cost it less than its phone.
    - If i was admitted to k in this frame and holds j, its upload gets one more frame. This is
      legal if it lowers the total cost of this frame's jobs, and all deadlines still hold.
    - `M*K*N` ends the frame, and is always legal. Those still waiting stay on their phones.

    The mask is in `observation["action_mask"]`, `info["action_mask"]` and `action_masks()`. A
    masked action ends the frame, with `info["illegal_action"]` true.

    ## Observations
    A Dict of flat arrays: `jobs`, `links`, `cloudlets`, `subcarriers`, `clock` and `action_mask`.
    `mecgym.online.observation` lists the features, and its `unflatten` gives them their axes back.
    Nothing in them depends on a later frame.

    ## Reward
    The change in saving, in joules. The return is the audited saving of `allocation`.

    ## Ending
    The env moves on by itself while ending the frame is the only legal action, and
    `info["frame"]` says where it is. The episode terminates after the last frame. It is never
    truncated. A policy that fills the queue therefore takes fewer steps, and any discount per step
    favours it. Use a discount of 1 here, or use a per-job id.

    ## Arguments
    - Any `OnlineScenario` field.
    - `instances`: play these streams in place of the scenario's draws. A list, a file, or a
      function from a NumPy generator to a stream.
    - `render_mode`: "rgb_array", "human" or "ansi".

    `reset(options={"instance": x})` plays a given stream with the env's K and N.

    >>> import gymnasium as gym, mecgym
    >>> env = gym.make("mecgym/Online-v0", num_subcarriers=1)
    >>> job = mecgym.Stream([2], [[[100.0]]], data_bits=[1000], deadline_s=[0.095])
    >>> observation, info = env.reset(options={"instance": job})
    >>> info["frame"], round(env.step(0)[1], 5)
    (2, 0.64177)
    """

    def _set_up(self, scenario: OnlineScenario) -> tuple[gym.spaces.Dict, gym.spaces.Discrete]:
        rows, cloudlets, subcarriers = scenario.env_sizes.values()
        self._size = cloudlets, subcarriers
        self.frame_state = new_frame(rows, *self._size)
        self.buffer = new_buffer(0, *self._size)
        self._observed = new_observation(rows, *self._size)
        return make_spaces(rows, *self._size)

    def _try_draw(
        self, parameters: GeneratorParameters, key: np.uint64, busy: Floats
    ) -> tuple[int, int]:
        jobs = restart(self.frame_state, self.buffer, self._observed, parameters, key, busy)
        return jobs, 0  # Jobs beyond the rows stay on their phones, so no more rows are needed.

    def _load(self, instance: Stream) -> dict[str, Any]:
        self.buffer = new_buffer(instance.num_jobs, *self._size)
        load(self.frame_state, self.buffer, instance)
        begin_episode(self.frame_state, self.buffer, self._observed)
        return self._first_info()

    def move_on(self, end_frame: bool) -> tuple[Observation, bool, dict[str, Any]]:
        """For the multi-agent env, which plays on `frame_state` itself: go on to the next choice.

        Returns the observation, whether the episode has ended, and the info.
        """
        move_to_a_choice(self.frame_state, self.buffer, self._observed, end_frame)
        info = {
            "saving_j": float(self.frame_state.clock["saving_j"][0]),
            "frame": self._view()["now"],
        }
        self._running = not self.buffer.status["ended"][0]
        return self._report(info), not self._running, info

    def _play(self, action: int) -> tuple[float, bool, dict[str, Any]]:
        reward, ended, illegal, saving_j, frame = _PLAY.call(
            self.frame_state, self.buffer, self._observed, action
        )
        return reward, ended, {"illegal_action": illegal, "saving_j": saving_j, "frame": frame}

    def _observation(self) -> Observation:
        return copy_out(self._observed)
