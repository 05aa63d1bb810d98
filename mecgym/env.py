"""The Gymnasium environment."""

import operator
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from .allocation import Allocation
from .checks import check_keywords, unknown_name
from .episode import allocation_of, drawn_instance, load
from .errors import InputError
from .instance import Instance
from .kernels.draw import sampler_for
from .kernels.observe import observe
from .kernels.state import new_state
from .kernels.transitions import advance, restart
from .observation import Observation, make_spaces, new_seen, snapshot
from .source import Instances, resolve_source

if TYPE_CHECKING:
    from .rendering import Renderer

RENDER_FPS = 2


class OffloadingEnv(gym.Env[Observation, int]):
    """Allocate N subcarriers and one cloudlet CPU to M users, one decision at a time.

    ## Actions
    `Discrete(M*N + 1)`. Action `i*N + j` names user i and a free subcarrier j.

    - If i is waiting, it joins the end of the CPU queue with the minimum group built on j: j, then
      its strongest other free subcarriers until offloading pays and fits. This is legal if the
      group exists and every deadline can still be met.
    - If i is admitted, it gets j as well.
    - `M*N` stops, and is always legal.

    The mask of legal actions is in `observation["action_mask"]`, `info["action_mask"]` and
    `action_masks()`.

    ## Observations
    A Dict of flat arrays: `users`, `pairs` and `action_mask`. `mecgym.observation` lists the
    features, and `mecgym.observation.unflatten` gives them their axes back.

    ## Reward
    The change in saving, in joules, after all powers are planned anew. The return is the audited
    saving of `allocation`.

    ## Ending
    The episode terminates on stop, or when nothing else is legal. It is never truncated. A masked
    action changes nothing, and terminates with reward 0 and `info["illegal_action"]` true.

    ## Arguments
    - Any `Scenario` field.
    - `instances`: play these in place of the scenario's draws. A list of instances of one size, a
      file of them, or a function from a NumPy generator to an instance.
    - `render_mode`: "rgb_array", "human" or "ansi".

    `reset(options={"instance": x})` plays a given instance of the env's size.

    >>> import gymnasium as gym, mecgym
    >>> env = gym.make("mecgym/Paper-v0", num_users=1, num_subcarriers=1)
    >>> job = mecgym.Instance(gain_to_noise=[[100.0]], data_bits=[1000], deadline_s=[0.1])
    >>> observation, info = env.reset(options={"instance": job})
    >>> observation, reward, terminated, truncated, info = env.step(0)
    >>> round(reward, 5), terminated
    (0.58114, True)
    """

    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array", "human", "ansi"],
        "render_fps": RENDER_FPS,
    }

    def __init__(
        self, render_mode: str | None = None, instances: Instances | None = None, **fields: Any
    ) -> None:
        check_render_mode(render_mode, self.metadata)
        self.render_mode = render_mode
        self.scenario, self._own_sampler = resolve_source(instances, fields)
        self._size = self.scenario.num_users, self.scenario.num_subcarriers
        self._stop = self.scenario.num_users * self.scenario.num_subcarriers
        self.observation_space, self.action_space = make_spaces(*self._size)
        self._sampler = sampler_for(self.scenario)
        self.episode_state = new_state(*self._size)
        self._seen = new_seen(*self._size)
        self._instance: Instance | None = None
        self._renderer: Renderer | None = None
        self._started = self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode on a new instance, or on `options["instance"]`."""
        super().reset(seed=seed)
        instance = None
        if options:
            check_keywords("reset option", options, ["instance", "minari_autoseed"])
            instance = options.get("instance")
        if instance is None and self._own_sampler is not None:
            instance = self._own_sampler(self.np_random)
        if instance is None:
            key = np.uint64(self.np_random.bit_generator.random_raw())
            restart(self.episode_state, self._seen, self._sampler, key)
        else:
            load(self.episode_state, instance)
            observe(self.episode_state, self._seen)
        self._instance = instance
        self._started = self._running = True
        return self._report(illegal=False, saving_j=0.0)

    def step(self, action: int) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one action. One outside the action space, or after the end, raises."""
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step()")
        index = action_index(action, self._stop)
        reward, ended, illegal, saving_j = advance(self.episode_state, self._seen, index)
        self._running = not ended
        observation, info = self._report(illegal, saving_j)
        return observation, reward, ended, False, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions are legal now, as sb3-contrib asks for it."""
        self._require_reset()
        return self._seen.mask.astype(bool)

    @property
    def instance(self) -> Instance:
        """The instance in play."""
        self._require_reset()
        if self._instance is None:
            self._instance = drawn_instance(self.episode_state, self.scenario)
        return self._instance

    @property
    def allocation(self) -> Allocation:
        """The allocation so far. It is feasible after every step."""
        self._require_reset()
        return allocation_of(self.episode_state)

    def render(self) -> Any:
        """An RGB array, a text, or None after drawing in a window, by `render_mode`."""
        if self.render_mode is None:
            return None
        if self._renderer is None:
            from .rendering import Renderer  # matplotlib loads only for those who draw.

            self._renderer = Renderer(self.render_mode, RENDER_FPS)
        return self._renderer.render(self.instance, self.allocation)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_renderer": None}

    def _require_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("there is no episode yet: call reset() first")

    def _report(self, illegal: bool, saving_j: float) -> tuple[Observation, dict[str, Any]]:
        if self.render_mode == "human":
            self.render()
        mask = self._seen.mask.copy()
        info = {"action_mask": mask, "illegal_action": illegal, "saving_j": saving_j}
        return snapshot(self._seen), info


def action_index(action: Any, last: int) -> int:
    """An action as an int, if it lies in `Discrete(last + 1)`."""
    try:
        index = operator.index(action)
    except TypeError:
        index = -1
    if not 0 <= index <= last:
        raise InputError(f"action must be a whole number from 0 to {last}, got {action!r}")
    return index


def check_render_mode(render_mode: str | None, metadata: dict[str, Any]) -> None:
    """Raise unless this is None, or one of the env's render modes."""
    if render_mode is not None and render_mode not in metadata["render_modes"]:
        raise InputError(unknown_name("render_mode", render_mode, metadata["render_modes"]))
