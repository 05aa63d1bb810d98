"""Training an algorithm of Stable-Baselines3's kind on a run's envs, an iteration at a time."""

import operator
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import VectorWrapper
from numpy.typing import ArrayLike
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from mecgym import InputError
from mecgym.envs.registry import kind_of, variants_of
from mecgym.envs.spec import AnyInstance, EnvKind
from mecgym.envs.vector import Step

from ..evaluation.table import FlatRecord
from ..policy.algorithms import new_model
from ..policy.base import Context
from ..policy.imports import names_users_code
from ..policy.stock import Architecture, StockPolicy, save_stock
from ..policy.wrapped_envs import find_wrapper
from .base_learner import LOGGED, BaseLearner, resolve_device
from .hyperparameters import NAMES
from .settings import TrainSettings
from .tasks import Task
from .vec_env import AnyVectorEnv, ResetOptions, Sb3VecEnv, VectorReset

_LOGGED = {"dqn": ("loss",), "sac": ("actor_loss", "critic_loss", "ent_coef")}
_NEVER = 10**18  # A logging interval so long that the library never empties its log.
_SAMPLES = 32  # Instances from which the mean local cost of a job is estimated.
_MEMORY = 200_000  # Jobs over which the running mean of the reward is taken.
_VARY_EVERY = 10  # Iterations between new scenarios. A per-job episode lasts many iterations.


