"""The snapshot's record."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from mecgym import Allocation, Audit, Instance
from mecgym.core.atomic import PathLike
from mecgym.snapshot.spec import SNAPSHOT

from ..record import Column, Learning, NamedPolicy, Player, Problem
from .reference import baselines
from .reference.exhaustive import exhaustive
from .reference.greedy import GreedyForecast, greedy, greedy_player
from .reference.joint import joint
from .reference.lookahead import lookahead, lookahead_player
from .reference.minimum_group import minimum_group
from .reference.optimal import branch_and_bound, optimal
from .reference.per_resource import per_resource
from .reference.playback import plan_player

_NO_CPU_LIMIT = "ignoring the CPU limit"


def _unlimited(instance: Instance) -> Instance:
    return dataclasses.replace(instance, cloudlet_hz=math.inf)


def _agent() -> Any:
    """Its module loads torch, so only those who use it wait for that."""
    from .agent import solvers

    return solvers


def _one_pass(agent: PathLike | None = None) -> dict[str, Any]:
    return {"solver": _agent().OnePass(agent)}


def _beam_search(agent: PathLike | None = None, width: int = 64) -> dict[str, Any]:
    return {"solver": _agent().BeamSearch(agent, width)}


def _solve(instance: Instance, solver: Any) -> Allocation:
    return solver(instance)


def _solve_batch(instances: Sequence[Instance], solver: Any) -> list[Allocation]:
    return _agent().play_all(instances, solver.network)


def _agent_player(env: Any, solver: Any) -> Player:
    return lambda: solver.action(env.episode_state)


POLICIES = {
    "local": NamedPolicy(baselines.local),
    "random": NamedPolicy(baselines.random, baselines.random_player),
    "minimum_group": NamedPolicy(minimum_group),
    "per_resource": NamedPolicy(per_resource),
    "joint": NamedPolicy(joint),
    "exhaustive": NamedPolicy(exhaustive),
    "greedy": NamedPolicy(greedy, greedy_player),
    "lookahead": NamedPolicy(lookahead, lookahead_player),
    "optimal": NamedPolicy(optimal),
    "ppo": NamedPolicy(_solve, _agent_player, _one_pass, _solve_batch, is_agent=True),
    "ppo_search": NamedPolicy(_solve, prepare=_beam_search, is_agent=True),
    "Algorithm 1": NamedPolicy(minimum_group, apart=_NO_CPU_LIMIT, recast=_unlimited),
    "Opt-I": NamedPolicy(exhaustive, apart=_NO_CPU_LIMIT, recast=_unlimited),
}


def _references_for(instances: Sequence[Instance]) -> list[str]:
    limited = any(math.isfinite(instance.cloudlet_hz) for instance in instances)
    unsuited = ["minimum_group"] if limited else ["Algorithm 1", "Opt-I"]
    return [name for name, one in POLICIES.items() if not one.is_agent and name not in unsuited]


def _measure(instance: Instance, allocation: Allocation, report: Audit) -> dict[str, float]:
    return {}


def _learning() -> Learning:
    from .agent.imitation import Imitation
    from .agent.network import SetNetwork
    from .agent.randomisation import random_scenario
    from .agent.training_env import ShortlistEnv

    return Learning(SetNetwork, ShortlistEnv, _agent().play_all, random_scenario, Imitation)


PROBLEM = Problem(
    spec=SNAPSHOT,
    noun="instance",
    policies=POLICIES,
    references_for=_references_for,
    baseline="greedy",
    rivals=("greedy", "lookahead"),
    best="optimal",
    bound=NamedPolicy(branch_and_bound),
    follow=plan_player,
    measure=_measure,
    columns=(
        Column("offloaded", "offloaded", ".2f"),
        Column("violations", "violations", ".0f"),
        Column("ms/instance", "seconds", ".2f", 1000),
    ),
    decisions=lambda instance: 1,
    task_size=lambda instance: max(1, min(125, 5000 // instance.gain_to_noise.size)),
    warm_up=lambda instance: Instance([[9.0, 8.0]], [1e3], [0.1], instance.cloudlet_hz),
    forecast=GreedyForecast,
    learning=_learning,
    teachers=("optimal", "lookahead"),
    train_defaults={
        "total_timesteps": 57_344,
        "n_envs": 256,
        "n_steps": 16,
        "batch_size": 256,
        "n_epochs": 2,
        "learning_rate": 3e-3,
        "gae_lambda": 0.8,
        "ent_coef": 0.01,
        "vf_coef": 0.5,
        "validations": 10,
        "width": 32,
        "layers": 1,
        "heads": 2,
        "shortlist": 10,
    },
    curve_rivals=("joint", "greedy", "lookahead"),
    sweep_policies=("per_resource", "joint", "optimal", "ppo"),
)
