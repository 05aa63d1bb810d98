"""`build_policy`, which works out what kind of policy a user gave. Past it, all look the same."""

import copy
import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn

from mecgym import InputError, RefusedError
from mecgym.core.checks import check_keywords, unknown_name
from mecgym.core.errors import note_unused
from mecgym.envs.registry import SPECS, spec_of, variants_of

from .base import Policy, Solver
from .episodes import ActorPolicy, EpisodePolicy, as_solver, is_planner
from .names import format_spec, import_object, is_import_path, parse_spec
from .problem import AGENT, Problem, problem_of

Options = Mapping[str, Any]


def build_policy(
    source: Any,
    example: Any,
    options: Options | None = None,
    defaults: Options | None = None,
) -> Policy[Any, Any]:
    """The `Policy` that a name, path, `module:name`, class, callable, model or team stands for.

    Args:
        source: What the user gave.
        example: An instance of the problem. A callable is tried on it, if its signature does not
            tell whether it takes instances or observations.
        options: The user's options. One that the policy does not have is an error.
        defaults: Values for those options that the policy has and the user has left out.
    """
    problem, options, defaults = problem_of(example), dict(options or {}), defaults or {}
    if hasattr(source, "policy_source"):  # It comes from `make_policy`.
        source, options = source.policy_source[0], source.policy_source[1] | options
    if not isinstance(source, str | os.PathLike):
        return _from_object(source, example, options, defaults)

    name, written = _split_name(source, problem)
    overridden = [key for key, value in written.items() if options.get(key, value) != value]
    note_unused(overridden, f"in {source}")
    options = written | options
    if name in problem.policies:
        policy = _shipped(name, problem, options, defaults)
    elif name in problem.registered:
        found, its_id = problem.registered[name]
        variants = variants_of(defaults.get("env_id") or problem.spec.default_id)
        env_id = variants[variants_of(its_id).index(its_id)]
        policy = build_policy(found, example, options, {**defaults, "env_id": env_id})
    else:
        policy = build_policy(import_object(name), example, options, defaults)
    policy.label = os.fspath(source) if policy.is_agent else format_spec(name, options)
    return policy


def build_policies(sources: Any, example: Any, defaults: Options) -> list[Policy[Any, Any]]:
    """One policy, a list of them, or a mapping from labels to them, with distinct labels."""
    labelled: Iterable[tuple[Any, Any]] = [(None, sources)]
    if isinstance(sources, Iterable) and not isinstance(sources, str | Mapping):
        labelled = ((None, source) for source in sources)
    elif isinstance(sources, Mapping) and _adapted(sources) is None:
        labelled = sources.items()
    found: dict[str, Policy[Any, Any]] = {}
    for label, source in labelled:
        policy = build_policy(source, example, None, defaults)
        stem = policy.label = policy.label if label is None else str(label)
        if stem in found and isinstance(source, str):
            continue
        if stem in found:
            policy.label = f"{stem} #{len(found) + 1}"
        found[policy.label] = policy
    return list(found.values())


def _split_name(source: Any, problem: Problem[Any, Any]) -> tuple[str, dict[str, Any]]:
    """A name and its options. A path stands for the agent that is stored there."""
    name = source.partition(",")[0] if isinstance(source, str) else ""
    if name in problem.policies or name in problem.registered or is_import_path(name):
        return parse_spec(source)
    if isinstance(source, os.PathLike) or (source and Path(source).exists()):
        return AGENT, {"agent": source}
    _refuse_name(source, name, problem)


def _refuse_name(source: str, name: str, problem: Problem[Any, Any]) -> NoReturn:
    allowed = [*problem.policies, *problem.registered, "or the path of a run folder or saved agent"]
    for other in map(problem_of, SPECS):
        if name in other.policies or name in other.registered:
            raise InputError(
                f"{name} is a policy of the {other.spec.name} problem, and this is the "
                f"{problem.spec.name} problem; allowed: {', '.join(allowed)}"
            )
    raise InputError(unknown_name("policy", source, allowed))


