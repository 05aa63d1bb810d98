"""The online problem's record."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mecgym import Audit, Schedule, Stream
from mecgym.core.atomic import PathLike
from mecgym.core.checks import whole_number
from mecgym.online.audit import frames_held
from mecgym.online.spec import ONLINE

from ..record import Column, Learning, NamedPolicy, Player, Problem
from .reference import baselines
from .reference.bound import bound
from .reference.candidates import new_candidate
from .reference.decentralised import (
    kept_at_home,
    new_team,
    play_separately,
    price_alone,
    price_separate,
    separate_players,
)
from .reference.fitting import Rule, fit, training_streams
from .reference.forecast import PriceForecast
from .reference.futures import futures_in
from .reference.greedy import (
    DEFAULT_FLOOR,
    greedy,
    greedy_player,
    play_greedily,
    threshold,
    threshold_player,
)
from .reference.hindsight import hindsight, hindsight_player
from .reference.joint import joint, joint_player
from .reference.lookahead import lookahead, lookahead_player
from .reference.playback import plan_player
from .reference.price import new_workspace, play_by_price, price, price_player
from .reference.resource_prices import PriceParameters

_THRESHOLD = Rule(
    lambda frame, buffer, x, candidates: play_greedily(frame, buffer, candidates, x[0]),
    lambda _: new_candidate(),
)
_PRICE = Rule(
    lambda frame, buffer, x, workspace: play_by_price(
        frame, buffer, PriceParameters(*x), workspace
    ),
    new_workspace,
)
_ALONE = _PRICE._replace(recast=kept_at_home)
_SEPARATE = Rule(
    lambda frame, buffer, x, team: play_separately(frame, buffer, PriceParameters(*x), team),
    new_team,
)


def _fit_threshold(fit_on: Any = None, num_rows: int | None = None) -> dict[str, Any]:
    (floor,) = fit("threshold", _THRESHOLD, [DEFAULT_FLOOR], fit_on, num_rows)
    return {"floor": floor, "num_rows": num_rows}


def _price_fitter(name: str, rule: Rule) -> Callable[..., dict[str, Any]]:
    def options(fit_on: Any = None, num_rows: int | None = None) -> dict[str, Any]:
        return {
            "prices": PriceParameters(*fit(name, rule, PriceParameters(), fit_on, num_rows)),
            "num_rows": num_rows,
        }

    return options


_fit_prices = _price_fitter("price", _PRICE)


def _lookahead_options(
    fit_on: Any = None, samples: int | None = None, num_rows: int | None = None
) -> dict[str, Any]:
    futures = None if fit_on is None else futures_in(training_streams(fit_on))
    samples = None if samples is None else whole_number("samples", samples)
    return _fit_prices(fit_on, num_rows) | {"futures": futures, "samples": samples}


def _agent() -> Any:
    """Its module loads torch, so only those who use it wait for that."""
    from .agent import solvers

    return solvers


def _load_agent(agent: PathLike | None = None, num_rows: int | None = None) -> dict[str, Any]:
    return {"loaded": _agent().agent_at(agent), "num_rows": num_rows}


def _solve(stream: Stream, loaded: Any, num_rows: int | None) -> Schedule:
    return _agent().play(stream, loaded, num_rows)


def _agent_player(env: Any, loaded: Any, num_rows: int | None) -> Player:
    return _agent().agent_player(env, loaded)


POLICIES = {
    "local": NamedPolicy(baselines.local),
    "random": NamedPolicy(baselines.random, baselines.random_player),
    "joint": NamedPolicy(joint, joint_player),
    "greedy": NamedPolicy(greedy, greedy_player),
    "threshold": NamedPolicy(threshold, threshold_player, _fit_threshold),
    "price_alone": NamedPolicy(price_alone, prepare=_price_fitter("price_alone", _ALONE)),
    "price_separate": NamedPolicy(
        price_separate,
        prepare=_price_fitter("price_separate", _SEPARATE),
        team_player=separate_players,
    ),
    "price": NamedPolicy(price, price_player, _fit_prices),
    "lookahead": NamedPolicy(lookahead, lookahead_player, _lookahead_options),
    "ppo": NamedPolicy(_solve, _agent_player, _load_agent, is_agent=True),
    "hindsight": NamedPolicy(hindsight, hindsight_player, apart="knowing the future"),
}


def _references_for(streams: Sequence[Stream]) -> list[str]:
    several = any(stream.num_cloudlets > 1 for stream in streams)
    unsuited = [] if several else ["price_alone", "price_separate"]  # Both would be `price` itself.
    return [name for name, one in POLICIES.items() if not one.is_agent and name not in unsuited]


def _measure(stream: Stream, schedule: Schedule, report: Audit) -> dict[str, float]:
    """Busy shares count the time up to the end of the last frame, and none after it."""
    away, end_s = report.offloaded, stream.num_frames * stream.frame_s
    cpu_s = np.minimum(report.finish_s, end_s) - np.minimum(report.start_s, end_s)
    frames = np.minimum(
        frames_held(report.upload_s, stream.frame_s), stream.num_frames - stream.frame
    )
    held = frames @ (schedule.power_w > 0).sum(axis=1)
    return {
        "offloaded_share": away.sum() / max(stream.num_jobs, 1),
        "cpu_busy": cpu_s[away].sum() / end_s / stream.num_cloudlets,
        "subcarriers_busy": held
        / stream.num_frames
        / stream.num_cloudlets
        / stream.num_subcarriers,
    }


def _warm_up(stream: Stream) -> Stream:
    return stream.first_frames(int(stream.frame[0]) + 1) if stream.num_jobs else stream


def _learning() -> Learning:
    from .agent.network import AfterstateNetwork
    from .agent.randomisation import random_scenario
    from .agent.training_env import PlanEnv

    return Learning(AfterstateNetwork, PlanEnv, _agent().play_all, random_scenario, one_shape=True)


PROBLEM = Problem(
    spec=ONLINE,
    noun="stream",
    policies=POLICIES,
    references_for=_references_for,
    baseline="price",
    rivals=("price", "lookahead"),
    best="hindsight",
    bound=NamedPolicy(bound),
    follow=plan_player,
    measure=_measure,
    columns=(
        Column("offloaded", "offloaded_share", ".1%"),
        Column("CPU busy", "cpu_busy", ".1%"),
        Column("radio busy", "subcarriers_busy", ".1%"),
        Column("violations", "violations", ".0f"),
        Column("ms/decision", "decision_seconds", ".4f", 1000),
    ),
    decisions=lambda stream: len(np.unique(stream.frame)),
    task_size=lambda stream: 10 if stream.gain_to_noise.size < 1_000_000 else 1,
    warm_up=_warm_up,
    forecast=PriceForecast,
    learning=_learning,
    teachers=(),
    train_defaults={
        "total_timesteps": 1_228_800,
        "n_envs": 256,
        "n_steps": 16,
        "batch_size": 512,
        "n_epochs": 2,
        "learning_rate": 4e-3,
        "gae_lambda": 0.7,
        "ent_coef": 0.0,
        "vf_coef": 2.0,
        "validations": 10,
        "width": 48,
        "layers": 0,
        "heads": 2,
        "shortlist": 8,
    },
    curve_rivals=("greedy", "threshold", "price"),
    sweep_policies=("greedy", "price", "hindsight"),
)
