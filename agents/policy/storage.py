"""Agents on disk: safetensors and JSON, so that loading never runs code."""

import dataclasses
import hashlib
from pathlib import Path
from typing import Any, TypeVar

import safetensors
import safetensors.torch
import torch
from torch.nn.parameter import is_lazy

from mecgym import InputError
from mecgym.core.atomic import PathLike, write_atomically
from mecgym.core.checks import truth_value
from mecgym.core.output import json_text
from mecgym.files.json_files import read_json
from mecgym.files.stored import check_header
from mecgym.files.text import naming

from .base import rule_fields
from .global_random import forked_random_numbers
from .network import Network, torch_settings
from .network_shape import NetworkShape

N = TypeVar("N", bound=Network)


def save_agent(network: Network, folder: Path) -> None:
    """Write agent.json and agent.safetensors. The JSON is the same all through a run."""
    description = {
        "format": network.FORMAT,
        "format_version": network.version,
        "observation_version": network.OBSERVATION_VERSION,
        "network": dataclasses.asdict(network.shape),
        **rule_fields(network.fixed_power),
    }
    write_atomically(folder / "agent.json", json_text(description))
    write_tensors(folder / "agent.safetensors", network.state_dict())


def agent_files(path: PathLike) -> tuple[Path, Path]:
    """The description and the weights in a run folder, or the pair that `path` is one of."""
    stem = Path(path) / "agent.json" if Path(path).is_dir() else Path(path)
    if stem.suffix not in (".json", ".safetensors"):
        raise InputError(
            "it is not a mecgym agent: give a run folder or its agent.safetensors. "
            "Load an SB3 .zip yourself, since that can run code, and pass the model"
        )
    return stem.with_suffix(".json"), stem.with_suffix(".safetensors")


def load_agent(path: PathLike, kind: type[N]) -> N:
    """The network in a run folder, or in the pair of files that `path` is one of."""
    described, weights = agent_files(path)
    with naming(described):
        description, _ = read_json(described)
        shape = _shape_in(description, kind)
        fixed_power = truth_value("fixed_power", description.get("fixed_power", False))
    # Loading must not move the caller's random stream.
    with torch_settings(), forked_random_numbers():
        network = kind(shape, description["format_version"], fixed_power)
    with naming(weights):
        restore_weights(network, read_tensors(weights)[0])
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


def write_tensors(
    path: Path, tensors: dict[str, torch.Tensor], metadata: dict[str, str] | None = None
) -> None:
    """Write a safetensors file atomically."""
    write_atomically(path, _serialised(tensors, metadata))


def weights_digest(network: torch.nn.Module) -> str:
    """The SHA-256 digest that the network's agent.safetensors has."""
    return hashlib.sha256(_serialised(network.state_dict(), None)).hexdigest()


def _serialised(tensors: dict[str, torch.Tensor], metadata: dict[str, str] | None) -> bytes:
    """The bytes of a safetensors file. Tensors are copied, since none may share memory there."""
    made = {name: tensor for name, tensor in tensors.items() if not is_lazy(tensor)}
    copies = {name: tensor.cpu().contiguous().clone() for name, tensor in made.items()}
    return safetensors.torch.save(copies, metadata)


def read_tensors(path: Path) -> tuple[dict[str, torch.Tensor], dict[str, str]]:
    """The tensors and the metadata of a safetensors file."""
    try:
        with safetensors.safe_open(path, "pt") as file:
            names = file.keys()
            return {name: file.get_tensor(name).clone() for name in names}, file.metadata() or {}
    except safetensors.SafetensorError as error:
        raise InputError(f"it is truncated, or is not a safetensors file: {error}") from error


def restore_weights(network: torch.nn.Module, weights: dict[str, torch.Tensor]) -> None:
    """Load weights, which must be sound and of the network's shapes.

    A lazy layer takes the shape of its weights. It has none if it had not been called yet.
    """
    own = network.state_dict()
    expected = {name: tensor.shape for name, tensor in own.items() if not is_lazy(tensor)}
    lazy = own.keys() - expected.keys()
    weights = {name: tensor for name, tensor in weights.items() if not is_lazy(tensor)}
    if {name: weights[name].shape for name in weights.keys() - lazy} != expected:
        shape = getattr(network, "shape", "this architecture")
        raise InputError(f"it does not hold the weights of a mecgym agent of {shape}")
    if not are_sound(weights, network):
        raise InputError("it is damaged: some weights are not finite")
    network.load_state_dict(weights, strict=not lazy)


def are_sound(weights: dict[str, torch.Tensor], network: torch.nn.Module) -> bool:
    """Whether none is NaN, and those that the network learns are finite. A mask may hold -inf."""
    parameters = network.named_parameters(remove_duplicate=False)
    learnt = {name for name, parameter in parameters if parameter.requires_grad}
    return all(
        tensor.isfinite().all() if name in learnt else not tensor.isnan().any()
        for name, tensor in weights.items()
        if not is_lazy(tensor)
    )
