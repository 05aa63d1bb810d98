"""Writes the results of the slow reference policies that ship with mecgym: make references.

They are those of every registered id, on its test set and on the validation instances of a default
run. A problem whose code has not changed is passed over; delete its file to compute it again.
"""

import numpy as np

from mecgym.envs.registry import SPECS, base_id
from mecgym_agents.evaluation.evaluate import bound_policy
from mecgym_agents.evaluation.runner import Comparison, run_comparisons
from mecgym_agents.evaluation.shipped_results import Scored, results_of, scored, write_results
from mecgym_agents.evaluation.workers import Workers
from mecgym_agents.policy.base import DEFAULT_LIMIT
from mecgym_agents.policy.build import build_policy
from mecgym_agents.policy.result_cache import caching
from mecgym_agents.policy.workload import workload_of
from mecgym_agents.training.requested import RequestedSettings
from mecgym_agents.training.tasks import VALIDATION_LIMIT, Task

SLOW = {"snapshot": ["optimal"], "online": ["hindsight", "lookahead"]}


def comparisons_on(env_id: str, names: list[str]) -> list[Comparison]:
    workload = workload_of(env_id)
    context = workload.context._replace(limit=DEFAULT_LIMIT)
    policies = [build_policy(name, workload.example, None, context) for name in names]
    policies.append(bound_policy(workload.problem, DEFAULT_LIMIT))
    validation = Task(env_id, workload, RequestedSettings.validation_instances).validation
    of_a_run = bound_policy(workload.problem, VALIDATION_LIMIT)
    return [
        Comparison(policies, workload.select("test", None).instances),
        Comparison([*policies, of_a_run], validation.instances),
    ]


def results_on(env_ids: list[str], names: list[str]) -> dict[str, Scored]:
    parts: dict[str, list[Scored]] = {}
    for env_id in env_ids:
        print(env_id, flush=True)
        comparisons = comparisons_on(env_id, names)
        each = run_comparisons(comparisons, Workers(-1), progress=True)
        for (policies, instances, _), outcomes in zip(comparisons, each, strict=True):
            for policy, its in zip(policies, outcomes, strict=True):
                parts.setdefault(policy.cache_key, []).append(scored(instances, its))
    return {key: Scored(*map(np.concatenate, zip(*its, strict=True))) for key, its in parts.items()}


if __name__ == "__main__":
    for spec in SPECS:
        if not results_of(spec.name):
            with caching(False):
                results = results_on(list(dict.fromkeys(map(base_id, spec.ids))), SLOW[spec.name])
            write_results(spec.name, results)
