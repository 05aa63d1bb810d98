"""`mecgym solve`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tyro

from mecgym import InputError, audit
from mecgym.core.atomic import check_writable
from mecgym.core.errors import note, note_unused
from mecgym.core.output import json_text, printable
from mecgym.envs.spec import AnyInstance
from mecgym.files import Loaded
from mecgym.files.diagnosis import Diagnosis, no_offloading_note

from ..policy.base import DEFAULT_LIMIT, AnyPolicy, Context, Origin
from .flags import Reading, Setting

if TYPE_CHECKING:
    from ..policy.problem import Problem

_WITH_FIXED_POWER = "ppo_search"  # The best policy under the paper's rule that takes any size.


@dataclass(frozen=True)
class Command:
    """Allocate an instance from your own file, and say how far from the best possible that is."""

    USUAL = "FILE --policy --env --fixed-power --index --json --plot --column --config"

    file: tyro.conf.Positional[Path]
    """A table (text, JSON Lines or a workbook), or a .json, .npz, .mat or .npy file."""
    policy: str | None = None
    """A name, a run folder or module:name; by default optimal, or hindsight for a stream. With
    --fixed-power it is ppo_search."""
    index: int | None = None
    """Which instance or frame of a set, from 0; by default each in turn."""
    json: bool = False
    """Print the Allocation's fields and saving_j as JSON, one line for each instance."""
    plot: Path | None = None
    """Draw the allocation to this .png, .pdf or .svg file."""
    limit: int = DEFAULT_LIMIT
    """Work allowed for the search and for the bound."""
    setting: Setting = field(default_factory=Setting)
    reading: Reading = field(default_factory=Reading)

    def run(self, arguments: Sequence[str]) -> None:
        """Print each chosen instance's allocation."""
        loaded = self.reading.read(self.file, self.setting)
        count = len(loaded.instances)
        if self.index is not None and not 0 <= self.index < count:
            raise InputError(f"index must be from 0 to {count - 1}, got {self.index}")
        chosen = range(count) if self.index is None else [self.index]
        if self.plot:
            check_writable(self.plot, ".png", ".pdf", ".svg")
            if len(chosen) > 1:
                raise InputError(f"--plot draws one instance: choose one of {count} with --index")
        from ..evaluation.remarks import note_remarks
        from ..policy.api import standalone_policy
        from ..policy.problem import problem_of

        example = loaded.instances[0]
        problem = problem_of(example)
        shown = dict.fromkeys(problem.spec.scenario_type.SHOWN) | self.setting.shown()
        env_id = self.setting.env_id if self.setting.env else problem.spec.default_id
        context = Context(env_id, shown, limit=self.limit)
        name = self.policy or (_WITH_FIXED_POWER if self.setting.fixed_power else problem.best)
        policy = standalone_policy(name, example, context=context)
        if policy.built_from is not Origin.USER:
            idle = [field for field in self.setting.shown() if field not in policy.options]
            if policy.fixed_power == self.setting.fixed_power:  # It has that rule already.
                idle = []
            note_unused(idle, f"on policy {name}")
        note_remarks(policy, [loaded.instances[index] for index in chosen])
        for index in chosen:
            if count > 1 and not self.json:
                print(f"\n{problem.noun.capitalize()} {index}")
            instance = loaded.instances[index]
            self._show(problem, name, policy, instance, loaded)

    def _show(
        self,
        problem: "Problem[Any, Any]",
        name: str,
        policy: AnyPolicy,
        instance: AnyInstance,
        loaded: Loaded,
    ) -> None:
        (result,) = policy.solve_all([instance])
        allocation = result.answer
        bound_j = result.bound_j
        proven = result.proven
        if bound_j is None:
            _, _, bound_j, proven = problem.bound(instance, self.limit)
        elif not proven:
            name = "best found"
        name = f"{name}, {policy.apart}" if policy.apart else name
        is_explained = any(isinstance(text, Diagnosis) for text in loaded.notes)
        if bound_j == 0 and instance.data_bits.size and not is_explained:
            usual = "Nobody can offload: no upload both saves energy and is in time."
            note((no_offloading_note([instance]) or [usual])[0])
        report = audit(instance, allocation)
        names = getattr(instance, "names", loaded.names)
        if self.json:
            record = allocation.to_dict() | {
                "policy": name,
                "saving_j": report.saving_j,
                "bound_j": bound_j,
                "bound_is_optimum": proven,
                "violations": report.violations,
                "names": names,
                "notes": loaded.notes,
            }
            print(json_text(record, indent=None, only_ascii=True), end="")
        else:
            text = problem.spec.module("text").describe_allocation
            gap_j = max(bound_j - report.saving_j, 0.0)
            print(f"Policy: {printable(name)}\n{text(instance, allocation, names)}")
            whose = ", which has power control" if self.setting.fixed_power else ""
            print(
                f"That is {gap_j:.4f} J ({gap_j / (bound_j or 1):.2%}) below the "
                f"{'proven optimum' if proven else 'upper bound'} of {bound_j:.4f} J{whose}."
            )
        if self.plot:
            from mecgym.core.figures import save_figure

            plot = problem.spec.module("picture").plot_allocations
            save_figure(plot(instance, {name: allocation}, names), self.plot)