def _shipped(
    name: str, problem: Problem[Any, Any], options: Options, defaults: Options
) -> Policy[Any, Any]:
    entry = problem.policies[name]
    if name == AGENT and options.get("agent") is not None:
        from .stock import StockPolicy, is_stock  # This loads torch, as any agent does.

        entry = StockPolicy if is_stock(options["agent"]) else entry
    source: Any = import_object(entry) if isinstance(entry, str) else entry
    options = _completed(name, source, options, defaults)
    is_class = isinstance(source, type)
    policy = source(**options) if is_class else Solver(functools.partial(source, **options))
    policy.options, policy.ships = options, True
    # A file can be written again, so the key has what was read from it and not its name.
    fitted = {"fit_on": policy.trained_on} if policy.trained_on else {}
    policy.cache_key = None if policy.is_agent else format_spec(name, options | fitted)
    return policy


def _from_object(
    source: Any,
    example: Any,
    options: dict[str, Any],
    defaults: Options,
) -> Policy[Any, Any]:
    problem = problem_of(example)
    label = getattr(source, "__name__", type(source).__name__)
    env_names = ("env_id", *problem.spec.scenario_type.SHOWN)
    own_names = _option_names(source)
    for_env = {name: options.pop(name) for name in env_names if name in options.keys() - own_names}
    own = _completed(label, source, options, defaults if isinstance(source, type) else {})
    if isinstance(source, type):
        source = source(**own)
    elif own and isinstance(source, ActorPolicy) and callable(source.actor):
        source = copy.copy(source)
        source.actor = functools.partial(source.actor, **own)
    elif own:
        source = functools.partial(source, **own)

    policy: Policy[Any, Any]
    if isinstance(source, Policy):
        policy = copy.copy(source)
    elif isinstance(source, Mapping) and (adapted := _adapted(source)):
        policy = adapted
    elif callable(source) and not hasattr(source, "predict") and _takes_instance(source, example):
        policy = Solver(source)
    else:
        policy = as_solver(source)
        policy.label = label
    policy.label, policy.options = policy.label or label, own | for_env

    if isinstance(policy, EpisodePolicy):
        fields = {name: defaults[name] for name in env_names if name in defaults} | for_env
        policy.env_id, policy.env_fields = fields.pop("env_id", None), fields
        drawn_from = defaults.get("fit_on")
        policy.scenario = drawn_from if isinstance(drawn_from, problem.spec.scenario_type) else None
    else:
        check_keywords(f"option of {label}", for_env, own_names)
        policy.apart = policy.apart or problem.solvers_apart
    return policy


def _adapted(source: Mapping[Any, Any]) -> Policy[Any, Any] | None:
    """Every problem is asked, so that a team is refused, and not misread, on the wrong one."""
    return next(filter(None, (problem_of(spec).adapt(source) for spec in SPECS)), None)


def _option_names(source: Any) -> list[str]:
    """The parameters of a class, or those of a function that follow its first."""
    if isinstance(source, ActorPolicy):
        source = source.actor
    return _class_options(source) if isinstance(source, type) else _parameter_names(source)


@functools.lru_cache(maxsize=64)
def _class_options(kind: type) -> list[str]:
    """Reading a class's signature takes longer than solving a small instance."""
    return _parameter_names(kind)


def _parameter_names(source: Any) -> list[str]:
    try:
        parameters = list(inspect.signature(source).parameters.values())
    except (TypeError, ValueError):
        return []
    parameters = parameters if isinstance(source, type) else parameters[1 + is_planner(source) :]
    return [one.name for one in parameters if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]


def _completed(name: str, source: Any, options: Options, defaults: Options) -> dict[str, Any]:
    allowed = _option_names(source)
    check_keywords(f"option of {name}", options, allowed)
    return {key: value for key, value in defaults.items() if key in allowed} | dict(options)


def _takes_instance(function: Callable[..., Any], example: Any) -> bool:
    """Whether this is a solver: by its first parameter if that tells, or else by trying it."""
    types = [spec.instance_type.__name__ for spec in SPECS]
    try:
        first = next(iter(inspect.signature(function).parameters.values()))
        if any(first.name == name.lower() or name in str(first.annotation) for name in types):
            return True
        if first.name.lstrip("_").startswith("obs") or is_planner(function):
            return False
    except (StopIteration, ValueError):
        pass
    try:
        return isinstance(function(example), spec_of(example).answer_type)
    except RefusedError:
        return True
    except Exception:  # A policy can fail in any way when it is not given an observation.
        return False
