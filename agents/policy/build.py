"""`build_policy`, which turns any kind of policy that a user may give into a `Policy`."""

import contextlib
import copy
import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn

from mecgym import InputError, RefusedError
from mecgym.core.checks import check_keywords, truth_value, unknown_name
from mecgym.core.errors import note_unused
from mecgym.envs.registry import SPECS, check_fields, spec_of, variants_of
from mecgym.envs.spec import AnyInstance

from .base import (
    POWER_CONTROL,
    AnyPolicy,
    Context,
    Origin,
    Policy,
    PolicySource,
    Solver,
    rule_fields,
)
from .episodes import ActorPolicy, EpisodePolicy, as_solver, is_planner
from .imports import import_object, is_import_path
from .names import Labelled, Written, format_spec, split_spec, value_for
from .problem import AGENT, AnyProblem, problem_of
from .seed_group import SeedGroup
from .stored_run import run_at, seeds_in

Options = Mapping[str, Any]
Parameters = Mapping[str, inspect.Parameter]


def build_policy(
    source: PolicySource,
    example: AnyInstance,
    options: Options | None = None,
    context: Context | None = None,
) -> AnyPolicy:
    """The `Policy` that a name, path, class, callable, model, team or list of seeds stands for.

    Args:
        source: What the user gave.
        example: An instance of the problem. A callable is tried on it, if its signature does not
            tell whether it takes instances or observations.
        options: The user's options. One that the policy does not have is an error.
        context: It gives values to those options that the policy has and the user has left out.
    """
    problem = problem_of(example)
    options = dict(options or {})
    context = context or Context()
    if hasattr(source, "policy_source"):  # It comes from `make_policy`.
        source, earlier_options = source.policy_source
        options = {**earlier_options, **options}
    if isinstance(source, list | tuple):
        seeds = [build_policy(one, example, options, context) for one in source]
        labels = list(dict.fromkeys(seed.label for seed in seeds))
        group = SeedGroup(", ".join(labels), [one for seed in seeds for one in seed.members()])
        group.label = labels[0] if len(labels) == 1 else f"{labels[0]} and others"
        return group
    if not isinstance(source, str | os.PathLike):
        return _from_object(source, example, options, context)

    name, written = _split_name(source, problem)
    overridden = [key for key, value in _read(written).items() if options.get(key, value) != value]
    note_unused(overridden, f"in {source}")
    options = written | options
    if name in problem.policies:
        policy = _shipped(name, problem, _read(options), context)
    elif name in problem.registered:
        found, its_id = problem.registered[name]
        variants = variants_of(context.env_id or problem.spec.default_id)
        env_id = variants[variants_of(its_id).index(its_id)]
        policy = build_policy(found, example, options, context._replace(env_id=env_id))
    else:
        policy = build_policy(import_object(name), example, options, context)
    policy.label = os.fspath(source) if policy.is_agent else format_spec(name, _read(options))
    return policy


def build_policies(
    sources: PolicySource | Iterable[PolicySource | Labelled],
    example: AnyInstance,
    context: Context,
) -> list[AnyPolicy]:
    """One policy, a list of them, or a mapping from labels to them, with distinct labels."""
    labelled: Iterable[tuple[str | None, Any]] = [(None, sources)]
    if isinstance(sources, Iterable) and not isinstance(sources, str | Mapping):
        labelled = (one if isinstance(one, Labelled) else (None, one) for one in sources)
    elif isinstance(sources, Mapping) and _adapted(sources) is None:
        labelled = sources.items()
    found: dict[str, AnyPolicy] = {}
    for label, source in labelled:
        policy = build_policy(source, example, None, context)
        if label is not None:
            if label != policy.label:  # The paper's names are not added to a user's label.
                policy.paper_names = ()
            policy.label = str(label)
        if policy.label in found:
            if isinstance(source, str) and label is None:  # The same name was given twice.
                continue
            policy.label = f"{policy.label} #{len(found) + 1}"
        found[policy.label] = policy
    return list(found.values())


def _split_name(source: Any, problem: AnyProblem) -> tuple[str, dict[str, Any]]:
    """A name and its options. A path stands for the agent that is stored there."""
    name = source.partition(",")[0] if isinstance(source, str) else ""
    if name in problem.policies or name in problem.registered or is_import_path(name):
        return split_spec(source)
    if isinstance(source, os.PathLike) or (source and Path(source).exists()):
        return AGENT, {"agent": source}
    if key := problem.policy_named(name):
        return key, split_spec(source)[1]
    _refuse_name(source, name, problem)


