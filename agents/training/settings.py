"""A run's resolved settings, and what follows from them. Importing this does not load torch."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mecgym.core.checks import strict_keywords

from ..policy.base import rule_fields
from ..policy.imports import name_of, names_a_function, names_users_code, short_name
from . import hyperparameters as stock
from .requested import RequestedSettings
from .resolving import algorithm_of, resolved

_OFF_POLICY_STEPS = 32  # Steps of each env between two checks of the clock and of signals.
_WARM_START = ("warm_start_timesteps", "warm_start_epochs", "warm_start_learning_rate")
_PPO = (
    *("reference_reward", "n_epochs", "learning_rate", "gamma", "gae_lambda", "clip_range"),
    *("clip_range_vf", "normalize_advantage", "ent_coef", "vf_coef", "target_kl"),
)


@strict_keywords
@dataclass(frozen=True)
class TrainSettings(RequestedSettings):
    """One training run. PPO's hyperparameters have Stable-Baselines3's names.

    Those that are None take the default of the env's problem, or with `algo` that algorithm's.
    `mecgym train --help-all` describes each field.
    """

    def __post_init__(self) -> None:
        vars(self).update(vars(resolved(RequestedSettings(**vars(self)))))

    def initial_agent(self) -> Path:
        """Where the agent is that `init` names. This loads torch."""
        from .initial_agent import source_of

        return source_of(str(self.init), self.env, self.fixed_power)

    @property
    def generator(self) -> str | None:
        """`instances`, if that names a function."""
        return str(self.instances) if names_a_function(self.instances) else None

    @property
    def name(self) -> str:
        """A short name for what is trained on."""
        name = self.env.removeprefix("mecgym/") if self.instances is None else "instances"
        if self.fixed_power:
            name += "-fixed-power"
        algo = str(self.algo)
        return f"{name}-{short_name(algo) or algo}" if self.algo else name

    @property
    def algorithm(self) -> str | None:
        """What `algo` means on this env: a name such as maskable_ppo, or module:Class."""
        return None if self.algo is None else stock.algorithm_for(str(self.algo), self.env)

    @property
    def label(self) -> str:
        """What a table calls the agent. It is called "stock" if no part of it is the user's."""
        if self.algorithm is None:
            return "ppo"
        name = "MaskablePPO" if self.algorithm == "maskable_ppo" else self.algorithm.upper()
        name = short_name(self.algorithm) or name
        parts = [self.algorithm, self.hyperparameters, self.wrappers, self.callback_names]
        if names_users_code(parts):
            return name
        return f"{'stock' if self.tuned else 'untuned stock'} {name}"

    @property
    def callback_names(self) -> tuple[str, ...]:
        """`callbacks`, with a name in the place of each instance."""
        return tuple(name_of(one, keep_alive=False) for one in self.callbacks)

    @property
    def rollout_size(self) -> int:
        """Env steps in one iteration."""
        kind = algorithm_of(self)
        if kind is None or kind.on_policy:
            return self.n_envs * self.n_steps
        period = (self.hyperparameters or {}).get("train_freq", 1)
        return self.n_envs * math.lcm(_OFF_POLICY_STEPS, period)

    def model_arguments(self) -> dict[str, Any]:
        """What the algorithm and its policy are given."""
        kind = stock.describe(str(self.algorithm), self.hyperparameters or {})
        values = {name: vars(self)[name] for name in kind.in_fields}
        return {
            name: value
            for name, value in (values | (self.hyperparameters or {})).items()
            if value is not None and name in kind.names and name not in stock.OURS
        }

    @property
    def warm_iterations(self) -> int:
        """Iterations of imitation."""
        return -(-self.warm_start_timesteps // self.rollout_size) if self.warm_start else 0

    @property
    def iterations(self) -> int:
        """Iterations in all: imitation's, and then PPO's."""
        rollouts = -(-self.total_timesteps // self.rollout_size)  # This rounds up.
        return self.warm_iterations + rollouts

    def unused(self) -> dict[str, list[str]]:
        """The settings that were changed and can have no effect, by the reason."""
        kept = {name: vars(self)[name] for name in ("algo", "tuned", "init", "wrappers")}
        usual = TrainSettings(self.env, rule_fields(self.fixed_power), **kept)
        idle: dict[str, tuple[str, ...]] = {}
        if self.instances is None:
            idle["without instances"] = ("holdout",)
        if self.generator is not None:
            idle["on a generator"] = ("holdout",)
        if self.instances is not None and not self.mix:
            idle["on given instances"] = ("vary",)
        if self.warm_start is None:
            idle["without a warm start"] = _WARM_START
        if self.total_timesteps == 0:
            idle["without steps of PPO"] = _PPO
        if kind := algorithm_of(self):
            own = (*_PPO, "max_grad_norm", "network", "batch_size", "n_steps")
            idle[f"on {self.label}"] = tuple(name for name in own if name not in kind.names)
        unused = {
            why: [name for name in names if getattr(self, name) != getattr(usual, name)]
            for why, names in idle.items()
        }
        if not self.algo and self.network.layers == 0 and self.network.heads != usual.network.heads:
            unused["without layers"] = ["heads"]
        return unused
