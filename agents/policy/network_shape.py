"""The size of a network. Importing this file does not load torch."""

from dataclasses import dataclass

from mecgym import InputError
from mecgym.core.checks import strict_keywords, whole_number

_RANGES = {"width": (2, 1024), "layers": (0, 16), "heads": (1, 64), "shortlist": (2, 2000)}


@strict_keywords
@dataclass(frozen=True)
class NetworkShape:
    """The size of the network, which serves problems of any size. Unset means the default."""

    width: int = None  # type: ignore[assignment]
    """The size of each candidate action's embedding."""
    layers: int = None  # type: ignore[assignment]
    """Self-attention layers over the candidate actions."""
    heads: int = None  # type: ignore[assignment]
    """Attention heads in each layer; their number must divide the width."""
    shortlist: int = None  # type: ignore[assignment]
    """The most candidate actions that the network looks at in one step."""

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and whole_number(name, value, least) > most:
                raise InputError(f"{name} must be at most {most}, got {value}")
        if self.width and self.heads and self.width % self.heads:
            raise InputError(f"heads ({self.heads}) must divide width ({self.width})")
