"""Checking the settings that a user asks for, and filling in those that were left out."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mecgym import InputError, Note, scenario_of
from mecgym.core.checks import (
    check_keywords,
    positive_number,
    truth_value,
    unknown_name,
    whole_number,
)
from mecgym.envs.registry import SPECS, full_id, kind_of, spec_of
from mecgym.envs.spec import EnvKind

from ..policy.imports import name_of, plain_data
from ..policy.network_shape import NetworkShape
from ..policy.objective import objective_of
from ..policy.problem import problem_of
from ..policy.workload import workload_of
from ..policy.wrapped_envs import find_wrapper
from . import hyperparameters as stock
from .requested import BY_PROBLEM, RequestedSettings

VALIDATIONS = 10

_FINE_TUNING_RATE = 0.1  # The share of the usual learning rate that a trained agent starts with.
_AT_MOST_ONE = (
    *("gamma", "gae_lambda", "holdout", "vary"),
    *("learning_rate", "warm_start_learning_rate"),
)


def resolved(asked: RequestedSettings) -> RequestedSettings:
    """The settings with every default filled in, and with names for classes and functions."""
    asked = _with_names(_with_envs(asked))
    if not isinstance(asked.network, NetworkShape):
        raise InputError(f"network must be a NetworkShape, got {type(asked.network).__name__}")
    if asked.validations is BY_PROBLEM:
        asked = replace(asked, validations=VALIDATIONS)
    if asked.algo is None and (asked.wrappers or kind_of(asked.env) is not EnvKind.NATIVE):
        asked = replace(asked, algo="ppo")
    asked = _with_own_defaults(asked) if asked.algo is None else _with_stock_defaults(asked)
    kind = algorithm_of(asked)
    asked = _with_checked_numbers(asked, may_learn_ent_coef=kind is not None and not kind.on_policy)
    has_minibatches = kind is None or (kind.on_policy and "batch_size" in kind.names)
    if has_minibatches and (rollout := asked.n_envs * asked.n_steps) % asked.batch_size:
        raise InputError(
            f"batch_size ({asked.batch_size}) must divide n_envs * n_steps "
            f"({rollout}): a last minibatch of one would turn the weights to NaN"
        )
    return asked


def algorithm_of(settings: RequestedSettings) -> stock.Algorithm | None:
    """The stock algorithm of these settings, or None for mecgym's own agent."""
    if settings.algo is None:
        return None
    algorithm = stock.algorithm_for(str(settings.algo), settings.env)
    return stock.describe(algorithm, settings.hyperparameters or {})


def _with_envs(asked: RequestedSettings) -> RequestedSettings:
    if isinstance(asked.mix, str):
        raise InputError(f"mix must be a list of envs, got the text {asked.mix!r}")
    if isinstance(asked.instances, Iterator):
        asked = replace(asked, instances=list(asked.instances))
    env_id = _default_id(asked) if asked.env is BY_PROBLEM else full_id(asked.env)
    asked = replace(asked, env=env_id, mix=tuple(asked.mix))
    for other, fields in asked.envs():
        if spec_of(other) is not spec_of(env_id):
            raise InputError(
                f"mix cannot hold {other}: one agent learns one problem, and {env_id} is "
                f"of the {spec_of(env_id).name} problem"
            )
        if scenario_of(other, **fields).fixed_power != asked.fixed_power:
            raise InputError(
                f"mix cannot change fixed_power for {other}: one agent plays by one power "
                f"rule, and this run has fixed_power={asked.fixed_power}"
            )
    return asked


def _default_id(asked: RequestedSettings) -> str:
    """The first id of the instances' problem. Their faults are reported when the run is made."""
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=Note):
        return workload_of(asked.instances, None, asked.scenario, may_be_id=False).env_id
    return SPECS[0].default_id


def _with_names(asked: RequestedSettings) -> RequestedSettings:
    """Put names in the place of classes and functions, and check what each leads to."""
    if not isinstance(asked.wrappers, list | tuple):
        raise InputError(f"wrappers must be a list, got {asked.wrappers!r}")
    if not all(isinstance(one, str) or callable(one) for one in asked.wrappers):
        raise InputError("wrappers must be classes, functools.partial of such, or their names")
    names: dict[str, Any] = {"wrappers": tuple(map(name_of, asked.wrappers))}
    for field in ("instances", "init", "algo", "objective"):
        value = vars(asked)[field]
        if callable(value):
            names[field] = name_of(value)
        elif isinstance(value, os.PathLike) or (value is not None and field != "instances"):
            names[field] = str(value)
    asked = replace(asked, **names)
    for wrapper in names["wrappers"]:
        find_wrapper(wrapper)
    objective_of(asked.objective)
    return replace(asked, callbacks=_checked_callbacks(asked.callbacks))


def _checked_callbacks(given: object) -> tuple[object, ...]:
    """An instance stays as it is, since the name that it gets does not keep it in memory."""
    if not isinstance(given, list | tuple):
        raise InputError(f"callbacks must be a list, got {given!r}")
    if not given:
        return ()
    from ..policy.algorithms import BaseCallback, find_callback  # This loads torch.

    callbacks = [one if isinstance(one, BaseCallback) else name_of(one) for one in given]
    for one in callbacks:
        find_callback(name_of(one, keep_alive=False))
    return tuple(callbacks)


