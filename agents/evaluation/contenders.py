"""Working out what kind of policy a user gave. Past this file, all kinds look the same."""

import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from mecgym import InputError, RefusedError
from mecgym.envs.registry import SPECS, spec_of

from ..named import EnvPolicy, Prepared, following, prepare
from ..policies import BoundPolicy, as_it_stands
from ..problem import problem_of
from .answers import Answer, by_playing, in_a_batch, one_by_one
from .importing import import_object, is_import_path
from .models import Model
from .playing import EpisodeSolver, Policy, Wrapper
from .teams import as_team, is_team


class Contender(NamedTuple):
    """Something that can be scored: one row of a table.

    Attributes:
        label: The row's label.
        answer: From instances to its answers.
        start: From an env, just reset, to its policy for that episode.
        is_agent: Whether it has learnt, so that its rivals must be shown.
        named: Set if it is one of mecgym's own.
    """

    label: str
    answer: Callable[[Sequence[Any]], list[Answer]]
    start: Callable[[Any], Policy]
    is_agent: bool = False
    named: Prepared | None = None

    @property
    def cache_key(self) -> str | None:
        """What its results are kept under. Only those of reference policies are kept."""
        return self.named.key if self.named and not self.is_agent else None


def as_solver(policy: Any, wrapper: Wrapper | None = None, normalizer: Any = None) -> EpisodeSolver:
    """Turn a callable(observation), or an SB3 model, into a function from instance to answer.

    Args:
        policy: What chooses the actions.
        wrapper: Applied to the env first, for a policy that was trained behind wrappers.
        normalizer: The `VecNormalize` that a model was trained behind, if it no longer has it.
    """
    label = getattr(policy, "__name__", type(policy).__name__)
    if hasattr(policy, "predict"):
        return EpisodeSolver(Model(policy, normalizer).for_episode, wrapper, label, is_agent=True)
    if not callable(policy):
        raise InputError(
            "a policy must be a name, a path, module:name, a callable or an SB3 model, "
            f"and as_solver takes the last two; got {type(policy).__name__}"
        )
    if normalizer is not None:
        raise InputError("normalizer has no effect on a callable; it is for an SB3 model")
    return EpisodeSolver(functools.partial(_always, policy), wrapper, label, is_agent=False)


def contenders_of(policies: Any, example: Any, known: Mapping[str, Any]) -> list[Contender]:
    """One policy, a list of them, or a mapping from labels to them."""
    labelled: Iterable[tuple[Any, Any]]
    if is_team(policies):
        labelled = [(None, policies)]
    elif isinstance(policies, Mapping):
        labelled = policies.items()
    elif isinstance(policies, Iterable) and not isinstance(policies, str):
        labelled = ((None, policy) for policy in policies)
    else:
        labelled = [(None, policies)]
    found: dict[str, Contender] = {}
    for label, policy in labelled:
        one = contender(policy, example, known)
        label = stem = one.label if label is None else str(label)
        if label in found and isinstance(policy, str):
            continue
        while label in found:
            label = f"{stem} #{len(found) + 1}"
        found[label] = one._replace(label=label)
    return list(found.values())


def sole_contender(policy: Any, example: Any, known: Mapping[str, Any]) -> Contender:
    """`contender`, for a caller that wants answers to the instance as it stands."""
    found = contender(policy, example, known)
    if found.named:
        as_it_stands(found.named)
    return found


def contender(policy: Any, example: Any, known: Mapping[str, Any]) -> Contender:
    """One policy of any kind.

    Args:
        policy: What the user gave.
        example: An instance, which tells the problem, and may be tried on a callable.
        known: Options for the named policies that take them, and the env's `SHOWN` fields.
    """
    if isinstance(policy, BoundPolicy):
        return from_named(prepare(problem_of(example), policy.name, policy.options, known))
    if is_import_path(policy):
        return contender(import_object(policy), example, known)._replace(label=policy)
    if isinstance(policy, str | os.PathLike):
        found = from_named(prepare(problem_of(example), policy, {}, known))
        return found._replace(label=os.fspath(policy)) if found.is_agent else found
    policy = as_team(policy) if is_team(policy) else policy
    if not isinstance(policy, EpisodeSolver):
        played = as_solver(policy)
        if not played.is_agent and _takes_instance(policy, example):
            answer = functools.partial(one_by_one, played.label, policy)
            return Contender(played.label, answer, functools.partial(_following, policy))
        policy = played
    shown = {name: known[name] for name in spec_of(example).scenario_type.SHOWN if name in known}
    answer = functools.partial(by_playing, functools.partial(policy.play, shown=shown))
    # The actions of a wrapper or a team are not the env's, so there its plan is followed.
    start = (
        functools.partial(_following, policy)
        if policy.wrapper or not policy.start
        else policy.start
    )
    return Contender(policy.label, answer, start, policy.is_agent)


def from_named(named: Prepared) -> Contender:
    """One of mecgym's own policies."""
    answer = (
        functools.partial(in_a_batch, named.batch)
        if named.batch
        else functools.partial(one_by_one, named.label, named)
    )
    start = functools.partial(EnvPolicy, named.player)
    return Contender(named.label, answer, start, named.policy.is_agent, named)


def _always(policy: Policy, env: Any) -> Policy:
    return policy


def _following(solver: Callable[[Any], Any], env: Any) -> Policy:
    return EnvPolicy(functools.partial(following, solver), env)


def _takes_instance(function: Callable[..., Any], example: Any) -> bool:
    """Whether this is a solver: by its first parameter if that tells, or else by trying it."""
    types = [world.instance_type.__name__ for world in SPECS]
    try:
        first = next(iter(inspect.signature(function).parameters.values()))
        if any(first.name == name.lower() or name in str(first.annotation) for name in types):
            return True
        if first.name.lstrip("_").startswith("obs"):
            return False
    except (StopIteration, ValueError):
        pass
    try:
        return isinstance(function(example), tuple(world.answer_type for world in SPECS))
    except RefusedError:
        return True
    except Exception:  # A policy can fail in any way when it is not given an observation.
        return False