class StockLearner(BaseLearner):
    """The library's or the user's model and policy.

    Attributes:
        architecture: What is needed to build its policy again.
        network: All that is learnt: the policy, and such things as SAC's entropy coefficient.
    """

    def __init__(self, settings: TrainSettings, tasks: list[Task]) -> None:
        super().__init__(settings, tasks)
        if len(tasks) > settings.n_envs:
            raise InputError(f"n_envs must be at least {len(tasks)}, one for each env of the mix")
        # A user's algorithm may read the infos. The libraries' own do not, and run faster without.
        self._infos = names_users_code(settings.algorithm)
        shares = np.array_split(range(settings.n_envs), len(tasks))
        self._recorders = [
            _EpisodeReturns(self._new_env(task, len(share)))
            for task, share in zip(tasks, shares, strict=True)
        ]
        self._envs = [
            self._with_rewards(*pair) for pair in zip(tasks, self._recorders, strict=True)
        ]
        self.architecture = _architecture_for(settings, tasks, self._envs)
        model = self._new_model()
        self.model = model
        self.network, self.optimizers = _learnt_parts(model)
        self._first_rate = model.learning_rate
        self._gradient_steps = 0
        self._refilled_at = 0
        # SB3 measures progress within one call of `learn`, and a run makes one for each iteration.
        model.lr_schedule = lambda _: self.learning_rate()
        update_progress = model._update_current_progress_remaining
        total = settings.total_timesteps
        model._update_current_progress_remaining = lambda steps, _: update_progress(steps, total)

    def continue_from(self, iteration: int) -> None:
        self.iteration = iteration
        model = self.model
        model.num_timesteps = iteration * self.settings.rollout_size
        seed = self._seed(1)
        set_random_seed(seed % 2**32)
        model.action_space.seed(seed)
        model.env.seed(seed)
        if iteration and hasattr(model, "replay_buffer"):
            # A checkpoint has no replay buffer, so updates pause until that has filled again.
            self._gradient_steps = model.gradient_steps
            model.gradient_steps = 0
            self._refilled_at = model.num_timesteps + model.learning_starts
        if hasattr(model.policy, "parameters_to_vector") and hasattr(model, "n_delta"):
            # ARS searches around a copy of the policy's weights.
            model.weights = torch.as_tensor(model.policy.parameters_to_vector()).to(model.device)

    def iterate(self) -> FlatRecord:
        model = self.model
        algorithm = str(self.settings.algorithm)
        report: FlatRecord = {"phase": algorithm, "learning_rate": self.learning_rate()}
        if self._gradient_steps and model.num_timesteps >= self._refilled_at:
            model.gradient_steps = self._gradient_steps
        if self.settings.vary and self.iteration % _VARY_EVERY == 0:
            seed = self._seed(2)
            for task, env in zip(self.tasks, self._envs, strict=True):
                if scenarios := task.varied(env.num_envs, self.settings.vary, seed):
                    env.set_scenarios(scenarios, seed)
        # An algorithm that plays whole episodes, as ARS does, can be ahead.
        steps = (self.iteration + 1) * self.settings.rollout_size - model.num_timesteps
        if steps > 0:
            model.learn(steps, log_interval=_NEVER, reset_num_timesteps=False)
        logged = model.logger.name_to_value
        own = [key.removeprefix("train/") for key in logged if key.startswith("train/")]
        for key in _LOGGED.get(algorithm, LOGGED) if algorithm in NAMES else own:
            value = logged.get(f"train/{key}")
            report.setdefault(key, None if isinstance(value, str | None) else float(value))
        self.iteration += 1
        return report

    def take_returns(self) -> list[float]:
        returns = self._recorders[0].returns
        for recorder in self._recorders:
            recorder.returns = []
        return returns

    def policy(self, task: Task) -> StockPolicy:
        policy = StockPolicy((self.architecture, self.model))
        policy.scenario = task.workload.scenario
        return policy

    def save_agent(self, folder: Path) -> None:
        save_stock(self.architecture, self.model.policy, folder)

    def try_one_step(self) -> None:
        """Refuse a model and an env that do not fit, before a run is made of them."""
        envs = self.model.env
        settings = self.settings
        if settings.wrappers:  # Scoring will give it instances in this way.
            example = self.tasks[0].validation.instances[0]
            self._new_env(self.tasks[0], 1).reset(options={"instance": [example]})
        observation = envs.reset()
        masks = {}
        if self.architecture.masks:
            masks["action_masks"] = np.array(envs.env_method("action_masks"))
            if masks["action_masks"].shape[1] != gym.spaces.flatdim(envs.action_space):
                raise InputError(
                    f"{settings.label} needs masks, so a wrapper that changes the actions needs "
                    "its own action_masks(); or give algo stable_baselines3:PPO, which has none"
                )
        try:
            actions, _ = self.model.policy.predict(observation, deterministic=True, **masks)
        except (AssertionError, IndexError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"the policy of {settings.label} cannot read the env's observations ({error}); "
                "gymnasium.wrappers:FlattenObservation makes one array of any observation"
            ) from error
        envs.step(actions)

    def _new_env(self, task: Task, num_envs: int) -> AnyVectorEnv:
        wrappers = [find_wrapper(str(name)) for name in self.settings.wrappers]
        return task.make_env(num_envs, wrappers, self._infos)

    def _with_rewards(self, task: Task, env: AnyVectorEnv) -> "_ScaledReward":
        extra = self.settings.hyperparameters or {}
        if extra.get("center_rewards"):
            if kind_of(task.workload.env_id) is not EnvKind.PER_JOB:
                raise InputError("center_rewards needs a per-job id, whose steps no action changes")
            env = _CenteredReward(env, by_cost=not self.settings.wrappers)
        return _ScaledReward(env, extra.get("reward_scale"), task.context)

    def _new_model(self) -> Any:
        settings = self.settings
        needs_masks = kind_of(settings.env) is EnvKind.NATIVE and not settings.wrappers
        if needs_masks and not self.architecture.masks:
            raise InputError(
                f"{settings.label} cannot mask actions, which {settings.env} needs: train it on "
                f"{variants_of(settings.env)[1]}"
            )
        try:
            model = new_model(
                str(settings.algorithm),
                Sb3VecEnv(*self._envs, infos=self._infos),
                settings.model_arguments(),
                seed=self._seed(0) % 2**32,
                device=resolve_device(settings.device),
            )
        except (AssertionError, TypeError, ValueError, MemoryError, NotImplementedError) as error:
            raise InputError(
                f"{settings.label} refuses this env or its hyperparameters: {error}"
            ) from error
        model.set_logger(Logger(None, []))
        return model

    def learning_rate(self) -> float:
        if (self.settings.hyperparameters or {}).get("lr_schedule") != "linear":
            return self._first_rate
        return self._first_rate * (1 - self.iteration / self.settings.iterations)


def _learnt_parts(model: BaseAlgorithm) -> tuple[torch.nn.Module, list[torch.optim.Optimizer]]:
    """The modules and the optimizers that the algorithm itself would save."""
    network = torch.nn.ModuleDict()
    optimizers = []
    with_state, tensors = model._get_torch_save_params()
    for name in with_state:
        part = operator.attrgetter(name)(model)
        if isinstance(part, torch.optim.Optimizer):
            optimizers.append(part)
        else:
            network[name.replace(".", "_")] = part
    for name in tensors:
        if name != "ent_coef_tensor":  # That one is a constant.
            # The parameter shares the tensor's memory, so restoring one restores the other.
            shared = torch.nn.Parameter(operator.attrgetter(name)(model), requires_grad=False)
            network.register_parameter(name.replace(".", "_"), shared)
    return network, optimizers


