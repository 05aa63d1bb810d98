"""Training an algorithm of Stable-Baselines3's kind on a run's envs, in one call of `learn`."""

import functools
import math
import operator
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.utils import ConstantSchedule, set_random_seed
from torch.nn.parameter import is_lazy

from mecgym import InputError
from mecgym.core.errors import note, note_unused
from mecgym.envs.registry import kind_of, variants_of
from mecgym.envs.spec import EnvKind

from ..evaluation.table import FlatRecord
from ..policy.algorithms import has_users_network, new_model
from ..policy.imports import names_users_code, short_name
from ..policy.stock import Architecture, StockPolicy, save_stock
from ..policy.stored_run import STOPPED
from ..policy.wrapped_envs import find_wrapper
from .attributes import Attributes, attributes_of
from .base_learner import BaseLearner, Supervisor, resolve_device
from .callbacks import BetweenRollouts, Paused, WatchedEnvs, new_callback
from .hyperparameters import NAMES
from .logs import LatestValues, with_recorded
from .rewards import CenteredReward, EpisodeReturns, ScaledReward
from .settings import TrainSettings
from .tasks import Task
from .vec_env import AnyVectorEnv

_NEVER = 10**18  # A logging interval so long that the library never dumps its log.
_VARY_EVERY = 10  # Iterations between new scenarios. A per-job episode lasts many iterations.
_LAZY_LAYERS = (
    "Stable-Baselines3 reads the weights of a lazy layer before its first call. Call the layer "
    "once in its network's constructor, or with an on-policy algorithm give ortho_init=false"
)


