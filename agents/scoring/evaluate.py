"""Scoring policies on common instances."""

import functools
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mecgym import InputError, Instance, held_out
from mecgym.checks import whole_number
from mecgym.files import load_instances
from mecgym.instance import check_instance
from mecgym.presets import full_id
from mecgym.scenario import refuse_overrides

from ..policies import REFERENCES
from ..reference.limit import DEFAULT_LIMIT
from ..reference.optimal import branch_and_bound
from ..workers import Workers
from .entrants import WITHOUT_CPU_LIMIT, Entrant, entrant, entrants_of
from .table import ScoreTable, make_row
from .trials import Match, run_matches


def evaluate(
    policies: Any = (),
    env_id_or_instances: Any = "mecgym/Paper-v0",
    *,
    references: bool | None = None,
    count: int | None = None,
    split: str = "test",
    limit: int = DEFAULT_LIMIT,
    jobs: int = 1,
    scheduler: str | None = None,
    cache: bool = True,
    progress: bool = False,
    **fields: Any,
) -> ScoreTable:
    """Score policies on the same instances, auditing every allocation.

    Args:
        policies: One policy, a list, or a mapping from labels to policies. Each is a name or path
            as for `solve`, "module:name", a callable from observation to action, an SB3 model, or
            a solver: a callable from instance to allocation. An agent brings `greedy` and
            `lookahead` into the table with it.
        env_id_or_instances: An env id, for its fixed set; or instances, or a file of them.
        references: Add every reference policy, and the rows that ignore the CPU limit. The default
            is to do so only if no policy is given.
        count: Use this many instances.
        split: An env id's "test" set, or its "validation" set for choosing between models.
        limit: Work allowed on each instance for `optimal` and for the bound.
        jobs: Processes to use.
        scheduler: Address of a Dask scheduler to use instead.
        cache: Keep reference results on disk, and reuse them, with their first times.
        progress: Show a progress bar.
        **fields: Scenario fields that override the env id's.
    """
    workers = Workers(jobs, scheduler)
    title, instances = instances_of(env_id_or_instances, count, split, fields)
    entrants = entrants_of(policies, instances[0])
    field = line_up(entrants, instances, references, limit)
    return score([(title, Match(field, instances))], limit, workers, cache, progress)[0]


def instances_of(
    source: Any, count: int | None, split: str, fields: dict[str, Any]
) -> tuple[str, list[Instance]]:
    """A title, and the instances that an env id, a file or a list stands for."""
    if isinstance(source, str) and not Path(source).suffix:
        changes = "".join(f", {name}={value}" for name, value in fields.items())
        return f"{full_id(source)}{changes}, {split} set", held_out(source, split, count, **fields)
    refuse_overrides(fields)
    if isinstance(source, str | os.PathLike):
        title, instances = os.fspath(source), load_instances(source)
    else:
        title = "Given instances"
        instances = list(source) if isinstance(source, Iterable) else [source]
    for instance in instances:
        check_instance(instance)
    wanted = max(len(instances), 1) if count is None else whole_number("count", count)
    if wanted > len(instances):
        raise InputError(f"{wanted} instances are needed, but there are {len(instances)}")
    return title, instances[:wanted]


def line_up(
    entrants: list[Entrant], instances: Sequence[Instance], references: bool | None, limit: int
) -> list[Entrant]:
    """The entrants, after the reference policies that must or should be shown with them."""
    references = not entrants if references is None else references
    limited = any(math.isfinite(instance.cloudlet_hz) for instance in instances)
    names = ["greedy", "lookahead"] if any(one.is_agent for one in entrants) else []
    if references:
        names = [name for name in REFERENCES if not (limited and name == "minimum_group")]
    after = list(WITHOUT_CPU_LIMIT) if references and limited else []
    taken = {one.label for one in entrants}
    first, last = (
        [entrant(n, instances[0]) for n in part if n not in taken] for part in (names, after)
    )
    field = first + entrants + last
    search = entrant(f"optimal,limit={whole_number('limit', limit, minimum=0)}", instances[0])
    return [search._replace(label=e.label) if e.cache_key == "optimal" else e for e in field]


def score(
    titled: Sequence[tuple[str, Match]], limit: int, workers: Workers, cache: bool, progress: bool
) -> list[ScoreTable]:
    """One table for each match. The yardstick and `greedy` are run too, shown or not."""
    bound = Entrant(
        "bound", functools.partial(branch_and_bound, limit=limit), f"bound,limit={limit}"
    )
    matches, positions = [], []
    for _, (entrants, instances) in titled:
        field = list(entrants)
        search_at = _position(field, f"optimal,limit={limit}", bound)
        greedy_at = _position(field, "greedy", entrant("greedy", instances[0]))
        matches.append(Match(field, instances))
        positions.append((search_at, greedy_at))
    results = run_matches(matches, workers, cache, progress)
    return [
        _table(title, match, outcomes, *(outcomes[index] for index in at))
        for (title, match), outcomes, at in zip(titled, results, positions, strict=True)
    ]


def _position(field: list[Entrant], cache_key: str, stand_in: Entrant) -> int:
    """Where the entrant with this key is. If there is none, `stand_in` joins the field."""
    for index, one in enumerate(field):
        if one.cache_key == cache_key:
            return index
    field.append(stand_in)
    return len(field) - 1


def _table(title: str, match: Match, outcomes: list[Any], search: Any, greedy: Any) -> ScoreTable:
    yardstick_j = np.where(search["proven"], search["saving_j"], search["bound_j"])
    return ScoreTable(
        title,
        "optimum" if search["proven"].all() else "bound",
        float(yardstick_j.mean()),
        tuple(
            make_row(one, its, yardstick_j, greedy["saving_j"])
            for one, its in zip(match.entrants, outcomes, strict=False)
        ),
        np.array([instance.local_energy_j.sum() for instance in match.instances]),
    )
