"""Fine-tuning: a run that starts from a trained agent, and replaces it only with a better one."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mecgym import InputError
from mecgym.core.atomic import write_atomically
from mecgym.core.errors import note

from ..evaluation.statistics import paired_difference
from ..policy.build import build_policy
from ..policy.network import Network
from ..policy.problem import AGENT, problem_of
from ..policy.stock import is_stock, load_stock
from ..policy.storage import agent_files, load_agent, restore_weights

if TYPE_CHECKING:
    from .learner import Learner
    from .stock_learner import StockLearner

INITIAL = "init"
"""The part of a run folder that holds a copy of the agent which the run started from."""


def source_of(init: str, env_id: str) -> Path:
    """Where the agent is that `init` names."""
    if init == AGENT:
        return problem_of(env_id).learning().shipped
    if not Path(init).exists():
        raise InputError(f"init must be {AGENT}, a run folder or a saved agent: {init} is none")
    return Path(init)


def own_network(path: Path, env_id: str) -> Network:
    """The network of mecgym's own agent that is stored there."""
    if is_stock(path):
        raise InputError(f"init holds a stock policy, so give the algo that trained it: {path}")
    return load_agent(path, problem_of(env_id).learning().network)


def start_stock_from(path: Path, learner: "StockLearner") -> None:
    """Give a stock learner the weights of a stored policy of the same architecture."""
    if not is_stock(path):
        raise InputError(f"init must be a run of {learner.settings.label}, and not another agent")
    stored, network = load_stock(path)
    for name, value in dataclasses.asdict(learner.architecture).items():
        if name != "env" and value != getattr(stored, name):
            raise InputError(f"init has {name}={getattr(stored, name)}, and this run has {value}")
    restore_weights(learner.model.policy, network.state_dict())


def copy_agent(source: Path, folder: Path) -> None:
    """Copy an agent's two files into a folder."""
    for old, new in zip(agent_files(source), ("agent.json", "agent.safetensors"), strict=True):
        write_atomically(folder / new, old.read_bytes())


def keep_the_better(folder: Path, learner: "Learner | StockLearner") -> None:
    """Put the initial agent back, unless the trained one is clearly better on validation.

    On a few instances, training can fit their noise, and a small lead can be luck.
    """
    trained, initial = [], []
    for task in learner.tasks:
        validation = task.validation
        first = build_policy(folder / INITIAL, validation.instances[0], None, validation.defaults)
        trained.append(task.shares(learner.policy(task)))
        initial.append(task.shares(first))
    if not paired_difference(np.concatenate(trained), np.concatenate(initial)).low > 0:
        copy_agent(folder / INITIAL, folder)
        note(
            f"Training did not clearly improve on the initial agent in {sum(map(len, initial))} "
            f"validation instances, so {folder} keeps the initial agent. The trained weights are "
            "in its checkpoint."
        )
