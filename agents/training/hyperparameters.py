"""Which stock algorithm suits an id, and its hyperparameters. This file does not load torch."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mecgym import InputError
from mecgym.core.checks import check_keywords, positive_number, unknown_name, whole_number
from mecgym.envs.registry import env_class, full_id, variants_of
from mecgym.files.text import naming

from ..policy.names import parse_value

FILE = Path(__file__).with_suffix(".toml")
ALGOS = ("ppo", "dqn", "sac")

_COMMON = (
    *("total_timesteps", "n_envs", "n_steps", "batch_size", "learning_rate", "gamma"),
    *("lr_schedule", "reward_scale", "net_arch", "activation_fn", "optimizer_kwargs"),
)
_PER_JOB = (*_COMMON, "center_rewards")
_PPO = (
    *("n_epochs", "gae_lambda", "clip_range", "clip_range_vf", "normalize_advantage"),
    *("ent_coef", "vf_coef", "max_grad_norm", "target_kl"),
)
_REPLAY = ("buffer_size", "learning_starts", "tau", "train_freq", "gradient_steps")
_EXPLORATION = ("exploration_fraction", "exploration_initial_eps", "exploration_final_eps")
NAMES = {
    "ppo": (*_PER_JOB, *_PPO),
    "maskable_ppo": (*_COMMON, *_PPO),
    "dqn": (*_PER_JOB, *_REPLAY, *_EXPLORATION, "target_update_interval", "max_grad_norm"),
    "sac": (*_PER_JOB, *_REPLAY, "target_update_interval", "ent_coef"),
}
"""The hyperparameters of each algorithm."""

_LEAST = {"buffer_size": 1, "learning_starts": 0, "train_freq": 1, "gradient_steps": -1}
_LEAST |= {"target_update_interval": 1}


class Complete(dict[str, Any]):
    """Hyperparameters that have been filled in. A later edit of the file does not change them."""


def has_masks_only(env_id: str) -> bool:
    """Whether an id has a problem's own actions, which cannot be learnt without masks."""
    return bool(env_class(env_id).has_native_actions)


def algorithm_for(algo: str, env_id: str) -> str:
    """The key in `NAMES` of what `algo` means on this id. An unsuited pair is refused."""
    if algo not in ALGOS:
        raise InputError(unknown_name("algo", algo, ALGOS))
    if algo == "ppo":
        return "maskable_ppo" if has_masks_only(env_id) else "ppo"
    suited = [
        variant
        for variant in variants_of(env_id)
        if not has_masks_only(variant) and env_class(variant).continuous == (algo == "sac")
    ]
    if env_id not in suited:
        needs = "continuous actions" if algo == "sac" else "discrete actions that need no mask"
        instead = f"train it on {suited[0]}" if suited else "use algo ppo, which can mask"
        raise InputError(f"{algo} needs {needs}, and {env_id} has none: {instead}")
    return algo


def defaults_for(algorithm: str, env_id: str, tuned: bool) -> dict[str, Any]:
    """What the file says for this algorithm and id."""
    # A run's length is counted in rollouts, so these defaults of the library must be known here.
    values: dict[str, Any] = (
        {"n_steps": 2048, "batch_size": 64} if algorithm.endswith("ppo") else {"n_steps": 1}
    )
    with naming(FILE):
        try:
            sections = tomllib.loads(FILE.read_text("utf-8"))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"it is not valid TOML: {error}") from error
        check_keywords("section", sections, [*NAMES, "untuned"])
        section = sections.get(algorithm, {}) if tuned else {}
        by_id = {full_id(name): section.pop(name) for name in list(section) if "-v" in name}
        values |= sections["untuned"] | section | by_id.get(env_id, {})
        check_keywords(f"hyperparameter of {algorithm}", values, NAMES[algorithm])
    return values


def check_values(values: Mapping[str, Any]) -> None:
    """Check the hyperparameters that have no flag. Torch checks those of its own classes."""
    for name, value in values.items():
        if name in _LEAST:
            whole_number(name, value, _LEAST[name])
        elif name in ("tau", *_EXPLORATION):
            if positive_number(name, value, zero=name.endswith("_eps")) > 1:
                raise InputError(f"{name} must be at most 1, got {value}")
        elif name == "reward_scale":
            positive_number(name, value)
        elif name == "center_rewards" and not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, got {value!r}")
        elif name == "lr_schedule" and value not in ("linear", "constant"):
            raise InputError(unknown_name(name, value, ("linear", "constant")))


def parse_assignments(words: Iterable[str]) -> dict[str, Any]:
    """Words such as `tau=0.01` or `net_arch=[64,64]`. A value is written as in the file."""
    values = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"hyperparameters are written name=value, got {word!r}")
        try:
            values[name] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:  # A word without quotes, or a number such as .5.
            values[name] = parse_value(text)
    return values
