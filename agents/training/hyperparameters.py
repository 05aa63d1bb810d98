"""Which algorithm suits an id, and its hyperparameters.

Torch is loaded only for an algorithm or a hyperparameter that is not in `NAMES`.
"""

import fnmatch
import inspect
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from mecgym import InputError
from mecgym.core.cache import source_path
from mecgym.core.checks import (
    check_keywords,
    positive_number,
    truth_value,
    unknown_name,
    whole_number,
)
from mecgym.envs.registry import env_class, env_ids, full_id, kind_of, spec_of, variants_of
from mecgym.envs.spec import EnvKind
from mecgym.files.text import naming

from ..policy.names import parse_value, value_for

FILE = source_path(__name__).with_suffix(".toml")
ALGOS = ("ppo", "dqn", "sac", "a2c", "td3", "ddpg")
OURS = ("total_timesteps", "n_envs", "lr_schedule", "reward_scale", "center_rewards")
"""The hyperparameters that a run reads itself, and does not pass on to the algorithm."""

_CONTINUOUS = ("sac", "td3", "ddpg")
_NETWORK = ("net_arch", "activation_fn", "optimizer_kwargs")
_COMMON = (*OURS, "n_steps", "batch_size", "learning_rate", "gamma", *_NETWORK)
PPO = (
    *("n_epochs", "gae_lambda", "clip_range", "clip_range_vf", "normalize_advantage"),
    *("ent_coef", "vf_coef", "max_grad_norm", "target_kl"),
)
_REPLAY = ("buffer_size", "learning_starts", "tau", "train_freq", "gradient_steps")
_EXPLORATION = ("exploration_fraction", "exploration_initial_eps", "exploration_final_eps")
NAMES = {
    "ppo": (*_COMMON, *PPO),
    "maskable_ppo": (*_COMMON, *PPO),
    "dqn": (*_COMMON, *_REPLAY, *_EXPLORATION, "target_update_interval", "max_grad_norm"),
    "sac": (*_COMMON, *_REPLAY, "target_update_interval", "ent_coef"),
}
"""The usual hyperparameters of the usual algorithms. Any others are read from the classes."""

_SECTIONS = (*NAMES, "a2c", "td3", "untuned")
_LEAST = {"buffer_size": 1, "learning_starts": 0, "train_freq": 1, "gradient_steps": -1}
_LEAST |= {"target_update_interval": 1}
_ACTION_NOISE = 0.1  # TD3 and DDPG do not explore without noise. The value is from TD3's paper.


class Complete(dict[str, Any]):
    """Hyperparameters that have been filled in. A later edit of the file does not change them."""


class Algorithm(NamedTuple):
    """What a run's settings must know about an algorithm.

    Attributes:
        section: Its section of the file: its own, its base class's, or a similar algorithm's.
        names: The hyperparameters that it and its policy take.
        on_policy: Whether it learns from rollouts of `n_steps`.
        parameters: The parameters of its classes, if those had to be loaded.
        skipped: The names whose values in the file are not meant for it.
    """

    section: str
    names: tuple[str, ...]
    on_policy: bool
    parameters: Mapping[str, inspect.Parameter] = {}
    skipped: tuple[str, ...] = ()

    @property
    def in_fields(self) -> list[str]:
        """The hyperparameters that a run's settings keep in fields of their own.

        A2C's `normalize_advantage` is not among them, because its default is false and the field's
        is true.
        """
        names = "total_timesteps", "n_envs", "n_steps", "batch_size", "learning_rate", "gamma", *PPO
        return [name for name in names if (self.section, name) != ("a2c", "normalize_advantage")]


def algorithm_for(algo: str, env_id: str) -> str:
    """What `algo` means on this id: a key of the library's algorithms, or `module:Class`."""
    if algo not in ALGOS and ":" not in algo:
        raise InputError(unknown_name("algo", algo, [*ALGOS, "or module:Class"]))
    return "maskable_ppo" if algo == "ppo" and kind_of(env_id) is EnvKind.NATIVE else algo


def check_suits(algo: str, env_id: str) -> None:
    """Refuse one of `ALGOS` on an id whose own actions it cannot learn, and name a better id."""
    if algo == "ppo" or algo not in ALGOS:
        return
    suited = [
        variant
        for variant in variants_of(env_id)
        if kind_of(variant) is not EnvKind.NATIVE
        and (algo == "a2c" or env_class(variant).continuous == (algo in _CONTINUOUS))
    ]
    if env_id not in suited:
        needs = (
            "continuous actions" if algo in _CONTINUOUS else "discrete actions that need no mask"
        )
        instead = f"train it on {suited[0]}" if suited else "use algo ppo, or an online id"
        raise InputError(f"{algo} needs {needs}, and {env_id} has none: {instead}")


