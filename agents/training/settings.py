"""What a training run can be told. Importing this file does not load torch."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, Literal

from mecgym import InputError, scenario_of
from mecgym.core.checks import (
    check_keywords,
    positive_number,
    strict_keywords,
    unknown_name,
    whole_number,
)
from mecgym.envs.registry import full_id, spec_of

from ..evaluation.splits import DEFAULT_HOLDOUT
from ..policy.names import parse_spec
from ..policy.network_shape import NetworkShape
from ..policy.problem import problem_of
from . import hyperparameters as stock

BY_PROBLEM: Any = None
"""Stands for the default of the env's problem. docs/training.md lists them."""

_OF_BOTH_PROBLEMS = {"gamma": 1.0, "clip_range": 0.2, "max_grad_norm": 0.5}
_LABELS = {"ppo": "PPO", "maskable_ppo": "MaskablePPO", "dqn": "DQN", "sac": "SAC"}
_OFF_POLICY_STEPS = 32  # Steps of each env between two looks at the clock and at signals.
_FINE_TUNING_RATE = 0.1  # The share of the usual learning rate that a trained agent starts with.
_WARM_START = ("warm_start_timesteps", "warm_start_epochs", "warm_start_learning_rate")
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
    """Scenario fields that override the env's."""
    mix: tuple[str, ...] = ()
    """More envs to train on, each an id with any overrides: Far-v0,radius_m=600."""
    instances: str | None = None
    """A file of instances to train on, in place of the env's generator."""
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
    """PPO's first learning rate; it falls linearly to 0."""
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
    algo: Literal["ppo", "dqn", "sac"] | None = None
    """Train this stock Stable-Baselines3 algorithm, and not mecgym's own agent. On a per-job id the
    default is ppo. On any other id, ppo is MaskablePPO."""
    tuned: bool = True
    """Give the stock algorithm mecgym's hyperparameters, and not the library's defaults."""
    hyperparameters: dict[str, Any] | None = None
    """More of the stock algorithm's hyperparameters by name, such as net_arch or buffer_size."""
    init: str | None = None
    """Start from this agent: ppo for the shipped one, or a run folder. The run keeps it unless
    training clearly improves on it."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "env", full_id(self.env))
        if isinstance(self.mix, str):
            raise InputError(f"mix must be a list of envs, got the text {self.mix!r}")
        object.__setattr__(self, "mix", tuple(self.mix))
        problem = problem_of(self.env)
        for env_id, fields in self.envs():
            scenario_of(env_id, **fields)
            if spec_of(env_id) is not problem.spec:
                raise InputError(
                    f"mix cannot hold {env_id}: one agent learns one problem, and {self.env} is "
                    f"of the {problem.spec.name} problem"
                )
        for name in ("instances", "init"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, str(getattr(self, name)))
        if self.algo is None and not stock.has_masks_only(self.env):
            object.__setattr__(self, "algo", "ppo")
        if self.algo is None:
            self._complete_own()
        else:
            self._complete_stock()
        self._check_numbers()
        if self.algo in (None, "ppo") and self.rollout_size % self.batch_size:
            raise InputError(
                f"batch_size ({self.batch_size}) must divide n_envs * n_steps "
                f"({self.rollout_size}): a last minibatch of one would turn the weights to NaN"
            )

    def _complete_own(self) -> None:
        problem = problem_of(self.env)
        if self.hyperparameters or not self.tuned:
            raise InputError("tuned and hyperparameters are for a stock algorithm: give algo too")
        if per_job := [name for name, _ in self.envs() if not stock.has_masks_only(name)]:
            raise InputError(f"mix cannot hold {per_job[0]}: only a stock algorithm plays per job")
        if self.warm_start not in (None, *problem.teachers):
            kind = f"warm_start of the {problem.spec.name} problem:"
            raise InputError(unknown_name(kind, self.warm_start, problem.teachers))
        defaults = {**_OF_BOTH_PROBLEMS, **problem.train_defaults}
        if self.init is not None:
            defaults["learning_rate"] *= _FINE_TUNING_RATE
        # A stored run has its whole shape, and so opens also when its `init` has gone.
        if self.init is not None and None in getattr(self.network, "__dict__", {}).values():
            from .initial_agent import own_network, source_of  # This loads torch.

            defaults |= vars(own_network(source_of(self.init, self.env), self.env).shape)
        object.__setattr__(self, "network", _completed(self.network, defaults))
        for name, value in defaults.items():
            if getattr(self, name, value) is BY_PROBLEM:
                object.__setattr__(self, name, value)
        for name, why in problem.fixed_settings.items():
            value, only = (vars(self) | vars(self.network))[name], problem.train_defaults[name]
            if value != only:
                raise InputError(f"{name} must be {only} {why}: {value}")

    def _complete_stock(self) -> None:
        """A hyperparameter that has a field goes there, and the others into `hyperparameters`."""
        algorithm, given = str(self.algorithm), self.hyperparameters or {}
        if self.warm_start is not None:
            raise InputError(f"warm_start is for mecgym's own agent, and not for {self.label}")
        if not isinstance(given, dict):
            raise InputError(f"hyperparameters must be a dict, got {type(given).__name__}")
        check_keywords(f"hyperparameter of {algorithm}", given, stock.NAMES[algorithm])
        unset = {spec.name: spec.default for spec in dataclasses.fields(self)}
        values = dict(given)
        if not isinstance(self.hyperparameters, stock.Complete):
            values = stock.defaults_for(algorithm, self.env, self.tuned) | values
        for name in values.keys() & unset.keys():
            value = values.pop(name)
            if getattr(self, name) is unset[name]:
                object.__setattr__(self, name, value)
            elif name in given:
                raise InputError(f"{name} is given twice: by itself, and in hyperparameters")
        kept = stock.Complete({name: value for name, value in values.items() if value is not None})
        stock.check_values(kept)
        object.__setattr__(self, "hyperparameters", kept)
        _completed(self.network, problem_of(self.env).train_defaults)
        for name in ("total_timesteps", "n_envs", "n_steps"):
            whole_number(name, getattr(self, name))
        if self.validations is BY_PROBLEM:
            usual = problem_of(self.env).train_defaults["validations"]
            object.__setattr__(self, "validations", usual)

    def _check_numbers(self) -> None:
        least = {"seed": 0, "total_timesteps": int(self.warm_start is None), "batch_size": 2}
        zero = ("gamma", "gae_lambda", "ent_coef", "vf_coef", "checkpoint_seconds", "vary")
        for spec in dataclasses.fields(self):
            name, value = spec.name, getattr(self, spec.name)
            adapts = (self.algo, name, value) == ("sac", "ent_coef", "auto")
            if adapts or (value is None and spec.default is None):  # The library decides.
                continue
            if spec.type is int:
                value = whole_number(name, value, least.get(name, 1))
            elif spec.type is float or (spec.type == float | None and value is not None):
                value = positive_number(name, value, zero=name in zero)
            object.__setattr__(self, name, value)
        for name in (
            "gamma",
            "gae_lambda",
            "holdout",
            "vary",
            "learning_rate",
            "warm_start_learning_rate",
        ):
            if (getattr(self, name) or 0) > 1:
                raise InputError(f"{name} must be at most 1, got {getattr(self, name)}")

    @property
    def name(self) -> str:
        """A short name for what is trained on."""
        name = self.env.removeprefix("mecgym/") if self.instances is None else "instances"
        return f"{name}-{self.algo}" if self.algo else name

    @property
    def algorithm(self) -> str | None:
        """The stock algorithm's section in the file of hyperparameters."""
        return None if self.algo is None else stock.algorithm_for(self.algo, self.env)

    @property
    def label(self) -> str:
        """What a table calls the agent."""
        if self.algorithm is None:
            return "ppo"
        return f"{'stock' if self.tuned else 'untuned stock'} {_LABELS[self.algorithm]}"

    @property
    def rollout_size(self) -> int:
        """Env steps in one iteration."""
        if self.algo in (None, "ppo"):
            return self.n_envs * self.n_steps
        period = (self.hyperparameters or {}).get("train_freq", 1)
        return self.n_envs * math.lcm(_OFF_POLICY_STEPS, period)

    @property
    def warm_iterations(self) -> int:
        """Iterations of imitation."""
        return -(-self.warm_start_timesteps // self.rollout_size) if self.warm_start else 0

    @property
    def iterations(self) -> int:
        """Iterations in all: imitation's, and then PPO's."""
        return self.warm_iterations - (-self.total_timesteps // self.rollout_size)

    def unused(self) -> dict[str, list[str]]:
        """The settings that were changed and can have no effect, by the reason."""
        usual = TrainSettings(self.env, algo=self.algo, tuned=self.tuned, init=self.init)
        idle = {
            "without instances": ("holdout",) * (self.instances is None),
            "on given instances": ("vary",) * (self.instances is not None and not self.mix),
            "without a warm start": _WARM_START * (self.warm_start is None),
            "without steps of PPO": _PPO * (self.total_timesteps == 0),
        }
        if self.algorithm is not None:
            own = (*_PPO, "max_grad_norm", "network")
            idle[f"on {self.label}"] = tuple(x for x in own if x not in stock.NAMES[self.algorithm])
        unused = {
            why: [name for name in names if getattr(self, name) != getattr(usual, name)]
            for why, names in idle.items()
        }
        idle_heads = (
            not self.algo and self.network.layers == 0 and self.network.heads != usual.network.heads
        )
        return unused | {"without layers": ["heads"] * idle_heads}

    def envs(self) -> list[tuple[str, dict[str, Any]]]:
        """The id and overrides of each env that is trained on, the main one first."""
        return [(self.env, self.scenario), *map(parse_spec, self.mix)]


def _completed(shape: Any, defaults: Any) -> NetworkShape:
    if not isinstance(shape, NetworkShape):
        raise InputError(f"network must be a NetworkShape, got {type(shape).__name__}")
    given = vars(shape).items()
    return NetworkShape(**{name: defaults[name] if size is None else size for name, size in given})
