"""Agents and checkpoints on disk: safetensors and JSON, so that loading never runs code."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch

from mecgym import InputError
from mecgym.files.atomic import PathLike, write_atomically
from mecgym.files.json_files import check_header, read_json
from mecgym.files.output import json_text
from mecgym.files.text import naming
from mecgym.observation import OBSERVATION_VERSION

from .network import SetNetwork
from .settings import NetworkShape

AGENT_FORMAT, AGENT_VERSION = "mecgym-agent", 1
"""The version covers the network's layout and the meaning of its features."""
CHECKPOINT_FORMAT, CHECKPOINT_VERSION = "mecgym-checkpoint", 1
SHIPPED = Path(__file__).parent / "shipped"


def save_agent(network: SetNetwork, folder: Path) -> None:
    """Write agent.json and agent.safetensors. The JSON is the same all through a run."""
    description = {
        "format": AGENT_FORMAT,
        "format_version": AGENT_VERSION,
        "observation_version": OBSERVATION_VERSION,
        "network": dataclasses.asdict(network.shape),
    }
    write_atomically(folder / "agent.json", json_text(description))
    _write_tensors(folder / "agent.safetensors", network.state_dict())


def load_agent(path: PathLike) -> SetNetwork:
    """The network in a run folder, or in the pair of files that `path` is one of."""
    stem = Path(path) / "agent.json" if Path(path).is_dir() else Path(path)
    if stem.suffix not in (".json", ".safetensors"):
        raise InputError(
            "it is not a mecgym agent: give a run folder or its agent.safetensors. "
            "Load an SB3 .zip yourself, since that can run code, and pass the model"
        )
    described, weights = stem.with_suffix(".json"), stem.with_suffix(".safetensors")
    with naming(described):
        shape = _shape_in(read_json(described)[0])
    with torch.random.fork_rng(devices=[]):  # Loading must not move the caller's random stream.
        network = SetNetwork(shape)
    with naming(weights):
        _restore(network, _read_tensors(weights)[0])
    return network


def _shape_in(description: dict[str, Any]) -> NetworkShape:
    check_header(description, AGENT_FORMAT, AGENT_VERSION)
    if (expected := description.get("observation_version")) != OBSERVATION_VERSION:
        raise InputError(
            f"the agent expects observation version {expected}, "
            f"but this mecgym has version {OBSERVATION_VERSION}"
        )
    if not isinstance(description.get("network"), dict):
        raise InputError("key 'network' is missing")
    return NetworkShape(**description["network"])


def save_checkpoint(
    path: Path, network: SetNetwork, optimizer: torch.optim.Optimizer, progress: dict[str, Any]
) -> None:
    """Write all that a run needs to go on, as one file, so that its parts always agree."""
    tensors = {f"network/{name}": tensor for name, tensor in network.state_dict().items()}
    for index, moments in optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in moments.items()}
    header = {"format": CHECKPOINT_FORMAT, "format_version": CHECKPOINT_VERSION}
    _write_tensors(path, tensors, {"mecgym": json.dumps(header | progress)})


def load_checkpoint(
    path: Path, network: SetNetwork, optimizer: torch.optim.Optimizer
) -> dict[str, Any]:
    """Restore the network and the optimizer. Returns the progress that was saved."""
    tensors, metadata = _read_tensors(path)
    try:
        progress = json.loads(metadata.get("mecgym", "{}"))
    except ValueError:
        progress = {}
    check_header(progress, CHECKPOINT_FORMAT, CHECKPOINT_VERSION)
    weights = {}
    saved: dict[str, Any] = optimizer.state_dict() | {"state": {}}
    for key, tensor in tensors.items():
        match key.split("/"):
            case ["network", name]:
                weights[name] = tensor
            case ["optimizer", index, name]:
                saved["state"].setdefault(int(index), {})[name] = tensor
    _restore(network, weights)
    optimizer.load_state_dict(saved)
    return progress


def _write_tensors(
    path: Path, tensors: dict[str, torch.Tensor], metadata: dict[str, str] | None = None
) -> None:
    on_cpu = {name: tensor.cpu().contiguous() for name, tensor in tensors.items()}
    write_atomically(path, safetensors.torch.save(on_cpu, metadata))


def _read_tensors(path: Path) -> tuple[dict[str, torch.Tensor], dict[str, str]]:
    try:
        with safetensors.safe_open(path, "pt") as file:
            names = file.keys()
            return {name: file.get_tensor(name).clone() for name in names}, file.metadata() or {}
    except safetensors.SafetensorError as error:
        raise InputError(f"it is truncated, or is not a safetensors file: {error}") from error


def _restore(network: SetNetwork, weights: dict[str, torch.Tensor]) -> None:
    expected = {name: tensor.shape for name, tensor in network.state_dict().items()}
    if {name: tensor.shape for name, tensor in weights.items()} != expected:
        raise InputError(f"it does not hold the weights of a mecgym agent of {network.shape}")
    if not all(tensor.isfinite().all() for tensor in weights.values()):
        raise InputError("it is damaged: some weights are not finite")
    network.load_state_dict(weights)