class StockLearner(BaseLearner):
    """The library's or the user's model and policy.

    Args:
        settings: The run's.
        tasks: Its envs.
        infos: Whether the envs give infos even if the run has no code that could read them.

    Attributes:
        model: The model. Until `continue_from`, it is just as its constructor has made it.
        architecture: What is needed to build its policy again.
        network: All that is learnt: the policy, and such things as SAC's entropy coefficient.
    """

    def __init__(self, settings: TrainSettings, tasks: list[Task], infos: bool = False) -> None:
        super().__init__(settings, tasks)
        if len(tasks) > settings.n_envs:
            raise InputError(f"n_envs must be at least {len(tasks)}, one for each env of the mix")
        # The libraries' own algorithms do not read the infos, and run faster without.
        self._infos = infos or bool(settings.callbacks) or names_users_code(settings.algorithm)
        set_random_seed(self._seed(3) % 2**32)  # Wrappers and callbacks may draw as they are made.
        shares = np.array_split(range(settings.n_envs), len(tasks))
        self._recorders = [
            EpisodeReturns(self._new_env(task, len(share)), self._infos)
            for task, share in zip(tasks, shares, strict=True)
        ]
        self._envs = [
            self._with_rewards(*pair) for pair in zip(tasks, self._recorders, strict=True)
        ]
        self._vec_env = WatchedEnvs(*self._envs, infos=self._infos)
        self._callbacks = [new_callback(name) for name in settings.callback_names]
        self.architecture = _architecture_for(settings, tasks, self._envs)
        if settings.wrappers:
            self._vec_env.behind_wrappers = functools.partial(_policy_of, self.architecture)
        is_users = has_users_network(str(settings.algorithm), settings.model_arguments())
        self.device = resolve_device(settings.device, is_users)
        self.model = self._new_model()
        self.network, self.optimizers = _learnt_parts(self.model)
        self._has_own_schedule = _has_own_schedule(self.model)
        self._first_rate = self.model.learning_rate
        self._rollout_size = settings.rollout_size
        self._iteration_ends_at = math.inf
        self._linear_rate: ConstantSchedule | None = None
        self._held_gradient_steps = 0
        self._refilled_at = 0
        self._at_first: list[Attributes] | None = None

    @property
    def timesteps(self) -> int:
        return self.model.num_timesteps

    def start_at(self, iteration: int) -> None:
        """The part of `continue_from` that a model needs outside a run too."""
        self.iteration = iteration
        model = self.model
        # A checkpoint of an earlier release does not hold the number of steps.
        model.num_timesteps = model.num_timesteps or iteration * self.settings.rollout_size
        seed = self._seed(1)
        set_random_seed(seed % 2**32)
        model.action_space.seed(seed)
        model.env.seed(seed)
        if hasattr(model.policy, "parameters_to_vector") and hasattr(model, "n_delta"):
            # ARS searches around a copy of the policy's weights.
            model.weights = torch.as_tensor(model.policy.parameters_to_vector()).to(model.device)

    def continue_from(self, iteration: int) -> None:
        self.start_at(iteration)
        model = self.model
        if not model._custom_logger:
            model.set_logger(Logger(None, []))
        self._recorded = LatestValues(model.logger)
        if self._asks_for_linear_rate and not self._has_own_schedule:
            self._linear_rate = model.lr_schedule = ConstantSchedule(self._first_rate)
        if iteration and isinstance(model, OffPolicyAlgorithm):
            # A checkpoint has no replay buffer, so updates pause until that has filled again.
            self._held_gradient_steps = model.gradient_steps
            model.gradient_steps = 0
            self._refilled_at = model.num_timesteps + model.learning_starts

    def learn(self, run: Supervisor) -> None:
        model = self.model
        if run.board is not None:
            model.logger.output_formats.append(run.board)
        ours = BetweenRollouts(run, lambda: self._end_iteration_if_due(run))
        self._vec_env.before_step = ours.before_step
        arguments: dict[str, Any] = {"callback": [ours, *self._callbacks]}
        if self.timesteps:
            arguments["reset_num_timesteps"] = False
        if isinstance(model, OffPolicyAlgorithm):
            # It would dump every 4 episodes, which with many envs is several times in each step.
            arguments["log_interval"] = _NEVER
        self._begin_iteration()
        try:
            model.learn(self.settings.total_timesteps - self.timesteps, **arguments)
        except Paused:
            return
        model.logger.dump(self.timesteps)
        if not ours.n_calls:
            why = f"on {self.settings.label}, which calls no callback"
            note_unused(map(short_name, self.settings.callback_names), why)
        self.iteration = self.settings.iterations
        run.after_iteration()

    def _end_iteration_if_due(self, run: Supervisor) -> None:
        """An algorithm that plays whole episodes, as ARS does, can pass several at once."""
        if self._at_first is None:  # Now `learn` and the callbacks have set themselves up.
            self._at_first = self.attributes()
        if self.timesteps < self._iteration_ends_at:
            return
        last = self.settings.iterations - 1  # Only the return of `learn` ends that one.
        self.iteration = min(self.timesteps // self._rollout_size, last)
        if isinstance(self.model, OffPolicyAlgorithm):
            self.model.dump_logs()
        if not run.after_iteration():
            raise Paused
        self._begin_iteration()

    def _begin_iteration(self) -> None:
        settings = self.settings
        is_last = self.iteration + 1 >= settings.iterations
        self._iteration_ends_at = math.inf if is_last else (self.iteration + 1) * self._rollout_size
        if self._linear_rate is not None:
            self._linear_rate.val = self._first_rate * (1 - self.iteration / settings.iterations)
        if self._held_gradient_steps and self.timesteps >= self._refilled_at:
            self.model.gradient_steps = self._held_gradient_steps
            self._held_gradient_steps = 0
        if settings.vary and self.iteration % _VARY_EVERY == 0:
            seed = self._seed(2)
            for task, env in zip(self.tasks, self._envs, strict=True):
                if scenarios := task.varied(env.num_envs, settings.vary, seed):
                    env.set_scenarios(scenarios, seed)

    def take_report(self) -> FlatRecord:
        recorded = self._recorded.take()
        rate = recorded.pop("train/learning_rate", None)
        is_ours = not self._has_own_schedule and not _overrides(self.model, "_update_learning_rate")
        if self.optimizers and (is_ours or self.model._n_updates):
            rate = float(self.optimizers[0].param_groups[0]["lr"])
        elif is_ours and rate is None:  # ARS has no optimizer.
            rate = self._first_rate
        phase = str(self.settings.algorithm) if self.iteration else "start"
        has_ended = self.iteration == self.settings.iterations
        if has_ended and self.timesteps < self.settings.total_timesteps:
            phase = STOPPED
        return with_recorded({"phase": phase, "learning_rate": rate}, recorded)

    def attributes(self) -> list[Attributes]:
        now = attributes_of(self.model, self._callbacks)
        if self._held_gradient_steps:
            now[0].values["gradient_steps"] = self._held_gradient_steps
        pairs = zip(now, self._at_first or now, strict=True)
        return [one._replace(at_first=first.values) for one, first in pairs]

    def take_returns(self) -> list[float]:
        returns = self._recorders[0].returns
        for recorder in self._recorders:
            recorder.returns = []
        return returns

    def policy(self, task: Task) -> StockPolicy:
        policy = _policy_of(self.architecture, self.model)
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

    def note_idle_settings(self) -> None:
        """Say if the tuned schedule is not used, or if half of the run or more makes no update."""
        settings = self.settings
        if self._asks_for_linear_rate and self._has_own_schedule:
            note_unused(["lr_schedule=linear"], f"on {settings.label}, which has its own schedule")
        waits = self.model.learning_starts if isinstance(self.model, OffPolicyAlgorithm) else 0
        if 2 * waits >= settings.total_timesteps:
            note(
                f"{settings.label} makes no update in its first {waits:,} steps, and this run has "
                f"{settings.total_timesteps:,}. Raise --total-timesteps, or give a lower "
                "--hyperparameters learning_starts=N."
            )

    @property
    def _asks_for_linear_rate(self) -> bool:
        return (self.settings.hyperparameters or {}).get("lr_schedule") == "linear"

    def _new_env(self, task: Task, num_envs: int) -> AnyVectorEnv:
        wrappers = [find_wrapper(str(name)) for name in self.settings.wrappers]
        return task.make_env(num_envs, wrappers, self._infos)

    def _with_rewards(self, task: Task, env: AnyVectorEnv) -> ScaledReward:
        extra = self.settings.hyperparameters or {}
        if extra.get("center_rewards"):
            if kind_of(task.workload.env_id) is not EnvKind.PER_JOB:
                raise InputError("center_rewards needs a per-job id, whose steps no action changes")
            env = CenteredReward(env, by_cost=not self.settings.wrappers)
        return ScaledReward(env, extra.get("reward_scale"), task.context)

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
                self._vec_env,
                settings.model_arguments(),
                seed=self._seed(0) % 2**32,
                device=self.device,
            )
            if any(map(is_lazy, model.policy.parameters())):
                # Otherwise the first validation would draw their weights, from no seed of the run.
                model.policy.predict(model.observation_space.sample(), deterministic=True)
        except (AssertionError, TypeError, ValueError, MemoryError, RuntimeError) as error:
            hint = _LAZY_LAYERS if "uninitialized" in str(error).lower() else ""
            raise InputError(
                f"{settings.label} refuses this env or its hyperparameters: {hint or error}"
            ) from error
        return model


def _policy_of(architecture: Architecture, model: BaseAlgorithm) -> StockPolicy:
    return StockPolicy((architecture, model))


def _overrides(model: BaseAlgorithm, method: str) -> bool:
    return getattr(type(model), method) is not getattr(BaseAlgorithm, method)


def _has_own_schedule(model: Any) -> bool:
    """Whether its learning rate is anything but the constant that it was given."""
    schedule = getattr(getattr(model, "lr_schedule", None), "value_schedule", None)
    is_given = isinstance(schedule, ConstantSchedule) and schedule.val == model.learning_rate
    return _overrides(model, "_setup_lr_schedule") or not is_given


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
