"""The snapshot problem, as the shared code sees it."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mecgym import Allocation, Audit, InputError, Instance, Scenario, scenario_of
from mecgym.snapshot.observation import copy_out, new_observation
from mecgym.snapshot.spec import SNAPSHOT

from ..policy.base import POWER_CONTROL, Actor, Certificate, Origin, Policy
from ..policy.build import build_policy
from ..policy.names import listed
from ..policy.presentation import COMMON_STYLES, Chart, Column, LineStyle, Panel, style_by_label
from ..policy.problem import AGENT, Problem
from ..policy.shaping import Potential
from .policies import (
    AlgorithmOne,
    AllOffload,
    Greedy,
    Joint,
    Lookahead,
    OptOne,
    Random,
    local,
    next_action,
)
from .reference.exhaustive import exhaustive
from .reference.greedy import GreedyPotential
from .reference.minimum_group import minimum_group
from .reference.optimal import branch_and_bound, optimal
from .reference.per_resource import per_resource

if TYPE_CHECKING:
    from mecgym.snapshot.env import SnapshotEnv, SnapshotVectorEnv

    from .agent.learning import SnapshotLearning

PAPER_CURVES = ("Opt-I", "Algorithm 1", "exhaustive", "joint", "per_resource")
_RIVALS = ("optimal", "greedy", "lookahead")
_WITH_RULE = "{},fixed_power=True"
_ON_EXHAUSTIVE = (
    "The paper's algorithms fix each upload's power first, while greedy has power control: it "
    "speeds up an upload to fit in one more job. So even exhaustive (Opt-II) can lose to greedy."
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
        "joint": Joint,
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
    descriptions: ClassVar = {
        "local": "nobody offloads",
        "random": "any legal action",
        "all_offload": "admits whoever fits",
        "greedy": "Alg. 3 with power control",
        "lookahead": "greedy with rollouts",
        "optimal": "the true optimum",
        "ppo": "the shipped agent",
        "ppo_search": "ppo in a beam search",
    }
    only_by_name: ClassVar[tuple[str, ...]] = ("all_offload",)
    always_fixed_power = ("local", *paper_names)
    agents = ("ppo", "ppo_search")
    baseline = "greedy"
    judged_against = "joint"
    trusted_from = 100
    rivals = ("greedy", "lookahead")
    best = "optimal"
    curve_rivals: ClassVar[tuple[str, ...]] = ("joint", "greedy", "lookahead")
    draws_example = True
    sweep_policies: ClassVar[tuple[str, ...]] = ("per_resource", "joint", "optimal", "ppo")
    columns = (
        Column("offloaded", "offloaded", ".2f", detail=True, in_paper=True),
        Column("violations", "violations", ".0f", detail=True),
        Column("ms/instance", "seconds", ".2f", 1000, detail=True, is_time=True),
    )
    styles: ClassVar = {
        **COMMON_STYLES,
        "joint": COMMON_STYLES["joint"]._replace(legend="Algorithm 3"),
        "minimum_group": LineStyle("Algorithm 1", "#800040", ":", "s"),
        "per_resource": LineStyle("Algorithm 2 (DP)", "#e69f00", "--", "v"),
        "exhaustive": LineStyle("Opt-II (exhaustive)", "#a9d8f5", "-", "", 3.5),
        "optimal": LineStyle("true optimum", "black", "-", "o"),
        "ppo_search": LineStyle("PPO (shipped agent) with search", "#0072b2", "-.", "+"),
        "Algorithm 1": LineStyle("Algorithm 1, no CPU limit", "#800040", ":", "s"),
        "Opt-I": LineStyle("Opt-I, no CPU limit", "#e8c3d8", "-", "", 3.5),
    }
    teachers: ClassVar[tuple[str, ...]] = ("optimal", "lookahead")

    def under(self, fixed_power: bool) -> "SnapshotProblem":
        return FIXED_POWER if fixed_power else PROBLEM

    def remarks(
        self, policies: Sequence[Policy[Instance, Allocation]], instances: Sequence[Instance]
    ) -> list[str]:
        """Explains the results that would otherwise be misread."""
        remarks = []
        limited = any(math.isfinite(instance.cloudlet_hz) for instance in instances)
        is_mixed = not all(policy.fixed_power for policy in policies)
        if limited and is_mixed and any(policy.shipped_as == "exhaustive" for policy in policies):
            remarks.append(_ON_EXHAUSTIVE)
        agents = listed(one.label for one in policies if one.is_agent and one.fixed_power)
        if agents and is_mixed:
            remarks.append(
                f"The paper's power rule holds for {agents}, so the policies with power control, "
                "such as greedy, have an advantage. With fixed_power, the table is on equal terms."
            )
        return remarks + _on_ranking(policies, instances[0], "greedy")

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

    def compile_agent(self) -> None:
        """Those of its features and of the env that it trains in. They need no torch."""
        from mecgym.vector_env import OffloadingVectorEnv

        from .agent.describe import describe

        describe(copy_out(new_observation(1, 1, (1,))), size=1, version=1)
        env = OffloadingVectorEnv(1)
        self.potential(env)()
        env.reset(seed=0)
        env.step(np.zeros(1, np.int64))

    def potential(self, env: "SnapshotEnv | SnapshotVectorEnv") -> Potential:
        return GreedyPotential(env)

    def learning(self) -> "SnapshotLearning":
        from .agent.learning import SnapshotLearning

        return SnapshotLearning()

    def charts(self, env_id: str, agent: str, fields: Mapping[str, Any]) -> list[Chart]:
        """The paper's four result figures, with the agent added, by default on equal terms."""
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
        policies = ["local", *PAPER_CURVES, *_RIVALS, agent]
        if not base.fixed_power:
            policies.append(_WITH_RULE.format("lookahead"))
        if agent == AGENT and "fixed_power" not in fields:
            agent = _WITH_RULE.format(AGENT)
            policies.append(agent)
        styles = self._styles_of(policies, agent, base)

        def figure(name: str, panels: list[Panel], metric: str) -> Chart:
            local = ["local"] if metric == "energy" else []  # It is 0 in the other metrics.
            lines = [*local, *PAPER_CURVES, agent]
            return Chart(name, policies, panels, metric, lines=lines, styles=styles)

        return [
            figure("energy_vs_users", [by_users], "energy"),
            figure("offloaded_vs_users", [by_users], "offloaded"),
            figure("energy_vs_radius", [by_radius], "energy"),
            figure("saving_vs_cloudlet", by_cloudlet, "saving"),
        ]

    def _styles_of(
        self, policies: Sequence[str], agent: str, scenario: Scenario
    ) -> dict[str, LineStyle]:
        """The styles of the paper's figures, whose legend says who has power control."""
        # Where a policy is there under both rules, the one that is not drawn by default gives way.
        styles = dict(self.styles)
        with_rule = _WITH_RULE.format(AGENT)
        styles[_WITH_RULE.format("lookahead")] = LineStyle("lookahead", "#00c8c8", "-.", "h")
        if agent == with_rule:
            styles[with_rule] = styles[AGENT]
            styles[AGENT] = styles[AGENT]._replace(colour="#cc79a7", marker="_")
        styles.setdefault(agent, style_by_label(agent))
        if not scenario.fixed_power:  # With that rule, the table itself marks those policies.
            for name in policies:
                if not build_policy(name, scenario.sample(0)).fixed_power:
                    legend = f"{styles[name].legend}, {POWER_CONTROL}"
                    styles[name] = styles[name]._replace(legend=legend)
        return styles


