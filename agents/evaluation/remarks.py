"""What a reader must know about policies and instances, so as not to misread a result."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mecgym.core.errors import note
from mecgym.core.quoting import quoted
from mecgym.envs.registry import base_id
from mecgym.envs.spec import AnyInstance

from ..policy.base import AnyPolicy, Origin
from ..policy.episodes import EpisodePolicy
from ..policy.names import listed
from ..policy.objective import Objective
from ..policy.problem import AnyProblem, problem_of
from ..policy.stored_run import StoredRun, run_at
from ..policy.workload import Selection, Workload
from .printing import printed_name
from .rows import Row


def run_of(policy: AnyPolicy) -> StoredRun | None:
    """The run whose agent a policy plays, if it plays a run's."""
    return run_at(policy.options["agent"]) if policy.built_from is Origin.STORED_AGENT else None


def remarks_on_table(
    chosen: Selection,
    shown: Sequence[AnyPolicy],
    rows: Sequence[Row],
    played: Sequence[AnyPolicy],
    objective: Objective | None,
) -> list[str]:
    """The remarks on a table.

    Args:
        chosen: Its instances.
        shown: The policies of its rows.
        rows: Those rows.
        played: Every policy that it has run, shown or not. One that was skipped needs no remark.
        objective: What it ranks by, if not by the saving.
    """
    problem = chosen.workload.problem
    scored = [(policy, row) for policy, row in zip(shown, rows, strict=True) if not row.skipped]
    remarks = [
        *_on_policies(problem, played, chosen.instances),
        *chosen.remarks,
        *_merged(
            (printed_name(row), remark)
            for policy, row in scored
            for remark in (
                _on_name(policy, problem),
                *_on_runs(policy, chosen.workload, objective),
                *_on_row(row, objective),
            )
        ),
    ]
    without_episodes = listed(
        printed_name(row)
        for policy, row in scored
        if not all(isinstance(member, EpisodePolicy) for member in policy.members())
    )
    if objective and objective.takes_infos and without_episodes:
        remarks.append(
            f"{objective.name} got empty infos for those that play no episode: {without_episodes}."
        )
    return list(dict.fromkeys(remarks))


def _merged(remarks: Iterable[tuple[str, str | None]]) -> Iterator[str]:
    """Given remarks with the name that each is about, say once what is said of several names."""
    names: dict[tuple[str, str], list[str]] = {}
    first: dict[tuple[str, str], str] = {}
    for name, remark in remarks:
        if remark:
            before, _, after = remark.partition(name)
            first.setdefault((before, after), remark)
            names.setdefault((before, after), []).append(name)
    for wording, remark in first.items():
        others = listed(name for name in names[wording] if name != names[wording][0])
        yield f"{remark} The same holds for {others}." if others else remark


def _on_runs(
    policy: AnyPolicy, workload: Workload, objective: Objective | None
) -> Iterator[str | None]:
    """Remarks on how the runs behind one row were trained."""
    runs = list(filter(None, map(run_of, policy.members())))
    if not runs:
        return
    yield remark_on_initial_agents(policy.label, runs)
    if differences := list(filter(None, (runs[0].difference(run) for run in runs[1:]))):
        yield f"The runs of {policy.label} differ in {differences[0]}, and not only in seed."
    if objective and runs[0].objective_name and not runs[0].fields.get("wrappers"):
        yield f"{policy.label} was validated by its objective, but its reward was the saving."
    if flags := flags_left_out(runs[0], workload, bool(objective)):
        yield (
            f"{policy.label} was trained with {flags}, unlike this table. To score it as it "
            "was trained, give mecgym evaluate --as-trained."
        )


def remarks_on_training(label: str, run: StoredRun) -> Iterator[str]:
    """Remarks on a run that was too short, or whose objective has never moved."""
    if run.unfinished:
        command = f"mecgym train --resume {quoted(run.folder)}"
        yield f"{label} has not finished its training; {command} goes on."
    if (steps := run.stopped_at) is not None:
        yield (
            f"{label} was stopped by a callback or by its algorithm after {steps:,} of its "
            f"{run.fields['total_timesteps']:,} steps."
        )
    if run.made_no_update:
        yield f"{label} has learnt nothing, since its training ended before learning_starts."
    if run.fields.get("wrappers") and run.objective_stood_still:
        yield (
            f"Every validation of {label} gave the very same objective while its return changed, "
            "so the objective may not see what the wrapper decides. The wrapper can put that into "
            "its info, for an objective f(instance, answer, infos)."
        )


def note_remarks(policy: AnyPolicy, instances: Sequence[AnyInstance]) -> None:
    """Give the remarks as notes, where there is no table to hold them or to set a policy apart."""
    if policy.apart and policy.built_from is not Origin.USER:
        note(f"{policy.label} answers {policy.apart}, which no policy in the env can do.")
    problem = problem_of(instances[0]).under(policy.fixed_power)
    for remark in _on_policies(problem, [policy], instances):
        note(remark)


