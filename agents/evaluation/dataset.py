"""Sets of instances, with a solver's answers."""

from collections.abc import Sequence

from mecgym.core.atomic import PathLike, check_writable
from mecgym.core.errors import note_unused
from mecgym.envs.registry import spec_of
from mecgym.envs.source import Sampler
from mecgym.envs.spec import AnyInstance
from mecgym.files import save_instances

from ..policy.api import standalone_policy
from ..policy.base import PolicySource, Result
from ..policy.workload import Workload, reading_for, workload_of
from .progress import progress_bar
from .remarks import note_remarks
from .runner import in_tasks
from .workers import Workers


def make_dataset(
    path: PathLike,
    source: PathLike | Sequence[AnyInstance] | Sampler | Workload = "mecgym/Paper-v0",
    *,
    count: int | None = None,
    seed: int | None = None,
    policy: PolicySource | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: bool = False,
    env_id: str | None = None,
    **fields: object,
) -> list[AnyInstance]:
    """Write a set of instances as NPZ, and return them.

    Args:
        path: The file to write.
        source: An env id or a generator to draw from, which gives no test instance; or instances,
            or a file.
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
    workload = workload_of(source, env_id, fields, reading_for(count, None))
    instances = workload.draw(count, seed)
    if policy is None:
        if workers.several or scheduler:  # `Workers` allows only one of the two.
            note_unused(["scheduler" if scheduler else "jobs"], "without a policy")
        shown = spec_of(instances[0]).scenario_type.SHOWN
        note_unused([name for name in workload.overrides if name in shown], "without a policy")
        save_instances(path, instances)
        return instances
    solver = standalone_policy(policy, instances[0], context=workload.context)
    note_remarks(solver, instances)
    answers: list[Result] = []
    with progress_bar("Solving", len(instances), progress) as update:
        for part in workers.map(solver.solve_all, in_tasks(instances)):
            answers += part
            update(len(answers))
    unproven = sum(one.bound_j is not None and not one.proven for one in answers)
    label = f"best found, unproven on {unproven}" if unproven else solver.label
    if solver.apart:
        label = f"{label}, {solver.apart}"
    elif workload.context.fixed_power or (solver.is_agent and solver.fixed_power):
        label = f"{label}, with fixed power"
    save_instances(path, instances, [one.answer for one in answers], label)
    return instances