def describe(algorithm: str, given: Mapping[str, Any]) -> Algorithm:
    """An algorithm, with the policy that the given hyperparameters name."""
    if algorithm in NAMES and given.keys() <= set(NAMES[algorithm]):
        return Algorithm(algorithm, NAMES[algorithm], algorithm.endswith("ppo"))
    from ..policy import algorithms  # This loads torch.

    kind = algorithms.algorithm_class(algorithm)
    policy = algorithms.policy_class(kind, given.get("policy"))
    parameters = algorithms.parameters_of(policy) | algorithms.parameters_of(kind)
    bases = [base.__name__ for base in kind.__mro__]
    keys = {one: key for key, one in algorithms.ALGORITHMS.items() if key in _SECTIONS}
    section = next((keys[base] for base in kind.__mro__ if base in keys), None)
    # A default that is a function is a schedule, and part of the user's method.
    skipped = tuple(name for name, one in parameters.items() if _is_schedule(one.default))
    if ":" in str(given.get("policy")):  # The user's own policy has its own shape.
        skipped += ("net_arch", "activation_fn")
    if section is None or "optimizer_class" in given:
        skipped += ("optimizer_class", "optimizer_kwargs")
    if section is None and "OffPolicyAlgorithm" in bases:
        section = "dqn" if "exploration_fraction" in parameters else "td3"
        section = "sac" if "ent_coef" in parameters else section
    on_policy = "OnPolicyAlgorithm" in bases
    section = section or ("ppo" if on_policy else "untuned")
    return Algorithm(section, (*OURS, "policy", *parameters), on_policy, parameters, skipped)


def _is_schedule(default: object) -> bool:
    return callable(default) and not isinstance(default, type)


def _read_sections() -> dict[str, Any]:
    try:
        sections = tomllib.loads(FILE.read_text("utf-8"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"it is not valid TOML: {error}") from error
    check_keywords("section", sections, (*_SECTIONS, "own"))
    return sections


def _values_in(section: Mapping[str, Any], env_id: str, fixed_power: bool) -> dict[str, Any]:
    """A section's values, overridden by its parts for this id, and then by that for the rule."""
    values = {name: value for name, value in section.items() if "-v" not in name}
    of_rule = values.pop("fixed_power", {})
    for pattern in (name for name in section if "-v" in name):
        if env_id in (fnmatch.filter(env_ids(), f"mecgym/{pattern}") or [full_id(pattern)]):
            values |= section[pattern]
    return values | _values_in(of_rule, env_id, False) if fixed_power else values


def own_defaults(env_id: str, fixed_power: bool) -> dict[str, float]:
    """The values in hyperparameters.toml for mecgym's own agent, on this id and under this rule."""
    problem = spec_of(env_id).name
    with naming(FILE):
        section = _read_sections().get("own", {})
        if problem not in section:
            raise InputError(f"it has no section [own.{problem}]")
        shared = {name: value for name, value in section.items() if not isinstance(value, dict)}
        return shared | _values_in(section[problem], env_id, fixed_power)


def defaults_for(
    algorithm: Algorithm, env_id: str, tuned: bool, fixed_power: bool = False
) -> dict[str, Any]:
    """The values in hyperparameters.toml for this algorithm, id and power rule."""
    # A run's length is counted in rollouts, so these defaults of the library must be known here.
    values: dict[str, Any] = {"n_steps": 1}
    if algorithm.on_policy:
        values = {"n_steps": 2048, "batch_size": 64}
        for name in values.keys() & algorithm.parameters.keys():
            values[name] = algorithm.parameters[name].default
    if algorithm.section == "td3":
        values["action_noise"] = _ACTION_NOISE
    with naming(FILE):
        sections = _read_sections()
        section = sections.get(algorithm.section, {}) if tuned else {}
        values |= sections["untuned"] | _values_in(section, env_id, fixed_power)
        known = NAMES.get(algorithm.section, values)
        check_keywords(f"hyperparameter of {algorithm.section}", values, known)
    taken = {"n_steps", *algorithm.names} - set(algorithm.skipped)
    if kind_of(env_id) is not EnvKind.PER_JOB:
        taken.remove("center_rewards")
    return {name: value for name, value in values.items() if name in taken}


def check_values(values: Mapping[str, object], algorithm: Algorithm) -> None:
    """Check the hyperparameters that have no flag. Torch checks those of its own classes."""
    for name, value in values.items():
        if name in _LEAST:
            whole_number(name, value, _LEAST[name])
        elif name in ("tau", *_EXPLORATION):
            if positive_number(name, value, zero=name.endswith("_eps")) > 1:
                raise InputError(f"{name} must be at most 1, got {value}")
        elif name in ("reward_scale", "action_noise"):
            positive_number(name, value, zero=name == "action_noise")
        elif name == "center_rewards":
            truth_value(name, value)
        elif name == "lr_schedule" and value not in ("linear", "constant"):
            raise InputError(unknown_name(name, value, ("linear", "constant")))
        elif name in algorithm.parameters:
            value_for(algorithm.parameters[name], repr(value))  # It raises for a wrong type.


def parse_assignments(words: Iterable[str]) -> dict[str, object]:
    """The values in words such as `tau=0.01` or `net_arch=[64,64]`."""
    values = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"hyperparameters are written name=value, got {word!r}")
        values[name] = parse_value(text)
    return values