class FixedPowerProblem(SnapshotProblem):
    """The snapshot under the paper's power rule, where Algorithm 3 is a policy of the env."""

    only_by_name = ("all_offload", "greedy")  # Here `greedy` nearly always equals Algorithm 3.
    descriptions: ClassVar = SnapshotProblem.descriptions | {
        "greedy": "nearly Algorithm 3",
        "lookahead": "Alg. 3 with rollouts",
    }
    baseline = "joint"
    ceiling = "exhaustive"
    rivals = ("joint", "lookahead")
    curve_rivals = ("joint", "lookahead")
    sweep_policies = ("per_resource", "joint", "ppo")
    teachers = ("lookahead",)  # The labels of `optimal` count on power control.
    yardstick_terms = POWER_CONTROL

    def __init__(self, usual: SnapshotProblem) -> None:
        self.registered = usual.registered

    def remarks(
        self, policies: Sequence[Policy[Instance, Allocation]], instances: Sequence[Instance]
    ) -> list[str]:
        """Says why a user's solver is set apart, and what a ranked env gives for free."""
        remarks = _on_ranking(policies, instances[0], "Algorithm 3")
        users = (one for one in policies if one.built_from is Origin.USER)
        own = (one for one in users if not (one.is_agent or one.fixed_power))
        if solvers := listed(one.label for one in own):
            remarks.append(
                f"Nothing holds {solvers} to the paper's power rule. A solver that keeps to it is "
                "a fair rival if it has a parameter fixed_power, which the table sets to true."
            )
        return remarks


def _on_ranking(
    policies: Sequence[Policy[Instance, Allocation]], example: Instance, baseline: str
) -> list[str]:
    ranked = listed(policy.label for policy in policies if policy.plays_variant(example))
    if not ranked:
        return []
    return [
        f"The ranked env helps {ranked}: it offers only the most promising users, and action 0 is "
        f"{baseline}'s choice. Give credit only for a gain over {baseline}."
    ]


PROBLEM = SnapshotProblem()
FIXED_POWER = FixedPowerProblem(PROBLEM)
