"""`mecgym cooperation`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mecgym import InputError
from mecgym.core.atomic import check_writable
from mecgym.envs.registry import spec_of

from ..evaluation.workers import Workers
from .flags import Setting, fields_of_other_problems


@dataclass(frozen=True)
class CitySetting(Setting):
    """Which scenario to vary."""

    env: str | None = "City-v0"
    """An online id."""


@dataclass(frozen=True)
class Command:
    """Chart what cooperation among cloudlets is worth, against load and burstiness."""

    USUAL = "--env --out --count --agent --jobs"
    REFUSED = fields_of_other_problems("City-v0")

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
        from ..evaluation.figures import draw_figures

        env_id = self.setting.env_id
        fields = self.setting.overrides()
        if "num_cloudlets" not in spec_of(env_id).scenario_type.SIZES:
            raise InputError("cooperation needs an online id with more than one cloudlet")
        check_writable(self.out / "cooperation.csv")
        options = vars(self.workers) | {"count": self.count, "cache": self.cache, "progress": True}
        for stem in draw_figures(self.out, env_id, self.agent, fields, rivals=False, **options):
            print(f"Wrote {stem}.png, .pdf and .csv")
