"""The snapshot problem, as the shared code sees it."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from mecgym import Allocation, Audit, InputError, Instance, scenario_of
from mecgym.snapshot.spec import SNAPSHOT

from ..policy.base import Actor, Certificate, Policy
from ..policy.presentation import COMMON_STYLES, Chart, Column, LineStyle, Panel
from ..policy.problem import Problem
from ..policy.shaping import Potential
from .policies import (
    AlgorithmOne,
    AllOffload,
    Greedy,
    Lookahead,
    OptOne,
    Random,
    local,
    next_action,
)
from .reference.exhaustive import exhaustive
from .reference.greedy import GreedyPotential
from .reference.joint import joint
from .reference.minimum_group import minimum_group
from .reference.optimal import branch_and_bound, optimal
from .reference.per_resource import per_resource

if TYPE_CHECKING:
    from mecgym.snapshot.env import SnapshotEnv, SnapshotVectorEnv

    from .agent.learning import SnapshotLearning

PAPER_CURVES = ("local", "Algorithm 1", "Opt-I", "per_resource", "joint", "exhaustive", "optimal")
_ON_EXHAUSTIVE = (
    "exhaustive can lose to greedy: as in the paper, it fixes each upload's power before it "
    "schedules the CPU, while greedy speeds an upload up to fit in one more job."
)
_USERS = (2, 4, 6, 8, 10, 12, 14)
_RADII_M = (100, 200, 400, 600, 800, 1000, 1500, 2000)
_CLOUDLETS_HZ = tuple(mhz * 1e6 for mhz in (300, 400, 500, 600, 700, 800, 1000, 1200, 1500, 2000))


class SnapshotProblem(Problem[Instance, Allocation]):
    """All users are there at once, and share one cloudlet."""

    spec = SNAPSHOT
    noun = "instance"
    policies = {  # noqa: RUF012
        "local": local,
        "random": Random,
        "all_offload": AllOffload,
        "minimum_group": minimum_group,
        "per_resource": per_resource,
        "joint": joint,
        "exhaustive": exhaustive,
        "greedy": Greedy,
        "lookahead": Lookahead,
        "optimal": optimal,
        "ppo": "mecgym_agents.snapshot.agent.policy:OnePass",
        "ppo_search": "mecgym_agents.snapshot.agent.policy:BeamSearch",
        "Algorithm 1": AlgorithmOne,
        "Opt-I": OptOne,
    }
    paper_names: ClassVar = {
        "Algorithm 1": ("Algorithm 1",),
        "Opt-I": ("Opt-I",),
        "minimum_group": ("Algorithm 1",),  # It needs an unlimited cloudlet, and is that row there.
        "per_resource": ("Algorithm 2", "DP"),
        "joint": ("Algorithm 3",),
        "exhaustive": ("Opt-II",),
    }
    only_by_name = ("all_offload",)
    agents = ("ppo", "ppo_search")
    baseline = "greedy"
    trusted_from = 100
    rivals = ("greedy", "lookahead")
    best = "optimal"
    curve_rivals = ("joint", "greedy", "lookahead")
    pictured_rival = "joint"
    sweep_policies = ("per_resource", "joint", "optimal", "ppo")
    columns = (
        Column("offloaded", "offloaded", ".2f", in_paper=True),
        Column("violations", "violations", ".0f"),
        Column("ms/instance", "seconds", ".2f", 1000),
    )
    styles: ClassVar = {
        **COMMON_STYLES,
        "joint": COMMON_STYLES["joint"]._replace(legend="Algorithm 3"),
        "per_resource": LineStyle("Algorithm 2 (DP)", "#e69f00", "--", "v"),
        "exhaustive": LineStyle("Opt-II (exhaustive)", "#56b4e9", "-.", "D"),
        "optimal": LineStyle("true optimum", "black", "-", "o"),
        "Algorithm 1": LineStyle("Algorithm 1, no CPU limit", "#cc79a7", ":", "+"),
        "Opt-I": LineStyle("Opt-I, no CPU limit", "#0072b2", "-.", "s"),
    }
    teachers = ("optimal", "lookahead")

    def remarks(
        self, policies: Sequence[Policy[Instance, Allocation]], instances: Sequence[Instance]
    ) -> list[str]:
        """Explains the two results that would otherwise be misread."""
        remarks = []
        limited = any(math.isfinite(instance.cloudlet_hz) for instance in instances)
        if limited and any(policy.cache_key == "exhaustive" for policy in policies):
            remarks.append(_ON_EXHAUSTIVE)
        ranked = dict.fromkeys(one.label for one in policies if one.plays_variant(instances[0]))
        if ranked:
            remarks.append(
                "In a ranked env action 0 is greedy's choice, so the ranking is a gift, and only "
                f"the gain over greedy is the work of {', '.join(ranked)}."
            )
        return remarks

    def unsuited(self, instances: Sequence[Instance]) -> tuple[str, ...]:
        """Algorithm 1 is an ordinary row on unlimited cloudlets, and a relaxed one elsewhere."""
        limited = any(math.isfinite(instance.cloudlet_hz) for instance in instances)
        return ("minimum_group",) if limited else ("Algorithm 1", "Opt-I")

    def bound(self, instance: Instance, limit: int | None) -> Certificate[Allocation]:
        return branch_and_bound(instance, limit)

    def follow(self, env: "SnapshotEnv", answer: Allocation) -> Actor:
        return lambda _: next_action(env.episode_state, answer)

    def measure(self, instance: Instance, answer: Allocation, report: Audit) -> dict[str, float]:
        return {}

    def decisions(self, instance: Instance) -> int:
        return 1

    def task_size(self, instance: Instance) -> int:
        return max(1, min(125, 5000 // instance.gain_to_noise.size))

    def warm_up(self, instance: Instance) -> Instance:
        return Instance([[9.0, 8.0]], [1e3], [0.1], instance.cloudlet_hz)

    def potential(self, env: "SnapshotEnv | SnapshotVectorEnv") -> Potential:
        return GreedyPotential(env)

    def learning(self) -> "SnapshotLearning":
        from .agent.learning import SnapshotLearning

        return SnapshotLearning()

    def charts(self, env_id: str, agent: str, fields: Mapping[str, Any]) -> list[Chart]:
        """The paper's four result figures, with the true optimum and the agent added."""
        for name in ("num_users", "num_subcarriers"):
            if name in fields:
                raise InputError(f"{name} is set by each figure; use mecgym sweep for other sizes")
        base: Any = scenario_of(env_id, **fields)
        radius = f"{base.radius_m:g} m"
        cloudlet = f"{base.cloudlet_hz / 1e6:g} MHz"
        by_users = Panel(f"4 subcarriers, {radius}, {cloudlet}", "num_users", _USERS)
        by_radius = Panel(
            f"4 users, 4 subcarriers, {cloudlet}", "radius_m", _RADII_M, (("num_users", 4),)
        )
        by_cloudlet = [
            Panel(
                f"{users} users, 3 subcarriers, {radius}",
                "cloudlet_hz",
                _CLOUDLETS_HZ,
                (("num_users", users), ("num_subcarriers", 3)),
            )
            for users in (3, 7)
        ]
        curves = [*PAPER_CURVES, "greedy", "lookahead", agent]
        return [
            Chart("energy_vs_users", curves, [by_users], "energy", "optimal"),
            Chart("offloaded_vs_users", curves, [by_users], "offloaded", "optimal"),
            Chart("energy_vs_radius", curves, [by_radius], "energy", "optimal"),
            Chart("saving_vs_cloudlet", curves, by_cloudlet, "saving", "optimal"),
        ]


PROBLEM = SnapshotProblem()
