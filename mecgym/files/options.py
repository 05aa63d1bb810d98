"""What a reader is told, and what it returns."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ..core.checks import positive_number, strict_keywords, whole_number
from ..core.errors import InputError
from ..snapshot.instance import Instance
from ..worlds import SNAPSHOT, World, scenario_of, world_of

CONSTANTS = Instance.CONSTANTS
JOB_RANGES = {
    "data_bits": ("min_data_bits", "max_data_bits"),
    "deadline_s": ("min_deadline_s", "max_deadline_s"),
}


class Loaded(NamedTuple):
    """A file's instances, its users' names if any, and a note on all that it left open."""

    instances: list[Any]
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()


@strict_keywords
@dataclass(frozen=True)
class ReadOptions:
    """What a file can leave open."""

    env: str | None = None
    """The env whose scenario supplies what the file lacks; by default its problem's first."""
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
    """Noise power on one subcarrier, which gains are divided by; 1 if they are so already."""

    def __post_init__(self) -> None:
        whole_number("draw_seed", self.draw_seed, minimum=0)
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"decimal must be point or comma, got {self.decimal!r}")
        if self.noise_w is not None:
            positive_number("noise_w", self.noise_w)
        if self.env is not None:
            self.resolve(world_of(self.env))

    def resolve(self, world: World = SNAPSHOT, /, **fields: Any) -> Any:
        """The scenario for a file of this problem, with the fields that the file itself decides."""
        if self.env is not None and world_of(self.env) is not world:
            raise InputError(
                f"it is of the {world.name} problem, and {self.env} is not; "
                f"use an env such as {world.default_id}"
            )
        return scenario_of(self.env or world.default_id, **self.scenario | fields)

    def unused(self, used: Collection[str], instance: Any) -> list[str]:
        """A note on the overrides and options that this file has no use for, if there are any."""
        harmless = [*used, *world_of(instance).scenario_type.SHOWN]
        names = [
            name
            for name, value in self.scenario.items()
            if name not in harmless and value != instance.sizes.get(name)
        ]
        for spec in dataclasses.fields(ReadOptions)[2:]:
            if spec.name not in used and getattr(self, spec.name) != spec.default:
                names.append(spec.name)
        return [f"No effect on this file: {', '.join(names)}."] if names else []

    def drawn_note(self, name: str) -> str:
        """The note for a job column that was drawn."""
        low, high = (getattr(self.resolve(), end) for end in JOB_RANGES[name])
        return (
            f"{name} is not in the file, and was drawn uniformly from {low:g} to {high:g} "
            f"with seed {self.draw_seed}."
        )
