"""What a training run can be told. Importing this file does not load torch."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from mecgym import InputError, scenario_of
from mecgym.core.checks import (
    check_keywords,
    positive_number,
    strict_keywords,
    truth_value,
    unknown_name,
    whole_number,
)
from mecgym.envs.registry import full_id, spec_of

from ..evaluation.objective import objective_of
from ..evaluation.splits import DEFAULT_HOLDOUT
from ..policy.base import rule_fields
from ..policy.imports import name_of, names_a_function, names_users_code, plain_data, short_name
from ..policy.names import parse_spec
from ..policy.network_shape import NetworkShape
from ..policy.problem import problem_of
from ..policy.wrapped_envs import find_wrapper
from . import hyperparameters as stock

BY_PROBLEM: Any = None
"""Stands for the default of the env's problem. hyperparameters.toml has them."""

VALIDATIONS = 10
_HYPERPARAMETERS = (  # Those that have a field of their own.
    *("total_timesteps", "n_envs", "n_steps", "batch_size", "learning_rate", "gamma"),
    *stock.PPO,
)
_OFF_POLICY_STEPS = 32  # Steps of each env between two checks of the clock and of signals.
_FINE_TUNING_RATE = 0.1  # The share of the usual learning rate that a trained agent starts with.
_WARM_START = ("warm_start_timesteps", "warm_start_epochs", "warm_start_learning_rate")
_AT_MOST_ONE = (
    *("gamma", "gae_lambda", "holdout", "vary"),
    *("learning_rate", "warm_start_learning_rate"),
)
_PPO = (
    *("reference_reward", "n_epochs", "learning_rate", "gamma", "gae_lambda", "clip_range"),
    *("clip_range_vf", "normalize_advantage", "ent_coef", "vf_coef", "target_kl"),
)


