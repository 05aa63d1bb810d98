"""Fitting a rule's constants by direct policy search, with Nelder and Mead's method.

constants = argmax of the total saving on a fixed sample of training streams

The fits for the registered ids ship in `shipped_fits.json`, which `make fits` writes. An entry is
used only for the streams that it was fitted on, as any machine draws them, and only while the rule
still saves there what it saved then. So after an edit to a rule, it is fitted anew. Other fits go
into the result cache.
"""

import copy
import functools
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, cast

import numpy as np

from mecgym import InputError, OnlineScenario, Schedule, Stream
from mecgym.core.cache import source_path
from mecgym.core.records import Floats
from mecgym.core.waiting import announced
from mecgym.envs.registry import spec_of
from mecgym.envs.source import Instances, checked_set
from mecgym.online.episode import begin
from mecgym.online.kernels.clock import start
from mecgym.online.kernels.state import EpisodeBuffer, FrameState
from mecgym.online.spec import ONLINE

from ..policy.problem import exact_digest, rounded_digest
from ..policy.result_cache import ResultCache
from ..policy.workload import Workload, workload_of
from .rules.rule import Rule

FILE = source_path(__name__).with_name("shipped_fits.json")

# Jobs to fit on. Larger streams cost more, and get fewer. With only 4 subcarriers in all, a few
# high-value jobs decide the saving, and three times the jobs give constants that save 0.5% more.
_JOBS = 40_000
_JOBS_IF_SMALL = 120_000
_MOST_STREAMS = 1000
_MOST_EVALUATIONS = 120
_CHECKED_STREAMS = 10

FitSource = OnlineScenario | Instances
"""What a rule can be fitted on: an env id, a scenario, streams, their file, or a generator."""

_Episode = tuple[FrameState, EpisodeBuffer, object]  # The last is the rule's workspace.

_fits: dict[tuple[str, str], list[float]] = {}


class FittedRule(Rule):
    """A rule with positive constants, which are fitted on `fit_on` if that is given.

    The search begins at the best of `DEFAULTS` and any `OTHER_STARTS`.
    """

    DEFAULTS: ClassVar[Sequence[float]]
    OTHER_STARTS: ClassVar[Sequence[Sequence[float]]] = ()

    def __init__(self, fit_on: FitSource | None = None, num_rows: int | None = None) -> None:
        self.num_rows = num_rows
        self.constants = self.DEFAULTS
        self.unfitted = fit_on is None
        if fit_on is not None:
            workload = _online_workload(fit_on)
            streams = _streams_of(workload)
            self.trained_on = () if workload.scenario else streams  # Those are in no other set.
            self.constants = fit(self, [self.as_seen(stream) for stream in streams])

    def solve(self, instance: Stream) -> Schedule:
        """The schedule that the rule plays to."""
        return super().solve(self.as_seen(instance))

    def as_seen(self, stream: Stream) -> Stream:
        """The part of a stream that the rule may use."""
        return stream

    def free_constants(self, stream: Stream) -> int:
        """How many of the first constants matter on streams like this one. Only they are fitted."""
        return len(self.DEFAULTS)

    def alternatives(self, found: list[float], streams: Sequence[Stream]) -> list[list[float]]:
        """Constants of simpler rules, which replace those found unless those save more."""
        return []


def training_streams(fit_on: FitSource) -> tuple[Stream, ...]:
    """The streams that a rule is fitted on."""
    return _streams_of(_online_workload(fit_on))


def _streams_of(workload: Workload) -> tuple[Stream, ...]:
    if workload.scenario is not None:
        return _drawn(workload.scenario)
    return enough_streams(cast(Iterable[Stream], workload.training_draws()))


def _online_workload(fit_on: FitSource) -> Workload:
    """The workload that the option `fit_on` describes."""
    try:
        workload = workload_of(fit_on)
        if workload.instances or spec_of(workload.env_id) is not ONLINE:
            checked_set(workload.instances or [workload.example], ONLINE)
    except InputError as error:
        raise InputError(
            f"fit_on must be an online env id, scenario or streams, or their generator: {error}"
        ) from None
    return workload


@functools.lru_cache(maxsize=4)
def _drawn(scenario: OnlineScenario) -> tuple[Stream, ...]:
    return enough_streams(cast(Iterable[Stream], workload_of(scenario).training_draws()))