def _refuse_name(source: str, name: str, problem: AnyProblem) -> NoReturn:
    of_the_paper = [one for names in problem.paper_names.values() for one in names]
    allowed = list(dict.fromkeys([*problem.policies, *of_the_paper, *problem.registered]))
    allowed.append("or the path of a run folder or saved agent")
    for other in map(problem_of, SPECS):
        if other.policy_named(name):
            raise InputError(
                f"{name} is a policy of the {other.spec.name} problem, and this is the "
                f"{problem.spec.name} problem; allowed: {', '.join(allowed)}"
            )
    if Path(name).parent.name:
        raise InputError(f"unknown policy {source!r}: there is no such folder or file")
    raise InputError(unknown_name("policy", source, allowed))


def _shipped(name: str, problem: AnyProblem, options: Options, context: Context) -> AnyPolicy:
    """Build one of the problem's named policies."""
    entry = problem.policies[name]
    asked = _asked_rule(options, problem)
    agent = options.get("agent") if name in problem.agents else None
    if seeds := seeds_in(agent):
        each = ({**options, "agent": run.folder} for run in seeds)
        return SeedGroup(agent, [_shipped(name, problem, its, context) for its in each])
    if run := run_at(agent):
        run.check_has_agent()
        run.check_started()
    if name == AGENT and agent is not None:
        from .stock import StockPolicy, is_stock  # This loads torch, as any agent does.

        entry = StockPolicy if is_stock(agent) else entry
    source: Callable[..., Any] = import_object(entry) if isinstance(entry, str) else entry
    if "fixed_power" not in _parameters(source):  # Its rule is no choice, and is checked below.
        options = {key: value for key, value in options.items() if key != "fixed_power"}
    options = _completed(name, source, options, context.options())
    is_class = isinstance(source, type)
    policy = source(**options) if is_class else Solver(functools.partial(source, **options))
    policy.options = options
    policy.built_from = Origin.MECGYM if agent is None else Origin.STORED_AGENT
    policy.shipped_as = name if agent is None else ""
    policy.fixed_power |= name in problem.always_fixed_power
    _settle_rule(policy, str(agent or name), asked, context)
    if isinstance(policy, EpisodePolicy):
        policy.scenario = context.scenario
    policy.paper_names = problem.paper_names.get(name, ())
    # A file can be written again, so the key has what was read from it and not its name.
    fitted = {"fit_on": policy.trained_on} if policy.trained_on else {}
    policy.cache_key = None if policy.is_agent else format_spec(name, options | fitted)
    return policy


def _from_object(
    source: Any,
    example: AnyInstance,
    options: dict[str, Any],
    context: Context,
) -> AnyPolicy:
    """Build a policy from a class, a `Policy`, a team, a callable or a model."""
    problem = problem_of(example)
    label = getattr(source, "__name__", type(source).__name__)
    env_names = ("env_id", *problem.spec.scenario_type.SHOWN)
    own_names = list(_parameters(source))
    for_env = {name: options.pop(name) for name in env_names if name in options.keys() - own_names}
    for_env = _read(for_env)
    options = _read(options, _parameters(source))
    asked = _asked_rule(for_env if "fixed_power" in own_names else for_env | options, problem)
    defaults = context.options()
    rule = rule_fields(context.fixed_power)
    if isinstance(source, functools.partial) and "fixed_power" in source.keywords:
        rule = {"fixed_power": source.keywords["fixed_power"]}
    own = _completed(label, source, options, defaults if isinstance(source, type) else rule)
    if isinstance(source, type):
        source = source(**own)
    elif own and isinstance(source, ActorPolicy) and callable(source.actor):
        source = copy.copy(source)
        source.actor = functools.partial(source.actor, **own)
    elif own:
        source = functools.partial(source, **own)

    policy: AnyPolicy
    if isinstance(source, Policy):
        policy = copy.copy(source)
    elif isinstance(source, Mapping) and (adapted := _adapted(source)):
        policy = adapted
    else:
        policy = _solver_or_actor(source, example)
        policy.label = label
    policy.label = policy.label or label
    policy.options = own | for_env

    if isinstance(policy, EpisodePolicy):
        fields = {name: defaults[name] for name in env_names if name in defaults} | for_env
        policy.env_id = fields.pop("env_id", None)
        policy.play_by(bool(fields.pop("fixed_power", False)))
        policy.env_fields = fields
        policy.scenario = context.scenario
    else:
        check_keywords(f"option of {label}", for_env, own_names)
        policy.fixed_power = bool(own.get("fixed_power", policy.fixed_power))
        policy.apart = policy.apart or problem.solvers_apart
    _settle_rule(policy, policy.label, asked, context)
    return policy