def _on_row(row: Row, objective: Objective | None) -> Iterator[str]:
    """Remarks on seeds that do not differ, and on wrappers that change an episode's end or pay."""
    scored = "objective" if objective else "saving_j"
    if row.seeds > 1 and len({one[scored].tobytes() for one in row.each_seed}) == 1:
        yield (
            f"The {row.seeds} seeds of {row.policy} have the same score on every instance. "
            "Check that they are not one policy."
        )
    if count := row.outcomes["truncated"].sum():
        yield f"A wrapper cut {count} episodes of {row.policy} short, and the rest stayed local."
    saving_j = row.outcomes["saving_j"]
    gaps_j = np.abs(row.outcomes["total_reward"] - saving_j)
    if objective is None and (gaps_j > 1e-5 * np.abs(saving_j) + 1e-9).any():
        yield (
            f"The rewards of {row.policy} do not add up to the saving, and this table scores "
            "the saving. To score a cost of your own, give it as the objective."
        )


def remark_on_initial_agents(label: str, runs: Sequence[StoredRun]) -> str | None:
    """A remark if any of a policy's runs ended with the agent that it started from."""
    kept = sum(run.kept_initial_agent for run in runs)
    why = "since training did not clearly improve on it"
    if 0 < kept < len(runs):
        return f"{kept} of the {len(runs)} seeds of {label} kept the initial agent, {why}."
    if kept:
        return f"{label} kept its initial agent, {why}. Its scores owe nothing to this training."
    return None


def flags_left_out(run: StoredRun, workload: Workload, has_objective: bool) -> str:
    """The flags of a run's workload and objective, of which a table has said nothing."""
    own = {"objective": None if has_objective else run.objective_name}
    if workload.scenario is not None:
        is_other = base_id(run.env_id) != base_id(workload.env_id) and not run.fields.get("mix")
        own = {"env": run.env_id if is_other else None, "instances": run.source} | own
    if not workload.instances:  # Those have their own constants.
        stated = *workload.overrides, "fixed_power"
        own |= {name: value for name, value in run.overrides.items() if name not in stated}
    return " ".join(
        f"--{name.replace('_', '-')} {' '.join(quoted(str(x)) for x in np.ravel(value))}"
        for name, value in own.items()
        if value is not None
    )


def _on_name(policy: AnyPolicy, problem: AnyProblem) -> str | None:
    """Which policy a label stands for, if it could be taken for another one."""
    label = policy.label
    if problem.policy_named(label) not in problem.policies:
        return None
    if policy.built_from is Origin.USER:
        return f"{label} is your own policy, and not mecgym's policy of that name."
    if policy.built_from is Origin.STORED_AGENT:
        ours = "agent that ships with mecgym" if label in problem.agents else "policy of that name"
        return f"{label} is the run in {policy.options['agent']}, and not the {ours}."
    return None


def _on_policies(
    problem: AnyProblem, policies: Sequence[AnyPolicy], instances: Sequence[AnyInstance]
) -> Iterator[str]:
    yield from _merged(
        (policy.label, remark)
        for policy in policies
        for remark in _on_policy(problem, policy, instances)
    )
    if unfitted := [policy.label for policy in policies if policy.unfitted]:
        yield (
            "There is nothing to fit on, so these have their default constants: "
            f"{listed(unfitted)}. Give them the option fit_on, or in a table name a split."
        )
    yield from problem.remarks(policies, instances)


def _on_policy(
    problem: AnyProblem, policy: AnyPolicy, instances: Sequence[AnyInstance]
) -> Iterator[str]:
    label = policy.label
    run = run_of(policy)
    yield from policy.remarks(instances[0])
    if policy.apart and policy.apart == problem.solvers_apart:
        yield (
            f"{label} is {policy.apart}, later frames included, so it is no rival of the policies "
            "in the env. To be scored as one, write it as a callable of the observation, or as "
            "planner(observation, env), which can look ahead with env.fork."
        )
    sets = run.trained_on if run else [policy.trained_on]
    overlaps = [problem.overlap(instances, one) for one in sets if len(one)]
    if met := np.any(overlaps, axis=0).sum():
        yield (
            f"{label} was {'trained' if policy.is_agent else 'fitted'} on {met:,} of these "
            f"{len(instances):,} {problem.noun}s, so its score flatters it. Score it on a set that "
            "was held out from it, and from any agent that it started from."
        )
    if run is None:
        return
    if changed := [
        f"{name}={value}"
        for name, value in run.overrides.items()
        if name in problem.objective_fields and any(getattr(x, name) != value for x in instances)
    ]:
        yield f"{label} was trained with {' and '.join(changed)}, unlike these {problem.noun}s."
    yield from remarks_on_training(label, run)
    if edited := run.edited_modules():
        yield f"{label} was trained with another version of the code in {' and '.join(edited)}."
