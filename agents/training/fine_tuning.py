"""Fine-tuning: a run that starts from a trained agent, and replaces it only with a better one."""

import dataclasses
from pathlib import Path

import numpy as np

from mecgym import InputError
from mecgym.core.errors import note

from ..evaluation.statistics import paired_difference
from ..policy.build import build_policy
from ..policy.stock import is_stock, load_stock
from ..policy.storage import restore_weights
from ..policy.stored_run import INITIAL
from .base_learner import BaseLearner
from .initial_agent import copy_agent
from .stock_learner import StockLearner


def start_stock_from(path: Path, learner: StockLearner) -> None:
    """Give a stock learner the weights of a stored policy of the same architecture."""
    if not is_stock(path):
        raise InputError(
            f"init must be a run of {learner.settings.label}, but it is mecgym's own agent; to "
            "fine-tune that, give an id without Ranked or PerJob, and no algo"
        )
    stored, network = load_stock(path)
    own = learner.model.policy
    spaces = own.observation_space, own.action_space
    fits = spaces == (network.observation_space, network.action_space)
    may_differ = ("arguments", "env", "sizes") if fits else ("arguments",)
    described = dataclasses.asdict(learner.architecture)
    # The env is compared last, because a message about another difference is more helpful.
    described["env"] = described.pop("env")
    for name, value in described.items():
        if name not in may_differ and value != getattr(stored, name):
            raise InputError(f"init has {name}={getattr(stored, name)}, and this run has {value}")
    restore_weights(learner.model.policy, network.state_dict())


def keep_the_better(folder: Path, learner: BaseLearner) -> None:
    """Put the initial agent back, unless the trained one is clearly better on validation.

    On a few instances, training can fit their noise, and a small lead can be luck.
    """
    trained = []
    initial = []
    for task in learner.tasks:
        first = build_policy(folder / INITIAL, task.workload.example, None, task.context)
        trained.append(task.scores(task.outcomes(learner.policy(task))))
        initial.append(task.scores(task.outcomes(first)))
    gain = paired_difference(np.concatenate(trained), np.concatenate(initial))
    improved = gain.high < 0 if learner.settings.objective else gain.low > 0
    if not improved:
        copy_agent(folder / INITIAL, folder)
        note(
            f"Training did not clearly improve on the initial agent in {sum(map(len, initial))} "
            f"validation instances, so {folder} keeps the initial agent. The trained weights are "
            "in its checkpoint."
        )
