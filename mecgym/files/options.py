"""What a reader is told, and what it returns."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ..checks import strict_keywords, whole_number
from ..errors import InputError
from ..instance import Instance
from ..presets import scenario_of
from ..scenario import Scenario

INSTANCE_FIELDS = tuple(spec.name for spec in dataclasses.fields(Instance))
ARRAYS, CONSTANTS = INSTANCE_FIELDS[:3], INSTANCE_FIELDS[3:]
JOB_RANGES = {
    "data_bits": ("min_data_bits", "max_data_bits"),
    "deadline_s": ("min_deadline_s", "max_deadline_s"),
}


class Loaded(NamedTuple):
    """A file's instances, its users' names if any, and a note on all that it left open."""

    instances: list[Instance]
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()


@strict_keywords
@dataclass(frozen=True)
class ReadOptions:
    """What a file can leave open."""

    env: str = "mecgym/Paper-v0"
    """The env whose scenario supplies what a CSV or channel file lacks."""
    scenario: dict[str, float] = field(default_factory=dict)
    """Scenario fields that override the env's, and the constants in a JSON or NPZ file."""
    draw_seed: int = 0
    """Seed for the channels and jobs that a file lacks."""
    encoding: str | None = None
    """A text file's encoding, such as cp1250. Unicode is recognised without it."""
    decimal: Literal["point", "comma"] | None = None
    """A CSV file's decimal mark, where its numbers do not show it."""
    cloudlet_latitude: float | None = None
    """The cloudlet's latitude in degrees, for a CSV file of latitudes and longitudes."""
    cloudlet_longitude: float | None = None
    """The cloudlet's longitude in degrees."""
    variable: str | None = None
    """The array to read from a .mat file that holds several."""
    axes: str | None = None
    """A channel array's axes in order, such as frames,users or users,subcarriers,frames."""
    noise_w: float | None = None
    """Noise power on one subcarrier, for a channel array; 1 if it is divided by noise already."""

    def __post_init__(self) -> None:
        whole_number("draw_seed", self.draw_seed, minimum=0)
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"decimal must be point or comma, got {self.decimal!r}")
        self.resolve()

    def resolve(self, **fields: Any) -> Scenario:
        """The scenario, with the fields that the file itself decides."""
        return scenario_of(self.env, **self.scenario | fields)

    def constants(self) -> dict[str, Any]:
        """The scenario's values for the Instance fields that a file may leave out."""
        scenario = self.resolve()
        return {name: getattr(scenario, name) for name in CONSTANTS}

    def unused(self, used: Collection[str]) -> list[str]:
        """A note on the overrides that this file has no use for, if there are any."""
        names = [name for name in self.scenario if name not in used]
        return [f"No effect on this file: {', '.join(names)}."] if names else []

    def drawn_note(self, name: str) -> str:
        """The note for a job column that was drawn."""
        low, high = (getattr(self.resolve(), end) for end in JOB_RANGES[name])
        return (
            f"{name} is not in the file, and was drawn uniformly from {low:g} to {high:g} "
            f"with seed {self.draw_seed}."
        )