def _with_own_defaults(asked: RequestedSettings) -> RequestedSettings:
    problem = problem_of(asked.env).under(asked.fixed_power)
    if asked.hyperparameters or not asked.tuned:
        raise InputError("tuned and hyperparameters are for a stock algorithm: give algo too")
    if asked.callbacks:
        raise InputError("callbacks are for a stock algorithm: give algo too, or a ranked id")
    if variants := [name for name, _ in asked.envs() if kind_of(name) is not EnvKind.NATIVE]:
        raise InputError(f"mix cannot hold {variants[0]}: only a stock algorithm plays it")
    if asked.warm_start not in (None, *problem.teachers):
        rule = " with fixed_power" if asked.fixed_power else ""
        kind = f"warm_start of the {problem.spec.name} problem{rule}:"
        raise InputError(unknown_name(kind, asked.warm_start, problem.teachers))
    usual = stock.own_defaults(asked.env, asked.fixed_power)
    defaults: dict[str, Any] = dict(usual)
    shape = dataclasses.asdict(asked.network)
    if asked.init is not None:
        defaults["learning_rate"] *= _FINE_TUNING_RATE
    # A stored run has its whole shape, and so opens also when its `init` has gone.
    if asked.init is not None and None in shape.values():
        from .initial_agent import own_network, source_of  # This loads torch.

        initial = source_of(asked.init, asked.env, asked.fixed_power)
        defaults |= dataclasses.asdict(own_network(initial, asked.env).shape)
    shape = {name: defaults[name] if size is None else size for name, size in shape.items()}
    left_out = {name for name, value in vars(asked).items() if value is BY_PROBLEM}
    filled = {name: value for name, value in defaults.items() if name in left_out}
    asked = replace(asked, network=NetworkShape(**shape), **filled)
    for name, why in problem.fixed_settings.items():
        if (value := (vars(asked) | shape)[name]) != usual[name]:
            raise InputError(f"{name} must be {usual[name]} {why}: {value}")
    return asked


def _with_stock_defaults(asked: RequestedSettings) -> RequestedSettings:
    """A hyperparameter that has a field goes there, and the others into `hyperparameters`."""
    given = asked.hyperparameters or {}
    if not isinstance(given, dict):
        raise InputError(f"hyperparameters must be a dict, got {type(given).__name__}")
    given = plain_data(given, "hyperparameters")
    if isinstance(given.get("policy_kwargs"), dict):
        given |= given.pop("policy_kwargs")
    algorithm = stock.algorithm_for(str(asked.algo), asked.env)
    kind = stock.describe(algorithm, given)
    if not asked.wrappers:  # Those may change the actions, so only the algorithm can tell.
        stock.check_suits(str(asked.algo), asked.env)
    if asked.warm_start is not None:
        raise InputError(f"warm_start is for mecgym's own agent, and not for algo {asked.algo}")
    check_keywords(f"hyperparameter of {algorithm}", given, dict.fromkeys(kind.names))
    values = given
    if not isinstance(asked.hyperparameters, stock.Complete):
        values = stock.defaults_for(kind, asked.env, asked.tuned, asked.fixed_power) | given
    unset = vars(RequestedSettings())
    filled = {}
    for name in kind.in_fields:
        if name in values and vars(asked)[name] is unset[name]:
            filled[name] = values[name]
        elif name in given:
            raise InputError(f"{name} is given twice: by itself, and in hyperparameters")
    others = (name for name in values if values[name] is not None and name not in kind.in_fields)
    kept = stock.Complete((name, values[name]) for name in others)
    stock.check_values(kept, kind)
    asked = replace(asked, hyperparameters=kept, **filled)
    for name in ("total_timesteps", "n_envs", "n_steps"):
        whole_number(name, vars(asked)[name])
    return asked


def _with_checked_numbers(asked: RequestedSettings, may_learn_ent_coef: bool) -> RequestedSettings:
    least = {"seed": 0, "batch_size": 2}
    if asked.warm_start is not None:  # A run may consist of imitation alone.
        least["total_timesteps"] = 0
    if callable(asked.learning_rate):
        raise InputError(
            "learning_rate must be a number; for a schedule, give algo a subclass that sets it in "
            "its constructor or in _setup_lr_schedule"
        )
    zero = ("gamma", "gae_lambda", "ent_coef", "vf_coef", "checkpoint_seconds", "vary")
    values = dict(vars(asked))
    for spec in dataclasses.fields(asked):
        name = spec.name
        value = values[name]
        is_learnt = name == "ent_coef" and str(value).startswith("auto") and may_learn_ent_coef
        if is_learnt or (value is None and spec.default is None):  # The library decides.
            continue
        if spec.type is bool:
            values[name] = truth_value(name, value)
        elif spec.type is int:
            values[name] = whole_number(name, value, least.get(name, 1))
        elif spec.type in (float, float | None):
            values[name] = positive_number(name, value, zero=name in zero)
    for name in _AT_MOST_ONE:
        if (values[name] or 0) > 1:
            raise InputError(f"{name} must be at most 1, got {values[name]}")
    return RequestedSettings(**values)
