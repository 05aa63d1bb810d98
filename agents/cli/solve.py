"""`mecgym solve`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tyro

from mecgym import InputError, Instance, audit
from mecgym.files import Loaded
from mecgym.files.atomic import check_writable
from mecgym.files.output import json_text
from mecgym.rendering.text import describe_allocation, printable

from ..reference.limit import DEFAULT_LIMIT
from .flags import Reading, World


@dataclass(frozen=True)
class Command:
    """Allocate an instance from your own file, and say how far from the best possible that is."""

    file: tyro.conf.Positional[Path]
    """A .csv, .json, .npz, .mat or .npy file."""
    policy: str = "optimal"
    """A name, a run folder or module:name."""
    index: int | None = None
    """Which instance or frame of a set, from 0; by default each in turn."""
    json: bool = False
    """Print the Allocation's fields and saving_j as JSON, one line for each instance."""
    plot: Path | None = None
    """Draw the allocation to this .png, .pdf or .svg file."""
    limit: int = DEFAULT_LIMIT
    """Work allowed for optimal and for the bound."""
    world: World = field(default_factory=World)
    reading: Reading = field(default_factory=Reading)

    def run(self, arguments: Sequence[str]) -> None:
        """Print each chosen instance's allocation."""
        loaded = self.reading.read(self.file, self.world)
        count = len(loaded.instances)
        if self.index is not None and not 0 <= self.index < count:
            raise InputError(f"index must be from 0 to {count - 1}, got {self.index}")
        chosen = range(count) if self.index is None else [self.index]
        if self.plot:
            check_writable(self.plot, ".png", ".pdf", ".svg")
            if len(chosen) > 1:
                raise InputError(f"--plot draws one instance: choose one of {count} with --index")
        from ..scoring.entrants import one_solver

        name = f"optimal,limit={self.limit}" if self.policy == "optimal" else self.policy
        solver = one_solver(name, loaded.instances[0]).solver
        for index in chosen:
            if count > 1 and not self.json:
                print(f"\nInstance {index}")
            self._show(loaded.instances[index], solver(loaded.instances[index]), loaded)

    def _show(self, instance: Instance, answer: Any, loaded: Loaded) -> None:
        from ..reference.optimal import Certificate, branch_and_bound

        searched = isinstance(answer, Certificate)
        allocation = answer.allocation if searched else answer
        report = audit(instance, allocation)
        best = answer if searched else branch_and_bound(instance, self.limit)
        label = "best found" if searched and not best.finished else self.policy
        if self.plot:
            from mecgym.rendering.picture import plot_allocations, save_figure

            save_figure(plot_allocations(instance, {label: allocation}, loaded.names), self.plot)
        if self.json:
            result = allocation.to_dict() | {
                "saving_j": report.saving_j,
                "bound_j": best.bound_j,
                "bound_is_optimum": best.finished,
                "violations": report.violations,
                "names": loaded.names,
                "notes": loaded.notes,
            }
            print(json_text(result, indent=None), end="")
            return
        print(
            f"Policy: {printable(label)}\n{describe_allocation(instance, allocation, loaded.names)}"
        )
        gap_j = max(best.bound_j - report.saving_j, 0.0)
        print(
            f"That is {gap_j:.4f} J ({gap_j / (best.bound_j or 1):.2%}) below the "
            f"{'proven optimum' if best.finished else 'upper bound'} of {best.bound_j:.4f} J."
        )
