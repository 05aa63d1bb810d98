"""What a reader must know about policies and instances, so as not to misread a result."""

from collections.abc import Iterator, Sequence

import numpy as np

from mecgym.core.atomic import PathLike
from mecgym.core.errors import note
from mecgym.envs.spec import AnyInstance

from ..policy.base import AnyPolicy
from ..policy.problem import AnyProblem, problem_of
from .rows import Row
from .splits import is_unfinished, stored_overrides, stored_split


def remarks_on(
    problem: AnyProblem, policies: Sequence[AnyPolicy], instances: Sequence[AnyInstance]
) -> list[str]:
    """The remarks on these policies' results on these instances."""
    remarks = [remark for policy in policies for remark in _on_policy(policy, instances)]
    if unfitted := [policy.label for policy in policies if policy.unfitted]:
        remarks.append(
            "There is nothing to fit on, so these have their default constants: "
            f"{', '.join(unfitted)}. Give them the option fit_on, or in a table name a split."
        )
    return remarks + problem.remarks(policies, instances)


def note_remarks(policy: AnyPolicy, instances: Sequence[AnyInstance]) -> None:
    """Give the remarks as notes, where there is no table to hold them or to set a policy apart."""
    if policy.apart and policy.ships:
        note(f"{policy.label} answers {policy.apart}, which no policy in the env can do.")
    problem = problem_of(instances[0]).under(policy.fixed_power)
    for remark in remarks_on(problem, [policy], instances):
        note(remark)


def remark_on_name(policy: AnyPolicy, example: AnyInstance) -> str | None:
    """Which policy a label stands for, if it could be taken for another one."""
    if policy.label not in problem_of(example).policies:
        return None
    if not policy.ships:
        return f"{policy.label} is your own policy, and not mecgym's policy of that name."
    if run := run_of(policy):
        return f"{policy.label} is the run in {run}, and not the agent that ships with mecgym."
    return f"{policy.label} uses the agent that ships with mecgym." if policy.is_agent else None


def remark_on_rewards(row: Row) -> str | None:
    """A remark if a policy's wrapper rewarded it for something other than the saving."""
    if row.skipped:
        return None
    paid = row.outcomes["total_reward"]
    saving_j = row.outcomes["saving_j"]
    if not (np.abs(paid - saving_j) > 1e-5 * np.abs(saving_j) + 1e-9).any():
        return None
    return (
        f"The rewards of {row.policy} do not add up to the saving, and this table scores the "
        "saving. To score a cost of your own, give it as the objective."
    )


def remark_on_truncation(row: Row) -> str | None:
    """A remark if a policy's wrapper ended episodes before every job was decided."""
    if row.skipped or not (count := row.outcomes["truncated"].sum()):
        return None
    return f"A wrapper cut {count} episodes of {row.policy} short, and the rest stayed local."


def run_of(policy: AnyPolicy) -> PathLike | None:
    """The path of the stored agent that a policy plays, unless that is the shipped one."""
    return policy.options.get("agent") if policy.ships else None


def _on_policy(policy: AnyPolicy, instances: Sequence[AnyInstance]) -> Iterator[str]:
    problem = problem_of(instances[0])
    label = policy.label
    run = run_of(policy)
    yield from policy.remarks(instances[0])
    if policy.apart and policy.apart == problem.solvers_apart:
        yield (
            f"{label} is {policy.apart}, later frames included, so it is no rival of the policies "
            "in the env. To be scored as one, write it as a callable of the observation, or as "
            "planner(observation, env), which can look ahead with env.fork."
        )
    split = stored_split(run) if run else None
    training_data = split.train if split else policy.trained_on
    met = sum(problem.overlap(instances, training_data)) if len(training_data) else 0
    if met:
        yield (
            f"{label} was {'trained' if policy.is_agent else 'fitted'} on {met:,} of these "
            f"{len(instances):,} {problem.noun}s, so its score flatters it. Score it on others, "
            "such as the test split of the very set that it learnt from."
        )
    overrides = stored_overrides(run) if run else {}
    if changed := [
        f"{name}={overrides[name]}"
        for name in problem.objective_fields
        if name in overrides and any(getattr(one, name) != overrides[name] for one in instances)
    ]:
        yield f"{label} was trained with {' and '.join(changed)}, unlike these {problem.noun}s."
    if run and is_unfinished(run):
        yield f"{label} has not finished its training; mecgym train --resume goes on with it."
