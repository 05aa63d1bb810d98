"""The online reference policies as `Policy` classes.

Their algorithms are in `rules/` and `offline/`.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from mecgym import InputError, Schedule, Stream, audit
from mecgym.core.checks import whole_number
from mecgym.core.records import Records
from mecgym.envs.spec import AnyEnv
from mecgym.online.episode import begin, schedule_of
from mecgym.online.kernels.state import EpisodeBuffer, FrameState
from mecgym.online.kernels.transitions import begin_episode, play_and_observe
from mecgym.online.observation import new_observation

from ..policy.base import DEFAULT_LIMIT, Actor, Certificate, Policy
from ..policy.randomness import RandomPolicy, random_action, rng_for
from .fitting import FitSource, FittedRule, fit, training_streams
from .offline.hindsight import search_in_hindsight
from .playback import plan_actor
from .rules import all_offload, decentralised, greedy, joint, lookahead, price
from .rules.candidates import new_candidate
from .rules.lookahead import futures_in
from .rules.resource_prices import PriceParameters
from .rules.rule import Rule, stream_env_of


class Random(RandomPolicy[Stream, Schedule]):
    """The online `random`."""

    def __init__(self, num_rows: int | None = None, env_id: str | None = None) -> None:
        super().__init__(env_id)
        self.num_rows = num_rows

    def solve_natively(self, instance: Stream) -> Schedule:
        frame, buffer = begin(instance, self.num_rows)
        rng = self.rng(instance)
        observed = new_observation(*frame.gain.shape)
        begin_episode(frame, buffer, observed)
        while not play_and_observe(frame, buffer, observed, random_action(observed.mask, rng))[1]:
            pass
        return schedule_of(frame, buffer)

    def rng(self, instance: Stream) -> np.random.Generator:
        """Seeded by the first job alone, so that no later one changes an earlier choice."""
        first = instance.gain_to_noise[:1].tobytes() + instance.data_bits[:1].tobytes()
        return rng_for(hashlib.sha256(first).hexdigest())


class AllOffload(Rule):
    """Admits every job that fits, in the order of arrival."""

    def choose(self, frame: FrameState, workspace: Records, out: Records) -> None:
        all_offload.earliest_candidate(frame, out)

    def play(self, frame: FrameState, buffer: EpisodeBuffer, workspace: Records) -> None:
        all_offload.play_in_order(frame, buffer, workspace)


class Joint(Rule):
    """The paper's Algorithm 3, as if each frame were the last."""

    def choose(self, frame: FrameState, workspace: Records, out: Records) -> None:
        joint.joint_candidate(frame, out)

    def play(self, frame: FrameState, buffer: EpisodeBuffer, workspace: Records) -> None:
        joint.play_jointly(frame, buffer, workspace)


class Greedy(Rule):
    """Admits the job that saves most per cycle, until none can be admitted."""

    constants: Sequence[float] = (0.0,)

    def choose(self, frame: FrameState, workspace: Records, out: Records) -> None:
        greedy.densest_candidate(frame, out, self.constants[0], False)

    def play(self, frame: FrameState, buffer: EpisodeBuffer, workspace: Records) -> None:
        greedy.play_greedily(frame, buffer, workspace, self.constants[0])


class Threshold(FittedRule, Greedy):
    """`greedy`, but only above a least saving per cycle."""

    DEFAULTS = (1.0,)

    def alternatives(self, found: list[float], streams: Sequence[Stream]) -> list[list[float]]:
        """No floor at all, which is `greedy`."""
        return [[0.0]]


class Price(FittedRule):
    """Bid-price control: admits the candidates whose savings most exceed their price."""

    DEFAULTS = PriceParameters()
    # The defaults must be safe anywhere. These refuse more jobs, which suits a heavy load.
    OTHER_STARTS = (PriceParameters(0.7, 3.2, 0.7, 0.085, 0.14, 0.48, opportunity=2.5),)

    @property
    def parameters(self) -> PriceParameters:
        """The constants by name."""
        return PriceParameters(*self.constants)

    def free_constants(self, stream: Stream) -> int:
        """`pooling` needs several cloudlets whose arrivals the rule may pool."""
        pools = stream.num_cloudlets > 1 and self.DEFAULTS.pooling > 0
        others = PriceParameters._fields.index("pooling")
        return others + 1 if pools else others

    def alternatives(self, found: list[float], streams: Sequence[Stream]) -> list[list[float]]:
        """The fitted `threshold`, so that a fit saves no less on its streams than that does."""
        (floor,) = fit(Threshold(num_rows=self.num_rows), streams)
        return [list(PriceParameters(*found)._replace(floor=floor))]

    def workspace(self, frame: FrameState, stream: Stream) -> Any:
        return price.new_price_workspace(frame)

    def choose(self, frame: FrameState, workspace: price.PriceWorkspace, out: Records) -> None:
        price.price_candidate(frame, self.parameters, workspace, out)

    def play(self, frame: FrameState, buffer: EpisodeBuffer, workspace: Any) -> None:
        price.play_by_price(frame, buffer, self.parameters, workspace)