@strict_keywords
@dataclass(frozen=True)
class TrainSettings:
    """One training run. PPO's hyperparameters have Stable-Baselines3's names.

    Those that are None take the default of the env's problem, or with `algo` that algorithm's.
    """

    env: str = "mecgym/Paper-v0"
    """The env to train on and to score on."""
    scenario: dict[str, Any] = field(default_factory=dict)
    """Scenario fields that override the env's. Of these, fixed_power holds for the mix too."""
    mix: tuple[str, ...] = ()
    """More envs to train on, each an id with any overrides: Far-v0,radius_m=600."""
    instances: str | Callable[..., Any] | None = None
    """Train on these in place of the env's own: a file, or a generator, which is a function from a
    NumPy generator to an instance, or module:function."""
    holdout: float = DEFAULT_HOLDOUT
    """Share of those instances that is held out: half to validate on, and half to test on."""
    seed: int = 0
    """The same seed and settings give the same weights on one machine."""
    total_timesteps: int = BY_PROBLEM
    """Env steps of training, rounded up to whole rollouts."""
    reference_reward: bool = True
    """Subtract a baseline's saving from the return: greedy's, or online a paired episode's."""
    warm_start: Literal["optimal", "lookahead"] | None = None
    """Imitate this reference policy before PPO starts. Snapshot only."""
    warm_start_timesteps: int = 204_800
    """Env steps of imitation, on top of the total timesteps."""
    warm_start_epochs: int = 4
    """How often the warm start learns from each labelled state, on average."""
    warm_start_learning_rate: float = 2e-3
    """Imitation's first learning rate; it falls linearly to 0."""
    n_envs: int = BY_PROBLEM
    """Episodes played side by side."""
    n_steps: int = BY_PROBLEM
    """Steps of each env in one rollout. For dqn and sac, the steps of an n-step return."""
    batch_size: int = BY_PROBLEM
    """Minibatch size. It must divide n_envs * n_steps."""
    n_epochs: int = BY_PROBLEM
    """Passes over each rollout."""
    learning_rate: float = BY_PROBLEM
    """The first learning rate; it falls linearly to 0."""
    gamma: float = BY_PROBLEM
    """Discount factor."""
    gae_lambda: float = BY_PROBLEM
    """Bias against variance in the advantage estimate."""
    clip_range: float = BY_PROBLEM
    """PPO's clipping of the probability ratio."""
    clip_range_vf: float | None = None
    """Clipping of the value function."""
    normalize_advantage: bool = True
    """Standardise the advantages of each minibatch."""
    ent_coef: float = BY_PROBLEM
    """Weight of the entropy bonus."""
    vf_coef: float = BY_PROBLEM
    """Weight of the value loss."""
    max_grad_norm: float = BY_PROBLEM
    """Gradient clipping."""
    target_kl: float | None = None
    """End an update early once the policy has moved this far."""
    network: NetworkShape = field(default_factory=NetworkShape)
    device: str = "auto"
    """Where torch runs: auto, cpu, cuda, cuda:1 and so on."""
    threads: int = 1
    """Torch's CPU threads. The network is too small to gain much from more."""
    validation_instances: int = 1000
    """Validation instances of a 10 x 4 env. A larger env gets fewer, and at least 32."""
    validations: int = BY_PROBLEM
    """How many times the run is validated and logged."""
    checkpoint_seconds: float = 30.0
    """Time between checkpoints."""
    tensorboard: bool = False
    """Log for TensorBoard too, in the run folder. Needs the tensorboard extra."""
    vary: float = 0.0
    """Share of the episodes that come from a scenario drawn anew, of the same size."""
    algo: str | type | None = None
    """Train this algorithm, and not mecgym's own agent: ppo, dqn, sac, a2c, td3, ddpg, or any of
    Stable-Baselines3's kind as module:Class. On a ranked or per-job id the default is ppo. On any
    other id, ppo is MaskablePPO."""
    tuned: bool = True
    """Give the stock algorithm mecgym's hyperparameters, and not the library's defaults."""
    hyperparameters: dict[str, Any] | None = None
    """Any other arguments of the algorithm or of its policy, such as net_arch or policy."""
    init: str | None = None
    """Start from this agent: ppo for the shipped one, or a run folder. The run keeps it unless
    training clearly improves on it."""
    wrappers: tuple[str | Callable[..., Any], ...] = ()
    """Gymnasium wrappers of a single env, innermost first, as classes or module:Class,option=value.
    They apply in training, in validation and whenever the run is scored."""
    objective: str | Callable[..., float] | None = None
    """Validate and score by this cost of an instance and its answer: a function, or
    module:function. The rewards stay those of the env and its wrappers."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "env", full_id(self.env))
        if isinstance(self.mix, str):
            raise InputError(f"mix must be a list of envs, got the text {self.mix!r}")
        object.__setattr__(self, "mix", tuple(self.mix))
        problem = problem_of(self.env)
        for env_id, fields in self.envs():
            if spec_of(env_id) is not problem.spec:
                raise InputError(
                    f"mix cannot hold {env_id}: one agent learns one problem, and {self.env} is "
                    f"of the {problem.spec.name} problem"
                )
            if scenario_of(env_id, **fields).fixed_power != self.fixed_power:
                raise InputError(
                    f"mix cannot change fixed_power for {env_id}: one agent plays by one power "
                    f"rule, and this run has fixed_power={self.fixed_power}"
                )
        self._store_names()
        if not isinstance(self.network, NetworkShape):
            raise InputError(f"network must be a NetworkShape, got {type(self.network).__name__}")
        if self.validations is BY_PROBLEM:
            object.__setattr__(self, "validations", VALIDATIONS)
        if self.algo is None and (self.wrappers or not stock.has_masks_only(self.env)):
            object.__setattr__(self, "algo", "ppo")
        if self.algo is None:
            self._complete_own()
        else:
            self._complete_stock()
        self._check_numbers()
        if self._uses_minibatches_of_rollouts() and self.rollout_size % self.batch_size:
            raise InputError(
                f"batch_size ({self.batch_size}) must divide n_envs * n_steps "
                f"({self.rollout_size}): a last minibatch of one would turn the weights to NaN"
            )

    def _store_names(self) -> None:
        """Put names in the place of classes and functions, and check what each leads to."""
        for name in ("instances", "init", "algo", "objective"):
            value = getattr(self, name)
            if value is not None:
                object.__setattr__(self, name, name_of(value) if callable(value) else str(value))
        if not isinstance(self.wrappers, list | tuple):
            raise InputError(f"wrappers must be a list, got {self.wrappers!r}")
        if not all(isinstance(one, str) or callable(one) for one in self.wrappers):
            raise InputError("wrappers must be classes, functools.partial of such, or their names")
        object.__setattr__(self, "wrappers", tuple(map(name_of, self.wrappers)))
        for wrapper in self.wrappers:
            find_wrapper(str(wrapper))
        objective_of(self.objective)

    def _uses_minibatches_of_rollouts(self) -> bool:
        return self.algo is None or (self._kind.on_policy and "batch_size" in self._kind.names)

    @property
    def _kind(self) -> stock.Algorithm:
        return stock.describe(str(self.algorithm), self.hyperparameters or {})

    def _complete_own(self) -> None:
        problem = problem_of(self.env).under(self.fixed_power)
        if self.hyperparameters or not self.tuned:
            raise InputError("tuned and hyperparameters are for a stock algorithm: give algo too")
        if variants := [name for name, _ in self.envs() if not stock.has_masks_only(name)]:
            raise InputError(f"mix cannot hold {variants[0]}: only a stock algorithm plays it")
        if self.warm_start not in (None, *problem.teachers):
            rule = " with fixed_power" if self.fixed_power else ""
            kind = f"warm_start of the {problem.spec.name} problem{rule}:"
            raise InputError(unknown_name(kind, self.warm_start, problem.teachers))
        usual = stock.own_defaults(self.env, self.fixed_power)
        defaults = dict(usual)
        if self.init is not None:
            defaults["learning_rate"] *= _FINE_TUNING_RATE
        # A stored run has its whole shape, and so opens also when its `init` has gone.
        if self.init is not None and None in getattr(self.network, "__dict__", {}).values():
            from .initial_agent import own_network  # This loads torch.

            defaults |= vars(own_network(self.initial_agent(), self.env).shape)
        object.__setattr__(self, "network", _completed(self.network, defaults))
        for name, value in defaults.items():
            if getattr(self, name, value) is BY_PROBLEM:
                object.__setattr__(self, name, value)
        for name, why in problem.fixed_settings.items():
            value = (vars(self) | vars(self.network))[name]
            only = usual[name]
            if value != only:
                raise InputError(f"{name} must be {only} {why}: {value}")

    def _complete_stock(self) -> None:
        """A hyperparameter that has a field goes there, and the others into `hyperparameters`."""
        given = self.hyperparameters or {}
        if not isinstance(given, dict):
            raise InputError(f"hyperparameters must be a dict, got {type(given).__name__}")
        complete = isinstance(self.hyperparameters, stock.Complete)
        given = plain_data(given, "hyperparameters")
        if isinstance(given.get("policy_kwargs"), dict):
            given |= given.pop("policy_kwargs")
        kind = stock.describe(str(self.algorithm), given)
        if not self.wrappers:  # Those may change the actions, so only the algorithm can tell.
            stock.check_suits(str(self.algo), self.env)
        if self.warm_start is not None:
            raise InputError(f"warm_start is for mecgym's own agent, and not for {self.label}")
        check_keywords(f"hyperparameter of {self.algorithm}", given, dict.fromkeys(kind.names))
        unset = {spec.name: spec.default for spec in dataclasses.fields(self)}
        values = given
        if not complete:
            values = stock.defaults_for(kind, self.env, self.tuned, self.fixed_power) | given
        for name in self._own_fields(kind):
            if name in values and getattr(self, name) is unset[name]:
                object.__setattr__(self, name, values[name])
            elif name in given:
                raise InputError(f"{name} is given twice: by itself, and in hyperparameters")
        kept = stock.Complete(
            (name, value)
            for name, value in values.items()
            if value is not None and name not in self._own_fields(kind)
        )
        stock.check_values(kept, kind)
        object.__setattr__(self, "hyperparameters", kept)
        for name in ("total_timesteps", "n_envs", "n_steps"):
            whole_number(name, getattr(self, name))

    @staticmethod
    def _own_fields(kind: stock.Algorithm) -> list[str]:
        """The hyperparameters of this algorithm that are kept in fields of their own.

        A2C's `normalize_advantage` is not among them, because its default is false and the field's
        is true.
        """
        skipped = "normalize_advantage" if kind.section == "a2c" else None
        return [name for name in _HYPERPARAMETERS if name != skipped]

    def _check_numbers(self) -> None:
        least = {"seed": 0, "batch_size": 2}
        if self.warm_start is not None:  # A run may consist of imitation alone.
            least["total_timesteps"] = 0
        zero = ("gamma", "gae_lambda", "ent_coef", "vf_coef", "checkpoint_seconds", "vary")
        for spec in dataclasses.fields(self):
            name = spec.name
            value = getattr(self, name)
            adapts = name == "ent_coef" and str(value).startswith("auto") and self._adapts()
            if adapts or (value is None and spec.default is None):  # The library decides.
                continue
            if spec.type is bool:
                value = truth_value(name, value)
            elif spec.type is int:
                value = whole_number(name, value, least.get(name, 1))
            elif spec.type is float or (spec.type == float | None and value is not None):
                value = positive_number(name, value, zero=name in zero)
            object.__setattr__(self, name, value)
        for name in _AT_MOST_ONE:
            if (getattr(self, name) or 0) > 1:
                raise InputError(f"{name} must be at most 1, got {getattr(self, name)}")

    def _adapts(self) -> bool:
        """Whether `ent_coef` may be "auto", with which an algorithm such as SAC learns it."""
        return self.algo is not None and not self._kind.on_policy

    @property
    def fixed_power(self) -> bool:
        """Whether the run has the paper's power rule, which `scenario` gives to all its envs."""
        return bool(self.scenario.get("fixed_power"))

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
        if names_users_code([self.algorithm, self.hyperparameters, self.wrappers]):
            return name
        return f"{'stock' if self.tuned else 'untuned stock'} {name}"

    @property
    def rollout_size(self) -> int:
        """Env steps in one iteration."""
        if self.algo is None or self._kind.on_policy:
            return self.n_envs * self.n_steps
        period = (self.hyperparameters or {}).get("train_freq", 1)
        return self.n_envs * math.lcm(_OFF_POLICY_STEPS, period)

    def model_arguments(self) -> dict[str, Any]:
        """What the algorithm and its policy are given."""
        kind = self._kind
        values = {name: getattr(self, name) for name in self._own_fields(kind)}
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
        kept = {name: getattr(self, name) for name in ("algo", "tuned", "init", "wrappers")}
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
        if self.algorithm is not None:
            own = (*_PPO, "max_grad_norm", "network", "batch_size", "n_steps")
            idle[f"on {self.label}"] = tuple(name for name in own if name not in self._kind.names)
        unused = {
            why: [name for name in names if getattr(self, name) != getattr(usual, name)]
            for why, names in idle.items()
        }
        if not self.algo and self.network.layers == 0 and self.network.heads != usual.network.heads:
            unused["without layers"] = ["heads"]
        return unused

    def envs(self) -> list[tuple[str, dict[str, Any]]]:
        """The id and overrides of each env that is trained on, the main one first."""
        rule = rule_fields(self.fixed_power)
        mix = [(env_id, rule | fields) for env_id, fields in map(parse_spec, self.mix)]
        return [(self.env, self.scenario), *mix]


def _completed(shape: NetworkShape, defaults: Mapping[str, Any]) -> NetworkShape:
    """The shape, with the default in place of each size that was left out."""
    given = vars(shape).items()
    return NetworkShape(**{name: defaults[name] if size is None else size for name, size in given})