def enough_streams(streams: Iterable[Stream]) -> tuple[Stream, ...]:
    """The first of these streams, up to the number of jobs that a fit needs."""
    kept = []
    jobs = 0
    for stream in streams:
        size = stream.num_cloudlets * stream.num_subcarriers
        most = _JOBS // math.isqrt(size // 4) if size > 4 else _JOBS_IF_SMALL
        kept.append(
            stream.first_frames(stream.frame[most] + 1) if stream.num_jobs > most else stream
        )
        jobs += kept[-1].num_jobs
        if jobs >= most or len(kept) == _MOST_STREAMS:
            break
    return tuple(kept)


def fit(rule: FittedRule, streams: Sequence[Stream]) -> list[float]:
    """The constants under which the rule saves most. A fit repeats exactly, and is cached."""
    key = _name_of_fit(rule), exact_digest(streams)
    if key not in _fits:
        _fits[key] = _shipped_constants(rule, streams) or _cached_search(key, rule, streams)
    return _fits[key]


def _name_of_fit(rule: FittedRule) -> str:
    return f"fit of {type(rule).__name__},num_rows={rule.num_rows}"


def shipped_key(rule: FittedRule, streams: Sequence[Stream]) -> str:
    """What a fit is called in `FILE`. That is the same on every machine."""
    return f"{_name_of_fit(rule)} on {rounded_digest(streams)}"


def checksum_j(rule: FittedRule, streams: Sequence[Stream], constants: Sequence[float]) -> float:
    """What these constants save on a few of the streams, which tells if the rule has changed."""
    return _saving_j(rule, constants, _episodes(rule, streams[:_CHECKED_STREAMS]))


@functools.cache
def _entries() -> dict[str, Any]:
    return json.loads(FILE.read_text("utf-8"))


def _shipped_constants(rule: FittedRule, streams: Sequence[Stream]) -> list[float] | None:
    """The constants of this fit, if they ship and still give their checksum."""
    entry = _entries().get(shipped_key(rule, streams))
    if entry is None:
        return None
    saving_j = checksum_j(rule, streams, entry["constants"])
    holds = math.isclose(saving_j, entry["checksum"], rel_tol=1e-9)
    return list(entry["constants"]) if holds else None


def _cached_search(
    key: tuple[str, str], rule: FittedRule, streams: Sequence[Stream]
) -> list[float]:
    store = ResultCache()
    if stored := store.read([key[1]]).get(key):
        return json.loads(stored)
    with announced("mecgym is fitting the constants of its rules to this scenario."):
        constants = _search(rule, streams)
    store.write({key: json.dumps(constants)})
    return constants


def _episodes(rule: FittedRule, streams: Sequence[Stream]) -> list[_Episode]:
    episodes = [begin(stream, rule.num_rows) for stream in streams]
    workspace = rule.workspace(episodes[0][0], streams[0])
    return [(frame, buffer, workspace) for frame, buffer in episodes]


def _saving_j(rule: FittedRule, constants: Sequence[float], episodes: Sequence[_Episode]) -> float:
    rule = copy.copy(rule)
    rule.constants = constants
    total_j = 0.0
    for frame, buffer, workspace in episodes:
        start(frame, buffer)
        rule.play(frame, buffer, workspace)
        total_j += frame.clock["saving_j"][0]
    return float(total_j)


def _search(rule: FittedRule, streams: Sequence[Stream]) -> list[float]:
    from scipy.optimize import minimize

    episodes = _episodes(rule, streams)
    count = rule.free_constants(streams[0])

    def constants(logarithms: Floats) -> list[float]:
        return [*np.exp(logarithms).tolist(), *rule.DEFAULTS[count:]]

    def saving_j(tried: list[float], every: int = 1) -> float:
        return _saving_j(rule, tried, episodes[::every])

    def loss(logarithms: Floats, every: int) -> float:
        return -saving_j(constants(logarithms), every)

    starts = [np.log(one[:count]) for one in (rule.DEFAULTS, *rule.OTHER_STARTS)]
    best = min(starts, key=lambda one: loss(one, 1))
    most = min(20 * count, _MOST_EVALUATIONS)
    bounds = [(usual - 6, usual + 3) for usual in best]  # Wilder exponents would overflow.
    # The loss is rough, so a coarse search on a part of the streams is followed by a finer one.
    for spread, every in ((-0.7, 3 if len(streams) >= 12 and count > 1 else 1), (0.3, 1)):
        simplex = best + spread * np.vstack([np.zeros(count), np.eye(count)])
        options = {"initial_simplex": simplex, "maxfev": most, "xatol": 0.02, "fatol": np.inf}
        found = minimize(loss, best, (every,), "Nelder-Mead", bounds=bounds, options=options).x
        best = min(best, found, key=lambda one: loss(one, 1))
    return max([*rule.alternatives(constants(best), streams), constants(best)], key=saving_j)
