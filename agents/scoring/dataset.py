"""Sets of instances, with a solver's answers."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from mecgym import Allocation, Instance, scenario_of
from mecgym.checks import whole_number
from mecgym.files import save_instances
from mecgym.files.atomic import PathLike, check_writable
from mecgym.files.npz import check_set_size
from mecgym.scenario import generator, refuse_overrides

from ..progress import progress_bar
from ..reference.optimal import Certificate
from ..workers import Workers
from .entrants import one_solver
from .trials import split


def make_dataset(
    path: PathLike,
    source: str | Sequence[Instance] = "mecgym/Paper-v0",
    *,
    count: int = 1000,
    seed: int = 0,
    policy: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    **fields: Any,
) -> list[Instance]:
    """Write a set of instances as NPZ, and return them.

    Args:
        path: The file to write.
        source: An env id to draw from, or the instances themselves. Draws are never test instances.
        count: How many to draw.
        seed: Their seed.
        policy: Store this policy's answers too; anything that `evaluate` takes.
        jobs: Processes to use.
        scheduler: Address of a Dask scheduler to use instead.
        progress: Show a progress bar.
        **fields: Scenario fields that override the env id's.
    """
    workers = Workers(jobs, scheduler)
    check_writable(path, ".npz")
    if isinstance(source, str):
        scenario, rng = scenario_of(source, **fields), generator(seed)
        check_set_size(whole_number("count", count), scenario.num_users, scenario.num_subcarriers)
        instances = [scenario.sample(rng) for _ in range(count)]
    else:
        refuse_overrides(fields)
        instances = list(source)
    if policy is None or not instances:
        save_instances(path, instances)
        return instances
    player = one_solver(policy, instances[0])
    answers: list[Any] = []
    with progress_bar("Solving", len(instances), progress) as update:
        for part in workers.map(functools.partial(_solve_all, player.solver), split(instances)):
            answers += part
            update(len(answers))
    unproven = sum(isinstance(one, Certificate) and not one.finished for one in answers)
    label = f"best found, unproven on {unproven}" if unproven else player.label
    allocations = [one.allocation if isinstance(one, Certificate) else one for one in answers]
    save_instances(path, instances, allocations, label)
    return instances


def _solve_all(
    solver: Callable[[Instance], Allocation | Certificate], instances: Sequence[Instance]
) -> list[Allocation | Certificate]:
    return [solver(instance) for instance in instances]
