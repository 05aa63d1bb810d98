"""A stock Stable-Baselines3 algorithm learning on a run's envs, an iteration at a time."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorWrapper
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from mecgym import InputError

from ..policy.stock import ALGORITHMS, Architecture, StockPolicy, save_stock
from .hyperparameters import NAMES
from .learner import LOGGED, resolve_device, seed_for
from .settings import TrainSettings
from .tasks import Task
from .vec_env import Sb3VecEnv

_LOGGED = {"dqn": ("loss",), "sac": ("actor_loss", "critic_loss", "ent_coef")}
_NOT_FOR_SB3 = (
    *("total_timesteps", "n_envs", "lr_schedule", "reward_scale", "center_rewards"),
    *("net_arch", "activation_fn", "optimizer_kwargs"),
)
_SAMPLES = 32  # Instances from which the mean local cost of a job is estimated.
_MEMORY = 200_000  # Jobs over which the running mean of the cost is taken.
_VARY_EVERY = 10  # Iterations between new scenarios. A per-job episode lasts many iterations.


class StockLearner:
    """The library's own model and policy, with the interface of `Learner`.

    Attributes:
        architecture: What is needed to build its policy again.
        network: All that is learnt: the policy, and SAC's entropy coefficient if it adapts.
    """

    def __init__(self, settings: TrainSettings, tasks: list[Task]) -> None:
        self.settings, self.tasks, self.iteration = settings, tasks, 0
        algorithm, extra = str(settings.algorithm), settings.hyperparameters or {}
        if len(tasks) > settings.n_envs:
            raise InputError(f"n_envs must be at least {len(tasks)}, one for each env of the mix")
        shares = np.array_split(range(settings.n_envs), len(tasks))
        self._envs = []
        for task, share in zip(tasks, shares, strict=True):
            env = task.make_env(len(share))
            env = _CenteredCost(env) if extra.get("center_rewards") else env
            self._envs.append(_ScaledReward(env, extra.get("reward_scale"), task.source))
        self.architecture = _architecture_for(settings, tasks, self._envs)
        self.model = model = self._new_model()
        self.network = torch.nn.ModuleDict({"policy": model.policy})
        self.optimizers = [model.policy.optimizer] if algorithm != "sac" else self._sac_optimizers()
        self._first_rate, self._gradient_steps = model.learning_rate, 0
        # SB3 measures progress within one call of `learn`, and a run makes one for each iteration.
        model.lr_schedule = lambda _: self._learning_rate()
        if algorithm == "dqn":
            schedule, total = model.exploration_schedule, settings.total_timesteps
            model.exploration_schedule = lambda _: schedule(1 - model.num_timesteps / total)
        self._refilled_at = 0

    def continue_from(self, iteration: int) -> None:
        """Seeds follow from the iteration, so a resumed run does not replay its first instances."""
        self.iteration, model = iteration, self.model
        model.num_timesteps = iteration * self.settings.rollout_size
        seed = seed_for(self.settings, iteration, 1)
        set_random_seed(seed % 2**32)
        model.action_space.seed(seed)
        model.env.seed(seed)
        if iteration and hasattr(model, "replay_buffer"):
            self._gradient_steps, model.gradient_steps = model.gradient_steps, 0
            self._refilled_at = model.num_timesteps + model.learning_starts

    def iterate(self) -> dict[str, Any]:
        """Take one iteration's steps and learn from them. Returns what there is to log."""
        model, algorithm = self.model, str(self.settings.algorithm)
        report: dict[str, Any] = {"phase": algorithm, "learning_rate": self._learning_rate()}
        if self._gradient_steps and model.num_timesteps >= self._refilled_at:
            model.gradient_steps = self._gradient_steps
        if self.settings.vary and self.iteration % _VARY_EVERY == 0:
            seed = seed_for(self.settings, self.iteration, 2)
            for task, env in zip(self.tasks, self._envs, strict=True):
                if scenarios := task.varied(env.num_envs, self.settings.vary, seed):
                    env.set_scenarios(scenarios, seed)
        model.learn(self.settings.rollout_size, log_interval=None, reset_num_timesteps=False)
        for key in _LOGGED.get(algorithm, LOGGED):
            value = model.logger.name_to_value.get(f"train/{key}")
            report[key] = None if value is None else float(value)
        self.iteration += 1
        return report

    def policy(self, task: Task) -> StockPolicy:
        """The policy that plays as the model does now."""
        return StockPolicy((self.architecture, self.model.policy))

    def save_agent(self, folder: Path) -> None:
        """Write the files that `solve` and `evaluate` read."""
        save_stock(self.architecture, self.model.policy, folder)

    def _new_model(self) -> Any:
        settings, architecture = self.settings, self.architecture
        values = vars(settings) | (settings.hyperparameters or {})
        names = (name for name in NAMES[architecture.algorithm] if name not in _NOT_FOR_SB3)
        policy_kwargs = architecture.policy_kwargs()
        if "optimizer_kwargs" in values:
            policy_kwargs["optimizer_kwargs"] = values["optimizer_kwargs"]
        try:
            model = ALGORITHMS[architecture.algorithm](
                architecture.policy_name,
                Sb3VecEnv(*self._envs, infos=False),
                policy_kwargs=policy_kwargs,
                seed=seed_for(settings, 0, 0) % 2**32,
                device=resolve_device(settings.device),
                **{name: values[name] for name in names if values.get(name) is not None},
            )
        except (AssertionError, TypeError, ValueError, MemoryError) as error:
            raise InputError(f"{settings.label} refuses its hyperparameters: {error}") from error
        model.set_logger(Logger(None, []))
        return model

    def _sac_optimizers(self) -> list[Any]:
        model = self.model
        optimizers = [model.actor.optimizer, model.critic.optimizer]
        if model.ent_coef_optimizer is None:
            return optimizers
        # The parameter shares the tensor's memory, so restoring one restores the other.
        self.network.register_parameter("log_ent_coef", torch.nn.Parameter(model.log_ent_coef))
        return [*optimizers, model.ent_coef_optimizer]

    def _learning_rate(self) -> float:
        falls = (self.settings.hyperparameters or {}).get("lr_schedule") == "linear"
        return self._first_rate * (1 - falls * self.iteration / self.settings.iterations)


