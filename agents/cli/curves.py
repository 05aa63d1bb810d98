"""`mecgym curves`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import tyro

from mecgym import InputError

from .flags import Imports, labelled, with_labels
from .sweep import output_stem


@dataclass(frozen=True)
class Command:
    """Chart the learning curves of several runs, with a band over the seeds of each."""

    USUAL = "RUNS --metric --references --y-range --out --import"

    runs: tyro.conf.Positional[tuple[str, ...]]
    """Run folders, or folders that --seeds made. Write LABEL=FOLDER to name a line."""
    metric: str | None = None
    """A metric of mecgym sweep, on the validation instances; or return, that of the training
    episodes. By default share, or the objective if the runs have one."""
    references: tuple[str, ...] | None = None
    """The policies to draw as level lines; by default three strong rivals."""
    y_range: tuple[float, float] | None = None
    """The lower and the upper end of the vertical axis. By default it shows the second half of
    training closely, with the two strongest rivals or all that --references names."""
    out: Path = Path("figures/curves")
    """Path of the PNG, PDF and CSV, without a suffix."""
    imports: Imports = field(default_factory=Imports)

    def run(self, arguments: Sequence[str]) -> None:
        """Write the chart and its numbers."""
        from ..evaluation.charts import write_files
        from ..training.curve import read_curves

        if (
            self.y_range is not None
            and not -math.inf < self.y_range[0] < self.y_range[1] < math.inf
        ):
            raise InputError(f"--y-range takes two finite numbers, the lower first: {self.y_range}")
        stem = output_stem(self.out)
        with_labels(self.runs)  # This refuses a label that is given twice.
        runs = {label or run: run for label, run in map(labelled, self.runs)}
        curves = read_curves(runs, self.metric, self.references)
        write_files(stem, curves.records(), curves.plot(self.y_range))
        print(f"Wrote {stem}.png, .pdf and .csv")
