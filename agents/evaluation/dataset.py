"""Sets of instances, with a solver's answers."""

from collections.abc import Sequence
from typing import Any

from mecgym import scenario_of
from mecgym.core.atomic import PathLike, check_writable
from mecgym.core.checks import whole_number
from mecgym.core.errors import note_unused
from mecgym.core.seeding import generator
from mecgym.files import save_instances
from mecgym.files.text import check_set_bytes

from ..policy.api import standalone_policy
from ..policy.base import Result
from . import selection
from .progress import progress_bar
from .runner import in_tasks
from .workers import Workers


def make_dataset(
    path: PathLike,
    source: PathLike | Sequence[Any] = "mecgym/Paper-v0",
    *,
    count: int | None = None,
    seed: int | None = None,
    policy: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    **fields: Any,
) -> list[Any]:
    """Write a set of instances as NPZ, and return them.

    Args:
        path: The file to write.
        source: An env id to draw from, which gives no test instance; or instances, or a file.
        count: How many; by default 1,000 are drawn, or all that are given are taken.
        seed: The seed of the draws; by default 0.
        policy: Store this policy's answers too; anything that `evaluate` takes.
        jobs: Processes to use.
        scheduler: Address of a Dask scheduler to use instead.
        progress: Show a progress bar.
        **fields: Scenario fields that override the env id's, or the instances' constants.
    """
    workers = Workers(jobs, scheduler)
    check_writable(path, ".npz")
    if selection.is_env_id(source):
        scenario, rng = scenario_of(str(source), **fields), generator(seed or 0)
        count = 1000 if count is None else whole_number("count", count)
        check_set_bytes(count, scenario.instance_bytes)
        instances = [scenario.sample(rng) for _ in range(count)]
        defaults = selection.defaults_for(scenario)
    else:
        note_unused(["seed"] * (seed is not None), "on given instances")
        given = selection.from_given(source, None, fields, selection.draws_for(count, None))
        _, instances, defaults = selection.first(given, count)
    if policy is None:
        note_unused(["jobs"] * (jobs != 1) + ["scheduler"] * bool(scheduler), "without a policy")
        save_instances(path, instances)
        return instances
    solver = standalone_policy(policy, instances[0], defaults=defaults)
    answers: list[Result] = []
    with progress_bar("Solving", len(instances), progress) as update:
        for part in workers.map(solver.solve_all, in_tasks(instances)):
            answers += part
            update(len(answers))
    unproven = sum(one.bound_j is not None and not one.proven for one in answers)
    label = f"best found, unproven on {unproven}" if unproven else solver.label
    save_instances(path, instances, [one.answer for one in answers], label)
    return instances
