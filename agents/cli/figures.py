"""`mecgym figures`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import tyro

from mecgym.core.atomic import check_writable

from ..evaluation.workers import Workers
from .flags import Setting, fields_of_other_problems


@dataclass(frozen=True)
class PaperSetting(Setting):
    """Changes to the paper's scenario, such as another noise level."""

    env: tyro.conf.Suppress[str | None] = None


@dataclass(frozen=True)
class Command:
    """Redraw the paper's four result figures, with one more line for PPO.

    They show the energy and the offloaded jobs against the number of users, the energy against the
    radius, and the saving against the cloudlet's speed.
    """

    USUAL = "--out --count --agent --rivals --noise-dbm-per-hz --jobs"
    REFUSED = fields_of_other_problems("Paper-v0") | {"num_users", "num_subcarriers"}

    out: Path = Path("figures")
    """The folder for the PNG, PDF and CSV files."""
    count: int = 500
    """Instances at each point."""
    agent: str = "ppo"
    """The agent to draw: ppo, or a run folder. The shipped ppo keeps to the paper's power rule,
    unless you give --no-fixed-power. A run keeps the rule that it was trained with."""
    rivals: bool = False
    """Draw every rival that the CSV has, such as lookahead and the true optimum."""
    cache: bool = True
    """Keep reference results on disk, and reuse them."""
    setting: PaperSetting = field(default_factory=PaperSetting)
    workers: Workers = field(default_factory=Workers)

    def run(self, arguments: Sequence[str]) -> None:
        """Write the figures."""
        from ..evaluation.figures import draw_figures

        check_writable(self.out / "energy_vs_users.csv")
        options = vars(self.workers) | {"count": self.count, "cache": self.cache, "progress": True}
        fields = self.setting.overrides()
        env_id = self.setting.env_id
        for stem in draw_figures(self.out, env_id, self.agent, fields, self.rivals, **options):
            print(f"Wrote {stem}.png, .pdf and .csv")
