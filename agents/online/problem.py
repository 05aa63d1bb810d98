"""The online problem, as the shared code sees it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from mecgym import Audit, InputError, OnlineScenario, Schedule, Stream, audit, scenario_of
from mecgym.core.errors import note
from mecgym.online.audit import frames_held
from mecgym.online.scenario import rows_for
from mecgym.online.spec import ONLINE

from ..policy.base import Actor, Certificate, Policy
from ..policy.build import build_policy
from ..policy.names import listed, same_name
from ..policy.presentation import COMMON_STYLES, Chart, Column, LineStyle, Panel
from ..policy.problem import AGENT, Problem
from ..policy.shaping import Potential
from . import policies
from .fitting import enough_streams
from .offline.bound import solve_dual
from .offline.subproblem import timetable_of
from .overlap import share_jobs
from .playback import plan_actor
from .rules.potential import PricePotential
from .team import as_team, is_team

if TYPE_CHECKING:
    from .agent.learning import OnlineLearning

_POLICIES: Mapping[str, Any] = {
    "local": policies.local,
    "random": policies.Random,
    "all_offload": policies.AllOffload,
    "joint": policies.Joint,
    "greedy": policies.Greedy,
    "threshold": policies.Threshold,
    "price_alone": policies.PriceAlone,
    "price_separate": policies.PriceSeparate,
    "price": policies.Price,
    "lookahead": policies.Lookahead,
    "ppo": "mecgym_agents.online.agent.policy:AgentPolicy",
    "hindsight": policies.Hindsight,
}


class OnlineProblem(Problem[Stream, Schedule]):
    """Jobs keep arriving at one or several cloudlets."""

    spec = ONLINE
    noun = "stream"
    policies = _POLICIES
    descriptions: ClassVar = {
        "local": "nobody offloads",
        "random": "any legal action",
        "all_offload": "admits whatever fits",
        "joint": "Alg. 3 in each frame",
        "greedy": "most saving per cycle",
        "threshold": "refuses low values",
        "price_alone": "no cooperation",
        "price_separate": "no central choice",
        "price": "bid-price control",
        "lookahead": "price with rollouts",
        "ppo": "the shipped agent",
        "hindsight": "best schedule found",
    }
    yardstick_terms = "with the future known"
    agents = ("ppo",)
    baseline = "price"
    judged_against = "price"
    trusted_from = 20  # A stream's saving is a sum over many jobs, and so has little skew.
    rivals = ("price", "lookahead")
    solvers_apart = "given the whole stream"
    best = "hindsight"
    curve_rivals = ("greedy", "threshold", "price")
    sweep_policies = ("greedy", "price", "hindsight")
    objective_fields = ("delay_cost_j_per_s", "drop_cost_j")
    columns = (
        Column("cost (J)", "cost_j", ".2f", detail=True, in_paper=True),
        Column("energy (mJ/job)", "job_energy_j", ".2f", 1000, detail=True),
        Column("delay (ms)", "delay_s", ".1f", 1000, detail=True, in_paper=True),
        Column("p95 (ms)", "delay_p95_s", ".1f", 1000, detail=True),
        Column("dropped", "drop_rate", ".1%", detail=True, in_paper=True),
        Column("offloaded", "offloaded_share", ".1%", detail=True),
        Column("CPU busy", "cpu_busy", ".1%", detail=True),
        Column("radio busy", "subcarriers_busy", ".1%", detail=True),
        Column("violations", "violations", ".0f", detail=True),
        Column("ms/decision", "decision_seconds", ".4f", 1000, detail=True, is_time=True),
    )
    styles: ClassVar = {
        **COMMON_STYLES,
        "threshold": LineStyle("threshold", "#e69f00", "--", "v"),
        "price_alone": LineStyle("no cooperation", "#cc79a7", ":", "+"),
        "price_separate": LineStyle("separate decisions", "#00c8c8", "--", "h"),
        "price": LineStyle("price", "#0072b2", "-.", "s"),
        "hindsight": LineStyle("hindsight", "black", "-", "o"),
    }
    fixed_settings: ClassVar = {"layers": "online, where there is no attention"}

    def policy_named(self, name: str) -> str | None:
        """Here `joint` is our adaptation of Algorithm 3, so no table shows it by that name."""
        return super().policy_named("joint" if same_name(name, "Algorithm 3") else name)

    def adapt(self, source: Mapping[str, Any]) -> Policy[Stream, Schedule] | None:
        """A mapping from the cloudlets' names to their policies is a team."""
        return as_team(source) if is_team(source) else None

    def remarks(
        self, policies: Sequence[Policy[Stream, Schedule]], instances: Sequence[Stream]
    ) -> list[str]:
        """Says what a per-job env gives for free, and counts the jobs that find no row."""
        by_rows: dict[int | None, list[str]] = {}
        for policy in policies:
            if "num_rows" in policy.options:
                by_rows.setdefault(policy.options["num_rows"], []).append(policy.label)
        crowds = [np.unique(stream.frame, return_counts=True)[1] for stream in instances]
        remarks = []
        if helped := listed(one.label for one in policies if one.plays_variant(instances[0])):
            remarks.append(
                f"The per-job env helps {helped}: it ranks the cloudlets, and offers only three "
                "good uploads to each."
            )
        jobs = sum(stream.num_jobs for stream in instances)
        for num_rows, labels in by_rows.items():
            rows = [rows_for(one.num_cloudlets, one.num_subcarriers, num_rows) for one in instances]
            beyond = np.concatenate([crowd - its for crowd, its in zip(crowds, rows, strict=True)])
            if lost := int(beyond[beyond > 0].sum()):
                whom = "the native env's policies" if len(by_rows) == 1 else listed(labels)
                remarks.append(
                    f"{lost:,} of {jobs:,} jobs ({lost / jobs:.1%}) do not fit into the "
                    f"observation's rows. They are hidden from {whom}, but count in the bound; "
                    f"num_rows={np.concatenate(crowds).max()} would show them all."
                )
        return remarks

    def enough_to_fit_on(self, instances: Iterator[Stream]) -> list[Stream]:
        return list(enough_streams(instances))

    def overlap(self, instances: Sequence[Stream], others: Sequence[Stream]) -> list[bool]:
        return share_jobs(instances, others)

    def unsuited(self, instances: Sequence[Stream]) -> tuple[str, ...]:
        """With one cloudlet, the decentralised policies would both be `price` itself."""
        several = any(stream.num_cloudlets > 1 for stream in instances)
        return () if several else ("price_alone", "price_separate")

    def bound(self, instance: Stream, limit: int | None) -> Certificate:
        bound_j = solve_dual(timetable_of(instance), policies.effort_of(limit)).bound_j
        return Certificate(policies.local(instance), 0.0, bound_j, bound_j == 0)

    def follow(self, env: Any, answer: Schedule) -> Actor:
        return plan_actor(env, answer)

    def measure(self, instance: Stream, answer: Schedule, report: Audit) -> dict[str, float]:
        """Busy shares count the time up to the end of the last frame, and none after it.

        A schedule that breaks a constraint is measured as if every job had stayed on its phone.
        """
        if not report.feasible:
            answer = policies.local(instance)
            report = audit(instance, answer)
        jobs = instance.num_jobs
        away = report.offloaded
        frames = instance.num_frames
        end_s = frames * instance.frame_s
        cloudlets = instance.num_cloudlets
        cpu_s = np.minimum(report.finish_s, end_s) - np.minimum(report.start_s, end_s)
        held = np.minimum(frames_held(report.upload_s, instance.frame_s), frames - instance.frame)
        subcarrier_frames = held @ (answer.power_w > 0).sum(axis=1)
        return {
            "offloaded_share": away.sum() / max(jobs, 1),
            "cpu_busy": cpu_s[away].sum() / end_s / cloudlets,
            "subcarriers_busy": subcarrier_frames / frames / cloudlets / instance.num_subcarriers,
            "cost_j": report.cost_j,
            "energy_j": report.energy_j,
            "job_energy_j": report.energy_j / jobs if jobs else math.nan,
            "delay_s": float(report.delay_s.mean()) if jobs else math.nan,
            "delay_p95_s": float(np.percentile(report.delay_s, 95)) if jobs else math.nan,
            "drop_rate": float(report.dropped.mean()) if jobs else math.nan,
        }

    def decisions(self, instance: Stream) -> int:
        return len(np.unique(instance.frame))

    def task_size(self, instance: Stream) -> int:
        return max(1, min(10, 25_000 // max(instance.gain_to_noise.size, 1)))

    def warm_up(self, instance: Stream) -> Stream:
        return instance.first_frames(int(instance.frame[0]) + 1) if instance.num_jobs else instance

    def compile_agent(self) -> None:
        stream = self.warm_up(OnlineScenario().sample(0))
        build_policy(AGENT, stream).solve_all([stream])

    def potential(self, env: Any) -> Potential:
        """The baseline is `price`. As in a table, it is fitted if the env draws its streams."""
        price = policies.Price(env.scenario if env.draws_instances else None, env.scenario.num_rows)
        how = "has its default constants" if price.unfitted else "is fitted on the env's scenario"
        note(f"The reference reward's baseline, price, {how}.")
        return PricePotential(env, price.parameters)

    def learning(self) -> "OnlineLearning":
        from .agent.learning import OnlineLearning

        return OnlineLearning()

    def charts(self, env_id: str, agent: str, fields: Mapping[str, Any]) -> list[Chart]:
        """The gain from more and more cooperation, against load and burstiness."""
        base = cast(OnlineScenario, scenario_of(env_id, **fields))
        if base.num_cloudlets == 1:
            raise InputError(
                "cooperation needs an online id with more than one cloudlet, as City-v0 is"
            )
        loads = tuple(base.jobs_per_s * factor for factor in (0.25, 0.5, 1, 2))
        panels = [
            Panel(f"burst ratio {base.burst_ratio:g}", "jobs_per_s", loads),
            Panel(f"{base.jobs_per_s:g} jobs/s", "burst_ratio", (1, 9, 81)),
        ]
        curves = ["price_alone", "price_separate", "price", agent]
        return [Chart("cooperation", curves, panels, "gain", "price_alone")]


PROBLEM = OnlineProblem()
