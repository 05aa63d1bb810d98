"""What the shared code asks of a problem's network."""

import contextlib
from collections.abc import Iterator
from typing import ClassVar

import torch
from torch import Tensor, nn

from mecgym.core.records import Observation

from .global_random import PROCESS_LOCK
from .network_shape import NetworkShape

EXCLUDED = -1e4
"""The logit of an action that the network never takes while it has another."""


class Network(nn.Module):
    """Calling it on a batch of training observations gives logits (B, actions) and values (B,).

    Attributes:
        FORMAT: The name of its stored format.
        VERSION: That format's newest version, which covers the layout and the features.
        OBSERVATION_VERSION: The N of the `-vN` ids whose observations it reads.
        version: The version that this network has. An older one acts as it always did.
        fixed_power: Whether it is trained under the paper's power rule, and so plays by that rule.
    """

    FORMAT: ClassVar[str]
    VERSION: ClassVar[int]
    OBSERVATION_VERSION: ClassVar[int]

    def __init__(
        self, shape: NetworkShape, version: int | None = None, fixed_power: bool = False
    ) -> None:
        super().__init__()
        self.shape = shape
        self.fixed_power = fixed_power
        self.version = version or self.VERSION

    @property
    def device(self) -> torch.device:
        """Where the weights are."""
        return next(self.parameters()).device


def as_tensors(observation: Observation) -> dict[str, Tensor]:
    """The same arrays, as tensors."""
    return {key: torch.as_tensor(array) for key, array in observation.items()}


@contextlib.contextmanager
def torch_settings(threads: int = 1) -> Iterator[None]:
    """Run torch in float32 on this many threads, since the rounding of its sums depends on both.

    These settings and the libraries' random numbers belong to the whole process, so other threads
    that come here wait for their turn.
    """
    with PROCESS_LOCK:
        usual_threads = torch.get_num_threads()
        usual_dtype = torch.get_default_dtype()
        torch.set_num_threads(threads)
        torch.set_default_dtype(torch.float32)
        try:
            yield
        finally:
            torch.set_num_threads(usual_threads)
            torch.set_default_dtype(usual_dtype)
