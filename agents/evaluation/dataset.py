"""Sets of instances, with a solver's answers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mecgym import scenario_of
from mecgym.core.atomic import PathLike, check_writable
from mecgym.core.checks import whole_number
from mecgym.core.errors import note, note_unused
from mecgym.core.seeding import generator
from mecgym.files import save_instances
from mecgym.files.text import check_set_bytes

from ..policy.api import standalone_policy
from ..policy.base import Result
from . import selection
from .progress import progress_bar
from .remarks import note_remarks
from .runner import in_tasks
from .workers import Workers


def make_dataset(
    path: PathLike,
    source: PathLike | Sequence[Any] = "mecgym/Paper-v0",
    *,
    count: int | None = None,
    seed: int | None = None,
    policy: Any = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: bool = False,
    env_id: str | None = None,
    **fields: Any,
) -> list[Any]:
    """Write a set of instances as NPZ, and return them.

    Args:
        path: The file to write.
        source: An env id to draw from, which gives no test instance; or instances, or a file.
        count: How many; by default 1,000 are drawn, or all that are given are taken.
        seed: Draw the instances that an env plays after `reset(seed=seed)`. Without it, the set has
            fixed random numbers of its own, so no env's seed leads to it.
        policy: Store this policy's answers too; anything that `evaluate` takes.
        jobs: Processes to use.
        scheduler: Address of a Dask scheduler to use instead.
        progress: Show a progress bar.
        env_id: For given instances: the id that fills in what a file lacks, and whose env a
            policy plays.
        **fields: Scenario fields that override the env id's, or the instances' constants.
    """
    workers = Workers(jobs, scheduler)
    check_writable(path, ".npz")
    if selection.is_env_id(source):
        selection.unused_with_id(None, env_id)
        scenario, rng = scenario_of(str(source), **fields), _generator(seed)
        count = 1000 if count is None else whole_number("count", count)
        check_set_bytes(count, scenario.instance_bytes)
        instances = [scenario.sample(rng) for _ in range(count)]
        defaults = selection.defaults_for(str(source), fields)
    else:
        note_unused(["seed"] * (seed is not None), "on given instances")
        given = selection.from_given(source, env_id, fields, selection.draws_for(count, None))
        _, instances, defaults = selection.first(given, count)
    if policy is None:
        unused = ["jobs"] * workers.several + ["scheduler"] * bool(scheduler)
        note_unused(unused, "without a policy")
        save_instances(path, instances)
        return instances
    solver = standalone_policy(policy, instances[0], defaults=defaults)
    note_remarks(solver, instances)
    answers: list[Result] = []
    with progress_bar("Solving", len(instances), progress) as update:
        for part in workers.map(solver.solve_all, in_tasks(instances)):
            answers += part
            update(len(answers))
    unproven = sum(one.bound_j is not None and not one.proven for one in answers)
    label = f"best found, unproven on {unproven}" if unproven else solver.label
    label = f"{label}, {solver.apart}" if solver.apart else label
    save_instances(path, instances, [one.answer for one in answers], label)
    return instances


def _generator(seed: int | None) -> np.random.Generator:
    """Without a seed: apart from every seed, the held-out sets and the streams to fit on."""
    if seed is None:
        return generator(np.random.SeedSequence(160806128, spawn_key=(1,)))
    rng = generator(seed)
    note(
        f"These are the instances that an env plays after reset(seed={seed}), so an agent may have "
        f"trained on them: a vector env gives the seeds s, s + 1 and so on to its envs. For a test "
        "set, give no seed."
    )
    return rng