def _asked_rule(options: Options, problem: AnyProblem) -> bool | None:
    """The option `fixed_power`, if it was given. A problem that has no such rule refuses it."""
    if "fixed_power" not in options:
        return None
    check_fields(problem.spec, ["fixed_power"])
    return truth_value("fixed_power", options["fixed_power"])


def _settle_rule(policy: AnyPolicy, name: str, asked: bool | None, context: Context) -> None:
    """Refuse a power rule that the policy cannot keep, and set it apart if it has an advantage."""
    if policy.is_agent and asked not in (None, policy.fixed_power):
        raise InputError(
            f"{name} was trained with fixed_power={policy.fixed_power}, and plays by that rule only"
        )
    if asked and not policy.fixed_power:
        raise InputError(
            f"{name} has power control, so it cannot take fixed_power; under that rule, use "
            "exhaustive on a small instance, and ppo_search on a large one"
        )
    if context.fixed_power and not policy.fixed_power:
        policy.apart = policy.apart or POWER_CONTROL


def _adapted(source: Mapping[str, object]) -> AnyPolicy | None:
    """The policy that this mapping stands for, or None if it maps labels to policies.

    Every problem is asked. On the wrong problem a team is then refused, and its agents' names are
    not taken for labels.
    """
    return next(filter(None, (problem_of(spec).adapt(source) for spec in SPECS)), None)


def _read(options: Options, parameters: Parameters | None = None) -> dict[str, Any]:
    """Parse the options that were written as text after a name, and keep the others as they are."""
    return {
        name: value_for((parameters or {}).get(name), value) if type(value) is Written else value
        for name, value in options.items()
    }


def _parameters(source: object) -> Parameters:
    """The parameters of a class, or those of a function that follow its first."""
    if isinstance(source, ActorPolicy):
        source = source.actor
    if isinstance(source, type):
        return _class_parameters(source)
    is_network = hasattr(source, "state_dict") and not hasattr(source, "predict")
    return _named_parameters(getattr(source, "forward", source) if is_network else source)


@functools.lru_cache(maxsize=64)
def _class_parameters(kind: type) -> Parameters:
    """This is cached, since reading a signature takes longer than solving a small instance."""
    return _named_parameters(kind)


def _named_parameters(source: Any) -> Parameters:
    try:
        parameters = list(inspect.signature(source).parameters.values())
    except (TypeError, ValueError):
        return {}
    if not isinstance(source, type):  # Skip the instance or observation, and a planner's env.
        parameters = parameters[2:] if is_planner(source) else parameters[1:]
    variable = inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL
    return {one.name: one for one in parameters if one.kind not in variable}


def _completed(name: str, source: object, options: Options, defaults: Options) -> dict[str, Any]:
    """Check the options against the source's parameters, and add the defaults that it takes."""
    allowed = _parameters(source)
    check_keywords(f"option of {name}", options, allowed)
    return {key: value for key, value in defaults.items() if key in allowed} | dict(options)


def _solver_or_actor(source: Any, example: AnyInstance) -> AnyPolicy:
    """A callable is a solver if its first parameter says so, or else if it solves the example."""
    if not callable(source) or hasattr(source, "predict"):
        return as_solver(source)
    types = [spec.instance_type.__name__ for spec in SPECS]
    with contextlib.suppress(StopIteration, ValueError):
        first = next(iter(inspect.signature(source).parameters.values()))
        if any(first.name == name.lower() or name in str(first.annotation) for name in types):
            return Solver(source)
        if first.name.lstrip("_").startswith("obs") or is_planner(source):
            return as_solver(source)
    actor = as_solver(source)
    try:
        answer = source(example)
    except RefusedError:
        return Solver(source)
    except Exception:  # A policy can fail in any way when it is not given an observation.
        actor.failed_on = example
        return actor
    return Solver(source) if isinstance(answer, spec_of(example).answer_type) else actor
