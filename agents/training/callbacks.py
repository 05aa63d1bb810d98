"""A stock run's callbacks: the user's, and the one by which the run gets its turn in `learn`."""

from collections.abc import Callable

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from mecgym import InputError

from ..policy.algorithms import find_callback
from ..policy.episodes import ActorPolicy
from ..policy.imports import short_name
from .base_learner import Supervisor
from .vec_env import Sb3VecEnv


class Paused(BaseException):
    """Leaves `learn` between two iterations. A subclass that catches errors does not catch it."""


class BetweenRollouts(BaseCallback):
    """The first of a run's callbacks. It gives the run its turn, and the others its latest score.

    The run's turn is at the start of a rollout, which comes right after an update. If an algorithm
    announces no rollouts, it is before a step of the envs.
    """

    def __init__(self, run: Supervisor, take_turn: Callable[[], None]) -> None:
        super().__init__()
        self._run = run
        self._take_turn = take_turn
        self._sees_rollouts = False

    def before_step(self) -> None:
        if not self._sees_rollouts:
            self._take_turn()
            self._share_score()

    def _on_training_start(self) -> None:
        self._share_score()

    def _on_rollout_start(self) -> None:
        self._sees_rollouts = True
        self._take_turn()
        self._share_score()

    def _on_step(self) -> bool:
        return True

    def _share_score(self) -> None:
        """All callbacks of one call of `learn` have the same `locals`."""
        for row in self._run.log[-1:]:
            self.locals.update(validation=row["validation"], validated_at=row["timesteps"])


class WatchedEnvs(Sb3VecEnv):
    """A run's envs, which call `before_step` if that is set.

    Attributes:
        behind_wrappers: If the run has wrappers, this gives the policy of a model behind them.
    """

    behind_wrappers: Callable[[BaseAlgorithm], ActorPolicy] | None = None
    before_step: Callable[[], None] | None = None

    def step_async(self, actions: np.ndarray) -> None:
        if self.before_step is not None:
            self.before_step()
        super().step_async(actions)


def new_callback(name: str) -> BaseCallback:
    make = find_callback(name)
    try:
        return make()
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(f"callback {short_name(name)} cannot be made: {error}") from error
