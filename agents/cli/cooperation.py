"""`mecgym cooperation`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mecgym.core.atomic import check_writable

from ..evaluation.workers import Workers
from .flags import Setting


@dataclass(frozen=True)
class CitySetting(Setting):
    """Which scenario to vary."""

    env: str | None = "City-v0"
    """An online id."""


@dataclass(frozen=True)
class Command:
    """Chart what cooperation among cloudlets is worth, against load and burstiness."""

    out: Path = Path("figures")
    """The folder for the PNG, PDF and CSV files."""
    count: int = 20
    """Streams at each point."""
    agent: str = "ppo"
    """The agent to draw: the shipped one, or a run folder."""
    cache: bool = True
    """Keep reference results on disk, and reuse them."""
    setting: CitySetting = field(default_factory=CitySetting)
    workers: Workers = field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Write the figure."""
        from ..evaluation.figures import draw_cooperation

        stem = self.out / "cooperation"
        check_writable(f"{stem}.csv")
        options = vars(self.workers) | {"count": self.count, "cache": self.cache, "progress": True}
        draw_cooperation(stem, self.agent, self.setting.env_id, self.setting.overrides(), **options)
        print(f"Wrote {stem}.png, .pdf and .csv")
