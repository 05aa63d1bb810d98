"""What a training run can be told. `resolving` checks it, and fills in what was left out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from mecgym.envs.source import Instances

from ..policy.base import rule_fields
from ..policy.names import parse_spec
from ..policy.network_shape import NetworkShape
from ..policy.objective import ObjectiveFunction
from ..policy.splits import DEFAULT_HOLDOUT

BY_PROBLEM: Any = None
"""Stands for the default of the env's problem. hyperparameters.toml has them."""


@dataclass(frozen=True)
class RequestedSettings:
    """The fields of `TrainSettings` and the flags of `mecgym train`, as the user gives them."""

    env: str = BY_PROBLEM
    """The env to train on and to score on: by default Paper-v0, or the first id of the problem of
    `instances`."""
    scenario: dict[str, Any] = field(default_factory=dict)
    """Scenario fields that override the env's. Of these, fixed_power holds for the mix too."""
    mix: tuple[str, ...] = ()
    """More envs to train on, each an id with any overrides: Far-v0,radius_m=600."""
    instances: str | Instances | None = None
    """Train on these in place of the env's own: a file, a list, or a generator, which is a function
    from a NumPy generator to an instance, or module:function."""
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
    """Where torch runs: auto, cpu, cuda, cuda:1 and so on. auto is the CPU, but takes CUDA for a
    network of your own."""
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
    objective: str | ObjectiveFunction | None = None
    """Validate and score by this cost of an instance and its answer: a function, or
    module:function. The rewards stay those of the env and its wrappers."""
    callbacks: tuple[Any, ...] = ()
    """Stable-Baselines3 callbacks, as classes, instances or module:Class,option=value. One that
    returns False ends the run. Their `locals` hold the latest score as "validation", and its step
    as "validated_at"."""

    @property
    def fixed_power(self) -> bool:
        """Whether the run has the paper's power rule, which `scenario` gives to all its envs."""
        return bool(self.scenario.get("fixed_power"))

    def envs(self) -> list[tuple[str, dict[str, Any]]]:
        """The id and overrides of each env that is trained on, the main one first."""
        rule = rule_fields(self.fixed_power)
        mix = [(env_id, rule | fields) for env_id, fields in map(parse_spec, self.mix)]
        return [(self.env, self.scenario), *mix]
