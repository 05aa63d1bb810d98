"""Agents and checkpoints on disk: safetensors and JSON, so that loading never runs code."""

import dataclasses
import json
from pathlib import Path
from typing import Any, TypeVar

import safetensors
import safetensors.torch
import torch

from mecgym import InputError
from mecgym.core.atomic import PathLike, write_atomically
from mecgym.core.output import json_text
from mecgym.files.json_files import read_json
from mecgym.files.stored import check_header
from mecgym.files.text import naming

from .network import Network, torch_settings
from .network_shape import NetworkShape

CHECKPOINT_FORMAT, CHECKPOINT_VERSION = "mecgym-checkpoint", 1

N = TypeVar("N", bound=Network)


def save_agent(network: Network, folder: Path) -> None:
    """Write agent.json and agent.safetensors. The JSON is the same all through a run."""
    description = {
        "format": network.FORMAT,
        "format_version": network.version,
        "observation_version": network.OBSERVATION_VERSION,
        "network": dataclasses.asdict(network.shape),
    }
    write_atomically(folder / "agent.json", json_text(description))
    _write_tensors(folder / "agent.safetensors", network.state_dict())


def load_agent(path: PathLike, kind: type[N]) -> N:
    """The network in a run folder, or in the pair of files that `path` is one of."""
    stem = Path(path) / "agent.json" if Path(path).is_dir() else Path(path)
    if stem.suffix not in (".json", ".safetensors"):
        raise InputError(
            "it is not a mecgym agent: give a run folder or its agent.safetensors. "
            "Load an SB3 .zip yourself, since that can run code, and pass the model"
        )
    described, weights = stem.with_suffix(".json"), stem.with_suffix(".safetensors")
    with naming(described):
        description, _ = read_json(described)
        shape = _shape_in(description, kind)
    # Loading must not move the caller's random stream.
    with torch.random.fork_rng(devices=[]), torch_settings():
        network = kind(shape, description["format_version"])
    with naming(weights):
        _restore(network, _read_tensors(weights)[0])
    return network


def _shape_in(description: dict[str, Any], kind: type[Network]) -> NetworkShape:
    found = str(description.get("format"))
    if found != kind.FORMAT and found.startswith("mecgym") and found.endswith("-agent"):
        raise InputError(
            f"this agent was trained on the other problem: it is a {found}, not a {kind.FORMAT}; "
            "give the env id that it was trained on"
        )
    check_header(description, kind.FORMAT, kind.VERSION)
    if (expected := description.get("observation_version")) != kind.OBSERVATION_VERSION:
        raise InputError(
            f"the agent expects observation version {expected}, "
            f"but this mecgym has version {kind.OBSERVATION_VERSION}"
        )
    if not isinstance(description.get("network"), dict):
        raise InputError("key 'network' is missing")
    defaults = {"width": 48, "layers": 2, "heads": 2, "shortlist": 10}  # Those of version 1.
    return NetworkShape(**defaults | description["network"])


def save_checkpoint(
    path: Path, network: Network, optimizer: torch.optim.Optimizer, progress: dict[str, Any]
) -> None:
    """Write all that a run needs to go on, as one file, so that its parts always agree."""
    tensors = {f"network/{name}": tensor for name, tensor in network.state_dict().items()}
    for index, moments in optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in moments.items()}
    header = {"format": CHECKPOINT_FORMAT, "format_version": CHECKPOINT_VERSION}
    progress = header | {"agent_version": network.version} | progress
    _write_tensors(path, tensors, {"mecgym": json.dumps(progress)})


def checkpoint_version(path: Path) -> int | None:
    """The format version of the agent in a checkpoint, if there is a checkpoint."""
    return _read_checkpoint(path)[1].get("agent_version", 1) if path.exists() else None


def load_checkpoint(
    path: Path, network: Network, optimizer: torch.optim.Optimizer
) -> dict[str, Any]:
    """Restore the network and the optimizer. Returns the progress that was saved."""
    tensors, progress = _read_checkpoint(path)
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


def _read_checkpoint(path: Path) -> tuple[dict[str, torch.Tensor], dict[str, Any]]:
    tensors, metadata = _read_tensors(path)
    try:
        progress = json.loads(metadata.get("mecgym", "{}"))
    except ValueError:
        progress = {}
    check_header(progress, CHECKPOINT_FORMAT, CHECKPOINT_VERSION)
    return tensors, progress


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


def _restore(network: Network, weights: dict[str, torch.Tensor]) -> None:
    expected = {name: tensor.shape for name, tensor in network.state_dict().items()}
    if {name: tensor.shape for name, tensor in weights.items()} != expected:
        raise InputError(f"it does not hold the weights of a mecgym agent of {network.shape}")
    if not all(tensor.isfinite().all() for tensor in weights.values()):
        raise InputError("it is damaged: some weights are not finite")
    network.load_state_dict(weights)
