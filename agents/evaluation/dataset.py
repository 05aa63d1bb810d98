"""Sets of instances, with a solver's answers."""

import itertools
from collections.abc import Sequence

import numpy as np

from mecgym import scenario_of
from mecgym.core.atomic import PathLike, check_writable
from mecgym.core.checks import whole_number
from mecgym.core.errors import note, note_unused
from mecgym.core.seeding import generator
from mecgym.envs.registry import spec_of
from mecgym.envs.source import Sampler, generated
from mecgym.envs.spec import AnyInstance
from mecgym.files import save_instances
from mecgym.files.text import check_set_bytes

from ..policy.api import standalone_policy
from ..policy.base import PolicySource, Result
from . import selection
from .progress import progress_bar
from .remarks import note_remarks
from .runner import in_tasks
from .workers import Workers


def make_dataset(
    path: PathLike,
    source: PathLike | Sequence[AnyInstance] | Sampler = "mecgym/Paper-v0",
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
    if selection.is_env_id(source):
        selection.unused_with_id(None, env_id)
        scenario = scenario_of(str(source), **fields)
        rng = _generator(seed)
        count = 1000 if count is None else whole_number("count", count)
        check_set_bytes(count, scenario.instance_bytes)
        instances = [scenario.sample(rng) for _ in range(count)]
        defaults = selection.defaults_for(str(source), fields)
    elif selection.is_generator(source):
        draws = generated(selection.generator_of(source), _generator(seed), env_id, fields)
        count = 1000 if count is None else whole_number("count", count)
        instances = [next(draws)]
        check_set_bytes(count, instances[0].gain_to_noise.nbytes)
        instances += itertools.islice(draws, count - 1)
        defaults = {}
        if policy:
            defaults = selection.from_generator(source, env_id, 1, None, fields).defaults
    else:
        if seed is not None:
            note_unused(["seed"], "on given instances")
        given = selection.from_given(source, env_id, fields, selection.draws_for(count, None))
        _, instances, defaults, _ = selection.first(given, count)
    if policy is None:
        if workers.several or scheduler:  # `Workers` allows only one of the two.
            note_unused(["scheduler" if scheduler else "jobs"], "without a policy")
        shown = spec_of(instances[0]).scenario_type.SHOWN
        note_unused([name for name in fields if name in shown], "without a policy")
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
    if solver.apart:
        label = f"{label}, {solver.apart}"
    elif defaults.get("fixed_power") or (solver.is_agent and solver.fixed_power):
        label = f"{label}, with fixed power"
    save_instances(path, instances, [one.answer for one in answers], label)
    return instances


def _generator(seed: int | None) -> np.random.Generator:
    """The random numbers of a data set.

    Without a seed they are fixed, and independent of those of every seed, of the held-out sets and
    of the streams that rules are fitted on.
    """
    if seed is None:
        return generator(np.random.SeedSequence(160806128, spawn_key=(1,)))
    rng = generator(seed)
    note(
        f"These are the instances that an env plays after reset(seed={seed}), so an agent may have "
        f"trained on them: a vector env gives the seeds s, s + 1 and so on to its envs. For a test "
        "set, give no seed."
    )
    return rng
