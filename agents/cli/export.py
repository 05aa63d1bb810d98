"""`mecgym export`."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import tyro

from .flags import Setting


@dataclass(frozen=True)
class Command:
    """Record a policy's episodes, with their masks, as a Minari dataset. Needs the minari extra."""

    USUAL = "DATASET_ID --policy --env --fixed-power --episodes --seed"

    dataset_id: tyro.conf.Positional[str]
    """A new Minari id, such as mecgym/paper/greedy-v0."""
    policy: str = "greedy"
    """A name, a run folder or module:name."""
    episodes: int = 1000
    """How many."""
    seed: int = 0
    """The first episode's seed."""
    setting: Setting = field(default_factory=Setting)

    def run(self, arguments: Sequence[str]) -> None:
        """Write the dataset to Minari's local store."""
        from ..evaluation.minari_export import export_minari

        options = {"episodes": self.episodes, "seed": self.seed} | self.setting.overrides()
        dataset = export_minari(
            self.policy, self.dataset_id, self.setting.env_id, progress=True, **options
        )
        print(f"Wrote {dataset.total_episodes:,} episodes to {dataset.spec.data_path}")
