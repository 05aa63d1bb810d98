"""`mecgym dataset`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mecgym.files.atomic import check_writable

from ..workers import Workers
from .flags import Reading, World


@dataclass(frozen=True)
class Command:
    """Write a set of instances as NPZ, optionally with a solver's answers."""

    out: Path
    """The .npz file to write."""
    count: int = 1000
    """Instances to draw."""
    seed: int = 0
    """Their seed. No seed gives test instances."""
    policy: str | None = None
    """Store this policy's answers too: a name, a run folder or module:name."""
    instances: Path | None = None
    """Take all of this file's instances, in place of drawing any."""
    world: World = field(default_factory=World)
    reading: Reading = field(default_factory=Reading)
    workers: Workers = field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Write the file."""
        from ..scoring.dataset import make_dataset

        check_writable(self.out, inputs=[self.instances])
        options: dict[str, Any] = vars(self.workers) | {"policy": self.policy, "progress": True}
        if self.instances is None:
            options |= {"count": self.count, "seed": self.seed} | self.world.overrides()
            written = make_dataset(self.out, self.world.env, **options)
        else:
            given = self.reading.read(self.instances, self.world).instances
            written = make_dataset(self.out, given, **options)
        print(f"Wrote {len(written):,} instances to {self.out}")
