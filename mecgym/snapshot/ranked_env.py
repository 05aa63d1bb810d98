"""The snapshot with spaces of one size, for algorithms that expect a plain MDP."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import gymnasium as gym
import numpy as np

from ..core.compiler import FixedTypes
from ..core.records import Flags, Floats, Integers, Singles, Uint64s
from ..envs.features import LIMIT
from ..envs.spec import Info, Spaces
from ..physics.scenario import GeneratorParameters
from .env import SnapshotEnv, SnapshotVectorEnv
from .episode import load, state_for, view
from .instance import Instance
from .kernels.ranked import (
    FIXED_POWER_FEATURES,
    OVERALL_FEATURES,
    RANK_FEATURES,
    RANKS,
    SPEED_UP,
    Ranking,
    new_ranking,
    observe_ranked,
    play_ranked,
    play_ranked_batch,
    restart_ranked,
    restart_ranked_batch,
)
from .scenario import Scenario


def _feature_names(replaced: Mapping[str, str]) -> tuple[str, ...]:
    names = [replaced.get(name, name) for name in RANK_FEATURES]
    return *OVERALL_FEATURES, *(f"rank_{rank}.{name}" for rank in range(RANKS) for name in names)


FEATURE_NAMES = _feature_names({})
_FIXED_POWER_NAMES = _feature_names(FIXED_POWER_FEATURES)

_PLAY = FixedTypes(play_ranked)
_RESTART = FixedTypes(restart_ranked)
_PLAY_BATCH = FixedTypes(play_ranked_batch)


def _make_spaces() -> Spaces:
    return gym.spaces.Box(-LIMIT, LIMIT, (len(FEATURE_NAMES),)), gym.spaces.Discrete(SPEED_UP + 1)


def _ranked_users(ranking: Ranking) -> Integers:
    return ranking.candidates["user"][: ranking.size[0]].copy()


class RankedEnv(SnapshotEnv):
    """Choose whom to admit next among the 8 admissible users who save most per CPU cycle.

    The spaces are the same for every number of users and subcarriers, so one network plays any
    size. Reordering the users or the subcarriers changes no observation, unless two are tied.

    ## Actions
    `Discrete(17)`. Action `2*r + g` admits the user of rank r, with the minimum group built on its
    strongest free subcarrier if g is 0, and on its second strongest if g is 1. `ranking` lists the
    users. Action 16 speeds up the upload that the CPU waits for: that admitted user gets its
    strongest free subcarrier as well.

    Action 0 is the choice of `greedy`, so the ranking already does part of the work: an agent has
    to learn only the gain over `greedy`.

    No mask is needed. A rank that nobody has becomes the last one that somebody has, a second group
    that does not exist becomes the first, and action 16 becomes action 0 while nobody is admitted.
    `action_masks()` and `info["action_mask"]` say which actions exist.

    ## Observations
    One flat Box between -2 and 2. `feature_names` names its entries, which describe the whole
    episode and each rank. None of them is the result of a search or a rollout. With `fixed_power`,
    two features of each rank are replaced by two about timing.

    ## Reward
    The change in saving, in joules. The return is the audited saving of `allocation`.

    ## Ending
    The episode terminates when nobody can be admitted, and is never truncated. The last step hands
    out the leftover subcarriers as `greedy` does, and its reward includes what they save. An
    instance in which nobody can ever be admitted takes one step, with reward 0.

    ## Arguments
    Those of `OffloadingEnv`.

    >>> import gymnasium as gym, mecgym
    >>> env = gym.make("mecgym/PaperRanked-v0", num_users=2, num_subcarriers=1)
    >>> jobs = mecgym.Instance([[100.0], [100.0]], data_bits=[1000, 1000], deadline_s=[0.15, 0.1])
    >>> observation, info = env.reset(options={"instance": jobs})
    >>> env.unwrapped.ranking
    array([1, 0])
    >>> observation, reward, terminated, truncated, info = env.step(0)
    >>> round(reward, 5), terminated
    (0.58114, True)
    """

    has_native_actions = False
    continuous: ClassVar[bool] = False
    feature_names: tuple[str, ...] = FEATURE_NAMES
    """The name of each entry of the observation."""

    @property
    def ranking(self) -> Integers:
        """The users that the actions and the observation show now, the best first."""
        self._require_reset()
        return _ranked_users(self._observed)

    def _set_up(self, scenario: Scenario) -> Spaces:
        self.episode_state = state_for(scenario)
        self._observed = new_ranking(scenario.num_subcarriers)
        if scenario.fixed_power:
            self.feature_names = _FIXED_POWER_NAMES
        return _make_spaces()

    def _draw(self, parameters: GeneratorParameters, key: np.uint64) -> Info:
        _RESTART.call(self.episode_state, self._observed, parameters, key)
        return {"illegal_action": False, "saving_j": 0.0}

    def _load(self, instance: Instance) -> Info:
        load(self.episode_state, instance)
        observe_ranked(self.episode_state, self._observed)
        return {"illegal_action": False, "saving_j": 0.0}

    def _play(self, action: int) -> tuple[float, bool, Info]:
        reward, ended, saving_j = _PLAY.call(self.episode_state, self._observed, action)
        return reward, ended, {"illegal_action": False, "saving_j": saving_j}

    def _observation(self) -> Singles:
        return self._observed.features.copy()


class RankedVectorEnv(SnapshotVectorEnv):
    """`num_envs` copies of `RankedEnv`. `gym.make_vec` gives one."""

    continuous: ClassVar[bool] = False
    feature_names: tuple[str, ...] = FEATURE_NAMES
    """The name of each entry of one env's observation."""

    def _attributes_at(self) -> dict[str, Callable[[int], object]]:
        ranking = {"ranking": lambda index: _ranked_users(self._ranking_at(index))}
        return super()._attributes_at() | ranking

    def _bytes_each(self, scenario: Scenario) -> int:
        return scenario.num_users * (20 * scenario.num_subcarriers + 200) + 5000

    def _set_up(self, scenario: Scenario) -> Spaces:
        batch = (self.num_envs,)
        self.episode_state = state_for(scenario, batch)
        self._observed = new_ranking(scenario.num_subcarriers, batch)
        if scenario.fixed_power:
            self.feature_names = _FIXED_POWER_NAMES
        return _make_spaces()

    def _draw(
        self, batch_parameters: GeneratorParameters, indices: Integers, keys: Uint64s
    ) -> None:
        restart_ranked_batch(self.episode_state, self._observed, batch_parameters, indices, keys)

    def _load(self, index: int, instance: Instance) -> None:
        state = view(self.episode_state, index)
        load(state, instance)
        observe_ranked(state, self._ranking_at(index))

    def _play(self, actions: Integers, rewards: Floats, illegal: Flags) -> Flags:
        _PLAY_BATCH.call(self.episode_state, self._observed, actions, rewards)
        return self.episode_state.status["ended"][:, 0].copy()

    def _observation(self) -> Singles:
        return self._observed.features.copy()

    def _ranking_at(self, index: int) -> Ranking:
        return Ranking(*(array[index] for array in self._observed))