class PriceAlone(Price):
    """No cooperation: `price`, with each job kept to its strongest cloudlet."""

    DEFAULTS = PriceParameters(pooling=0.0)

    def as_seen(self, stream: Stream) -> Stream:
        return decentralised.strongest_cloudlet_only(stream)

    def start(self, env: AnyEnv) -> Actor:
        """The env does not hide the other cloudlets, so the actor follows the rule's schedule."""
        native = stream_env_of(env)
        return plan_actor(native, self.solve(native.instance))


class PriceSeparate(Price):
    """Separate decisions: each cloudlet plays `price`, and a phone takes the best offer."""

    DEFAULTS = PriceParameters(pooling=0.0)
    multi_agent = True

    def workspace(self, frame: FrameState, stream: Stream) -> decentralised.TeamWorkspace:
        return decentralised.new_team_workspace(frame)

    def play(
        self, frame: FrameState, buffer: EpisodeBuffer, workspace: decentralised.TeamWorkspace
    ) -> None:
        decentralised.play_separately(frame, buffer, self.parameters, workspace)

    def start(self, env: Any) -> Actor:
        """Gives all agents' actions in the multi-agent env. Elsewhere it follows the schedule."""
        native = env.unwrapped
        if not hasattr(env, "possible_agents"):
            return plan_actor(native, self.solve(native.instance))
        workspace = self.workspace(native.central.frame_state, native.instance)

        def act(observations: object) -> dict[str, int]:
            decentralised.choose_actions(native.central.frame_state, self.parameters, workspace)
            return dict(zip(env.possible_agents, workspace.actions.tolist(), strict=True))

        return act


class Lookahead(Rule):
    """A rollout policy on top of `price`. Without `fit_on`, it samples the stream's own past."""

    def __init__(
        self,
        fit_on: FitSource | None = None,
        samples: int | None = None,
        num_rows: int | None = None,
    ) -> None:
        self.samples = None if samples is None else whole_number("samples", samples)
        self.num_rows = num_rows
        self.unfitted = fit_on is None
        base = Price(fit_on, num_rows)
        self.parameters = base.parameters
        self.trained_on = base.trained_on
        self.futures = None if fit_on is None else futures_in(training_streams(fit_on))

    def workspace(self, frame: FrameState, stream: Stream) -> lookahead.Rollouts:
        futures = self.futures or futures_in([stream])
        if futures.gain.shape[1:] != stream.gain_to_noise.shape[1:]:
            raise InputError(
                f"fit_on must have the stream's {stream.num_cloudlets} cloudlets and "
                f"{stream.num_subcarriers} subcarriers, got {futures.gain.shape[1:]}"
            )
        return lookahead.new_rollouts(frame, self.parameters, futures, self.unfitted, self.samples)

    def choose(self, frame: FrameState, workspace: lookahead.Rollouts, out: Records) -> None:
        lookahead.lookahead_candidate(frame, workspace, out)

    def play(self, frame: FrameState, buffer: EpisodeBuffer, workspace: lookahead.Rollouts) -> None:
        lookahead.play_with_rollouts(frame, buffer, workspace, new_candidate())


class Hindsight(Policy[Stream, Schedule]):
    """The best schedule found knowing the whole stream, with the bound."""

    apart = "knowing the future"

    def __init__(self, limit: int | None = DEFAULT_LIMIT) -> None:
        self.effort = effort_of(limit)

    def solve(self, instance: Stream) -> Certificate:
        """It is never below `greedy`, or below `price` with its default constants."""
        return self._search(instance, in_order=False)

    def start(self, env: AnyEnv) -> Actor:
        """Plays the best schedule found in which jobs run in order of arrival, as in the env."""
        native = stream_env_of(env)
        return plan_actor(native, self._search(native.instance, in_order=True).allocation)

    def _search(self, stream: Stream, in_order: bool) -> Certificate:
        annealed, bound_j = search_in_hindsight(stream, self.effort, in_order)
        found = [annealed, Price().solve(stream), Greedy().solve(stream)]
        savings_j = [audit(stream, schedule).saving_j for schedule in found]
        best_j = max(savings_j)
        return Certificate(found[savings_j.index(best_j)], best_j, bound_j, bound_j == 0)


def effort_of(limit: int | None) -> float:
    """Convert a limit to a multiple of the default work. The search has no end, so None is 10."""
    return 10.0 if limit is None else whole_number("limit", limit, minimum=0) / DEFAULT_LIMIT


def local(stream: Stream) -> Schedule:
    """Nobody offloads."""
    count = stream.num_jobs
    return Schedule(np.full(count, -1), np.zeros((count, stream.num_subcarriers)), np.zeros(count))
