"""What a training run can be told. Importing this file does not load torch."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Literal

from mecgym import InputError, scenario_of
from mecgym.core.checks import positive_number, strict_keywords, unknown_name, whole_number
from mecgym.envs.registry import full_id, spec_of

from ..evaluation.splits import DEFAULT_HOLDOUT
from ..policy.names import parse_spec
from ..policy.network_shape import NetworkShape
from ..policy.problem import problem_of

BY_PROBLEM: Any = None
"""Stands for the default of the env's problem. docs/training.md lists them."""

_WARM_START = ("warm_start_timesteps", "warm_start_epochs", "warm_start_learning_rate")
_PPO = (
    *("reference_reward", "n_epochs", "learning_rate", "gamma", "gae_lambda", "clip_range"),
    *("clip_range_vf", "normalize_advantage", "ent_coef", "vf_coef", "target_kl"),
)


@strict_keywords
@dataclass(frozen=True)
class TrainSettings:
    """One training run. PPO's hyperparameters have Stable-Baselines3's names.

    Those that are None take the default of the env's problem.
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
    """Env steps of PPO, rounded up to whole rollouts."""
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
    """Steps of each env in one rollout."""
    batch_size: int = BY_PROBLEM
    """Minibatch size. It must divide n_envs * n_steps."""
    n_epochs: int = BY_PROBLEM
    """Passes over each rollout."""
    learning_rate: float = BY_PROBLEM
    """PPO's first learning rate; it falls linearly to 0."""
    gamma: float = 1.0
    """Discount factor."""
    gae_lambda: float = BY_PROBLEM
    """Bias against variance in the advantage estimate."""
    clip_range: float = 0.2
    """PPO's clipping of the probability ratio."""
    clip_range_vf: float | None = None
    """Clipping of the value function."""
    normalize_advantage: bool = True
    """Standardise the advantages of each minibatch."""
    ent_coef: float = BY_PROBLEM
    """Weight of the entropy bonus."""
    vf_coef: float = BY_PROBLEM
    """Weight of the value loss."""
    max_grad_norm: float = 0.5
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
        if self.instances is not None:
            object.__setattr__(self, "instances", str(self.instances))
        if self.warm_start not in (None, *problem.teachers):
            kind = f"warm_start of the {problem.spec.name} problem:"
            raise InputError(unknown_name(kind, self.warm_start, problem.teachers))
        object.__setattr__(self, "network", _completed(self.network, problem.train_defaults))
        for name, value in problem.train_defaults.items():
            if getattr(self, name, value) is BY_PROBLEM:
                object.__setattr__(self, name, value)
        for name, why in problem.fixed_settings.items():
            value, only = (vars(self) | vars(self.network))[name], problem.train_defaults[name]
            if value != only:
                raise InputError(f"{name} must be {only} {why}: {value}")
        self._check_numbers()
        if self.rollout_size % self.batch_size:
            raise InputError(
                f"batch_size ({self.batch_size}) must divide n_envs * n_steps "
                f"({self.rollout_size}): a last minibatch of one would turn the weights to NaN"
            )

    def _check_numbers(self) -> None:
        least = {"seed": 0, "total_timesteps": int(self.warm_start is None), "batch_size": 2}
        zero = ("gamma", "gae_lambda", "ent_coef", "vf_coef", "checkpoint_seconds", "vary")
        for spec in dataclasses.fields(self):
            name, value = spec.name, getattr(self, spec.name)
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
            if getattr(self, name) > 1:
                raise InputError(f"{name} must be at most 1, got {getattr(self, name)}")

    @property
    def name(self) -> str:
        """A short name for what is trained on."""
        return self.env.removeprefix("mecgym/") if self.instances is None else "instances"

    @property
    def rollout_size(self) -> int:
        """Env steps in one iteration."""
        return self.n_envs * self.n_steps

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
        usual = TrainSettings(self.env)
        idle = {
            "without instances": ("holdout",) * (self.instances is None),
            "on given instances": ("vary",) * (self.instances is not None and not self.mix),
            "without a warm start": _WARM_START * (self.warm_start is None),
            "without steps of PPO": _PPO * (self.total_timesteps == 0),
        }
        unused = {
            why: [name for name in names if getattr(self, name) != getattr(usual, name)]
            for why, names in idle.items()
        }
        idle_heads = self.network.layers == 0 and self.network.heads != usual.network.heads
        return unused | {"without layers": ["heads"] * idle_heads}

    def envs(self) -> list[tuple[str, dict[str, Any]]]:
        """The id and overrides of each env that is trained on, the main one first."""
        return [(self.env, self.scenario), *map(parse_spec, self.mix)]


def _completed(shape: Any, defaults: Any) -> NetworkShape:
    if not isinstance(shape, NetworkShape):
        raise InputError(f"network must be a NetworkShape, got {type(shape).__name__}")
    given = vars(shape).items()
    return NetworkShape(**{name: defaults[name] if size is None else size for name, size in given})
