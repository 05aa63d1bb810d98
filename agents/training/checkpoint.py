"""All that a run needs to go on, as one file, so that its parts always agree."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch

from mecgym.files.stored import check_header
from mecgym.files.text import naming

from ..evaluation.table import FlatRecord
from ..policy.storage import read_tensors, restore_weights, write_tensors
from .attributes import Tensors
from .base_learner import BaseLearner

CHECKPOINT_FORMAT = "mecgym-checkpoint"
CHECKPOINT_VERSION = 1

Optimizers = Sequence[torch.optim.Optimizer]


class Progress(NamedTuple):
    """How far a run has come.

    Attributes:
        lost: The attributes of its algorithm and callbacks that could not be restored. It is None
            for a checkpoint of an earlier release, which holds no attributes.
    """

    iteration: int
    seconds: float
    log: list[FlatRecord]
    lost: list[str] | None


def save_checkpoint(
    path: Path, learner: BaseLearner, seconds: float, log: list[FlatRecord]
) -> None:
    """Write the learner's weights, optimizers and attributes, with the run's time and log."""
    network = learner.network
    tensors = {f"network/{name}": tensor for name, tensor in network.state_dict().items()}
    for prefix, optimizer in _by_prefix(learner.optimizers).items():
        for index, moments in optimizer.state_dict()["state"].items():
            for name, moment in moments.items():
                if moment is not None:
                    tensors[f"{prefix}/{index}/{name}"] = torch.as_tensor(moment)
    saved = {
        "format": CHECKPOINT_FORMAT,
        "format_version": CHECKPOINT_VERSION,
        "agent_version": getattr(network, "version", 1),
        "iteration": learner.iteration,
        "seconds": seconds,
        "log": log,
        "learning_rates": [float(group["lr"]) for group in _groups(learner.optimizers)],
        "attributes": [one.encoded(tensors) for one in learner.attributes()],
    }
    write_tensors(path, tensors, {"mecgym": json.dumps(saved)})


def checkpoint_version(path: Path) -> int | None:
    """The format version of the agent in a checkpoint, if there is a checkpoint."""
    with naming(path):
        return _read_checkpoint(path)[1].get("agent_version", 1) if path.exists() else None


def load_checkpoint(path: Path, learner: BaseLearner) -> Progress:
    """Restore a new learner from the checkpoint, if there is one."""
    if not path.exists():
        return Progress(0, 0.0, [], [])
    with naming(path):
        tensors, saved = _read_checkpoint(path)
        _restore_tensors(tensors, learner)
    rates = saved.get("learning_rates", ())
    for group, rate in zip(_groups(learner.optimizers), rates, strict=False):
        group["lr"] = rate
    lost = None
    if "attributes" in saved:
        pairs = zip(learner.attributes(), saved["attributes"], strict=False)
        lost = [name for new, old in pairs for name in new.restore(old, tensors, learner.device)]
    return Progress(saved["iteration"], saved["seconds"], saved["log"], lost)


def _restore_tensors(tensors: Tensors, learner: BaseLearner) -> None:
    optimizers = _by_prefix(learner.optimizers)
    weights = {}
    states: dict[str, dict[int, Tensors]] = {prefix: {} for prefix in optimizers}
    for key, tensor in tensors.items():
        match key.split("/"):
            case ["network", name]:
                weights[name] = tensor
            case [prefix, index, name] if prefix in states:
                states[prefix].setdefault(int(index), {})[name] = tensor
    restore_weights(learner.network, weights)
    for prefix, optimizer in optimizers.items():
        optimizer.load_state_dict(optimizer.state_dict() | {"state": states[prefix]})


def _by_prefix(optimizers: Optimizers) -> dict[str, torch.optim.Optimizer]:
    return {f"optimizer{index or ''}": optimizer for index, optimizer in enumerate(optimizers)}


def _groups(optimizers: Optimizers) -> list[dict[str, Any]]:
    return [group for optimizer in optimizers for group in optimizer.param_groups]


def _read_checkpoint(path: Path) -> tuple[Tensors, dict[str, Any]]:
    tensors, metadata = read_tensors(path)
    try:
        saved = json.loads(metadata.get("mecgym", "{}"))
    except ValueError:
        saved = {}
    check_header(saved, CHECKPOINT_FORMAT, CHECKPOINT_VERSION)
    return tensors, saved