def _architecture_for(settings: TrainSettings, tasks: list[Task], envs: list[Any]) -> Architecture:
    first, extra = envs[0].unwrapped, settings.hyperparameters or {}
    spaces = [(env.single_observation_space, env.single_action_space) for env in envs]
    for task, its in zip(tasks, spaces, strict=True):
        if its != spaces[0]:
            raise InputError(
                f"mix cannot hold {task.name}: a stock policy needs the same observations and "
                f"actions in every env, and those of {tasks[0].name} differ"
            )
    algorithm, sizes = str(settings.algorithm), first.scenario.env_sizes
    if algorithm != "maskable_ppo":  # A per-job env has no rows.
        sizes = {name: size for name, size in sizes.items() if name not in first.scenario.SHOWN}
    shape = extra.get("net_arch"), extra.get("activation_fn")
    return Architecture(algorithm, settings.env, sizes, *shape)


class _CenteredCost(VectorWrapper):
    """Rewards a per-job env with the running mean of the jobs' costs, less this job's cost.

    That differs from the saving by terms that the action does not change, since the number of
    steps is fixed. It has less variance, and the values that a critic must learn stay near 0.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._mean_j, self._jobs = 0.0, 0

    def step(self, actions: Any) -> Any:
        observation, _, terminated, truncated, info = self.env.step(actions)
        self._jobs = min(self._jobs + self.num_envs, _MEMORY)
        self._mean_j += (info["cost_j"] - self._mean_j).sum() / max(self._jobs, self.num_envs)
        return observation, self._mean_j - info["cost_j"], terminated, truncated, info


class _ScaledReward(VectorWrapper):
    """Rewards in units of the mean local cost of a job, times `scale`. None leaves them as is."""

    def __init__(self, env: Any, scale: float | None, source: Any) -> None:
        super().__init__(env)
        self._scale, self._source = scale, source
        examples = source if isinstance(source, list) else map(source.sample, range(_SAMPLES))
        self._usual = self._factor_for(examples, 1.0)
        self._factors, self._next = np.full((2, self.num_envs), self._usual)

    def set_scenarios(self, scenarios: list[Any], seed: int) -> None:
        """Each env takes up its scenario, and that scenario's unit, at its next reset."""
        native: Any = self.unwrapped
        native.set_attr("scenario", scenarios)
        drawn = set(scenarios) - {self._source}
        factors = {one: self._factor_for([one.sample(seed)], self._usual) for one in drawn}
        self._next = np.array([factors.get(one, self._usual) for one in scenarios])

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        chosen = (options or {}).get("reset_mask", slice(None))
        self._factors[chosen] = self._next[chosen]
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> Any:
        observation, rewards, *rest = self.env.step(actions)
        return observation, rewards * self._factors, *rest

    def _factor_for(self, examples: Any, otherwise: float) -> float:
        if self._scale is None:
            return 1.0
        costs_j = np.concatenate([getattr(x, "local_cost_j", x.local_energy_j) for x in examples])
        return self._scale / float(costs_j.mean()) if costs_j.any() else otherwise