def _architecture_for(
    settings: TrainSettings, tasks: list[Task], envs: Sequence[AnyVectorEnv]
) -> Architecture:
    spaces = [(env.single_observation_space, env.single_action_space) for env in envs]
    for task, its in zip(tasks, spaces, strict=True):
        if its != spaces[0]:
            raise InputError(
                f"mix cannot hold {task.name}: a stock policy needs the same observations and "
                f"actions in every env, and those of {tasks[0].name} differ"
            )
    native: Any = envs[0].unwrapped
    scenario = native.get_attr("scenario")[0]
    sizes = scenario.env_sizes
    if kind_of(settings.env) is not EnvKind.NATIVE:  # A per-job env has no rows.
        sizes = {name: size for name, size in sizes.items() if name not in scenario.SHOWN}
    algorithm = str(settings.algorithm)
    arguments = settings.model_arguments()
    net_arch = arguments.pop("net_arch", None)
    activation_fn = arguments.pop("activation_fn", None)
    unusual = {name: arguments[name] for name in arguments if name not in NAMES.get(algorithm, ())}
    wrappers = list(map(str, settings.wrappers))
    return Architecture(
        algorithm,
        settings.env,
        sizes,
        net_arch,
        activation_fn,
        unusual,
        wrappers,
        settings.fixed_power,
    )


class _EpisodeReturns(VectorWrapper):
    """Keeps the return of each episode that ends, before its rewards are scaled."""

    def __init__(self, env: AnyVectorEnv) -> None:
        super().__init__(env)
        self.returns: list[float] = []
        self._so_far = np.zeros(self.num_envs)

    def reset(self, *, seed: Any = None, options: ResetOptions | None = None) -> VectorReset:
        self._so_far[(options or {}).get("reset_mask", slice(None))] = 0.0
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: ArrayLike) -> Step:
        result = self.env.step(actions)
        _, rewards, terminated, truncated, _ = result
        self._so_far += rewards
        self.returns += self._so_far[terminated | truncated].tolist()
        return result


class _CenteredReward(VectorWrapper):
    """Subtracts the running mean from the rewards of a per-job env.

    Since the number of steps is fixed, the best policy stays the same, and the values that a critic
    must learn stay near 0. With `by_cost`, the reward is first replaced by minus the job's cost.
    That differs from the saving by a term that no action changes, and has less variance.
    """

    def __init__(self, env: AnyVectorEnv, by_cost: bool) -> None:
        super().__init__(env)
        self._by_cost = by_cost
        self._mean = 0.0
        self._jobs = 0

    def step(self, actions: ArrayLike) -> Step:
        observation, rewards, terminated, truncated, info = self.env.step(actions)
        rewards = -info["cost_j"] if self._by_cost else rewards
        self._jobs = min(self._jobs + self.num_envs, _MEMORY)
        self._mean += (rewards - self._mean).sum() / max(self._jobs, self.num_envs)
        return observation, rewards - self._mean, terminated, truncated, info


class _ScaledReward(VectorWrapper):
    """Rewards in units of the mean local cost of a job, times `scale`. None leaves them as is."""

    def __init__(self, env: AnyVectorEnv, scale: float | None, context: Context) -> None:
        super().__init__(env)
        self._scale = scale
        self._scenario = scenario = context.scenario
        examples = map(scenario.sample, range(_SAMPLES)) if scenario else context.training
        self._usual = self._factor_for(examples or (), 1.0)
        self._factors = np.full(self.num_envs, self._usual)
        self._next = self._factors.copy()  # Each env's factor from its next reset on.

    def set_scenarios(self, scenarios: list[Any], seed: int) -> None:
        """Each env takes up its scenario, and that scenario's unit, at its next reset."""
        native: Any = self.unwrapped
        native.set_attr("scenario", scenarios)
        drawn = set(scenarios) - {self._scenario}
        factors = {one: self._factor_for([one.sample(seed)], self._usual) for one in drawn}
        self._next = np.array([factors.get(one, self._usual) for one in scenarios])

    def reset(self, *, seed: Any = None, options: ResetOptions | None = None) -> VectorReset:
        chosen = (options or {}).get("reset_mask", slice(None))
        self._factors[chosen] = self._next[chosen]
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: ArrayLike) -> Step:
        observation, rewards, terminated, truncated, info = self.env.step(actions)
        return observation, rewards * self._factors, terminated, truncated, info

    def _factor_for(self, examples: Iterable[AnyInstance], otherwise: float) -> float:
        if self._scale is None:
            return 1.0
        costs_j = np.concatenate([getattr(x, "local_cost_j", x.local_energy_j) for x in examples])
        return self._scale / float(costs_j.mean()) if costs_j.any() else otherwise
