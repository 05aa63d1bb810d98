"""A run's checkpoint: the weights, the optimizer and the progress, in one safetensors file."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from mecgym.files.stored import check_header

from ..policy.storage import read_tensors, restore_weights, write_tensors

CHECKPOINT_FORMAT, CHECKPOINT_VERSION = "mecgym-checkpoint", 1

Optimizers = Sequence[torch.optim.Optimizer]


def save_checkpoint(
    path: Path, network: torch.nn.Module, optimizers: Optimizers, progress: dict[str, Any]
) -> None:
    """Write all that a run needs to go on, as one file, so that its parts always agree."""
    tensors = {f"network/{name}": tensor for name, tensor in network.state_dict().items()}
    for prefix, optimizer in _by_prefix(optimizers).items():
        for index, moments in optimizer.state_dict()["state"].items():
            tensors |= {f"{prefix}/{index}/{name}": tensor for name, tensor in moments.items()}
    header = {"format": CHECKPOINT_FORMAT, "format_version": CHECKPOINT_VERSION}
    progress = header | {"agent_version": getattr(network, "version", 1)} | progress
    write_tensors(path, tensors, {"mecgym": json.dumps(progress)})


def checkpoint_version(path: Path) -> int | None:
    """The format version of the agent in a checkpoint, if there is a checkpoint."""
    return _read_checkpoint(path)[1].get("agent_version", 1) if path.exists() else None


def load_checkpoint(path: Path, network: torch.nn.Module, optimizers: Optimizers) -> dict[str, Any]:
    """Restore the network and the optimizers. Returns the progress that was saved."""
    tensors, progress = _read_checkpoint(path)
    weights = {}
    states: dict[str, Any] = {prefix: {} for prefix in _by_prefix(optimizers)}
    for key, tensor in tensors.items():
        match key.split("/"):
            case ["network", name]:
                weights[name] = tensor
            case [prefix, index, name] if prefix in states:
                states[prefix].setdefault(int(index), {})[name] = tensor
    restore_weights(network, weights)
    for prefix, optimizer in _by_prefix(optimizers).items():
        optimizer.load_state_dict(optimizer.state_dict() | {"state": states[prefix]})
    return progress


def _by_prefix(optimizers: Optimizers) -> dict[str, torch.optim.Optimizer]:
    return {f"optimizer{index or ''}": optimizer for index, optimizer in enumerate(optimizers)}


def _read_checkpoint(path: Path) -> tuple[dict[str, torch.Tensor], dict[str, Any]]:
    tensors, metadata = read_tensors(path)
    try:
        progress = json.loads(metadata.get("mecgym", "{}"))
    except ValueError:
        progress = {}
    check_header(progress, CHECKPOINT_FORMAT, CHECKPOINT_VERSION)
    return tensors, progress
