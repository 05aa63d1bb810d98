"""Fitting a rule's constants by direct policy search, with Nelder and Mead's method.

constants = argmax of the total saving on a fixed sample of training streams
"""

import copy
import functools
import hashlib
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mecgym import InputError, OnlineScenario, Schedule, Stream, scenario_of
from mecgym.core.waiting import announced
from mecgym.envs.sets import checked_set
from mecgym.envs.source import given_set
from mecgym.online.episode import begin
from mecgym.online.kernels.clock import start
from mecgym.online.spec import ONLINE

from ..policy.result_cache import ResultCache
from .rule import Rule
from .shipped_fits import shipped_constants

# Jobs to fit on. Larger streams cost more, and get fewer. With only 4 subcarriers in all, a few
# high-value jobs decide the saving, and three times the jobs give constants that save 0.5% more.
_JOBS, _JOBS_IF_SMALL = 40_000, 120_000
_MOST_STREAMS = 1000
_MOST_EVALUATIONS = 120
_CHECKED_STREAMS = 10


class FittedRule(Rule):
    """A rule with positive constants, which are fitted on `fit_on` if that is given.

    The search begins at the best of `DEFAULTS` and any `OTHER_STARTS`.
    """

    DEFAULTS: ClassVar[Sequence[float]]
    OTHER_STARTS: ClassVar[Sequence[Sequence[float]]] = ()

    def __init__(self, fit_on: Any = None, num_rows: int | None = None) -> None:
        self.num_rows, self.constants = num_rows, self.DEFAULTS
        self.unfitted = fit_on is None
        if fit_on is not None:
            streams = training_streams(fit_on)
            self.trained_on = () if names_a_scenario(fit_on) else streams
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


def names_a_scenario(fit_on: Any) -> bool:
    """Whether this is a scenario or an env id, whose streams to fit on are in no other set."""
    is_id = isinstance(fit_on, str) and not Path(fit_on).suffix
    return is_id or isinstance(fit_on, OnlineScenario)


def training_streams(fit_on: Any) -> tuple[Stream, ...]:
    """Enough streams to fit on: from an env id, a scenario, streams, or a file of them."""
    if names_a_scenario(fit_on):
        fit_on = scenario_of(fit_on) if isinstance(fit_on, str) else fit_on
    if isinstance(fit_on, OnlineScenario):
        return _drawn(fit_on)
    try:
        streams = checked_set(given_set(fit_on, None, {}), ONLINE)
    except InputError as error:
        raise InputError(f"fit_on must be an online env id, scenario or streams: {error}") from None
    spread = np.random.default_rng(0).permutation(len(streams))  # A trace changes over time.
    return _enough(streams[index] for index in spread)


@functools.lru_cache(maxsize=4)
def _drawn(scenario: OnlineScenario) -> tuple[Stream, ...]:
    """Their random numbers are apart from those of every seed, and of the held-out sets."""
    rng = np.random.default_rng(np.random.SeedSequence(160806128, spawn_key=(0,)))
    return _enough(scenario.sample(rng) for _ in range(_MOST_STREAMS))


def _enough(streams: Any) -> tuple[Stream, ...]:
    kept, jobs = [], 0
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


_fits: dict[tuple[str, str], list[float]] = {}


def fit(rule: FittedRule, streams: Sequence[Stream]) -> list[float]:
    """The constants under which the rule saves most. A fit repeats exactly, and is cached."""
    key = key_of(rule, streams)
    if key not in _fits:
        shipped = shipped_constants(key, functools.partial(checksum_j, rule, streams))
        _fits[key] = shipped or _cached_search(key, rule, streams)
    return _fits[key]


def key_of(rule: FittedRule, streams: Sequence[Stream]) -> tuple[str, str]:
    """The name of a fit, and a digest of its streams."""
    digest = hashlib.sha256("".join(one.fingerprint() for one in streams).encode()).hexdigest()
    return f"fit of {type(rule).__name__},num_rows={rule.num_rows}", digest


def checksum_j(rule: FittedRule, streams: Sequence[Stream], constants: Sequence[float]) -> float:
    """What these constants save on a few of the streams, which tells if the rule has changed."""
    return _saving_j(rule, constants, _episodes(rule, streams[:_CHECKED_STREAMS]))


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


def _episodes(rule: FittedRule, streams: Sequence[Stream]) -> list[tuple[Any, Any, Any]]:
    episodes = [begin(stream, rule.num_rows) for stream in streams]
    workspace = rule.workspace(episodes[0][0], streams[0])
    return [(frame, buffer, workspace) for frame, buffer in episodes]


def _saving_j(rule: FittedRule, constants: Sequence[float], episodes: Sequence[Any]) -> float:
    rule, total_j = copy.copy(rule), 0.0
    rule.constants = constants
    for frame, buffer, workspace in episodes:
        start(frame, buffer)
        rule.play(frame, buffer, workspace)
        total_j += frame.clock["saving_j"][0]
    return float(total_j)


def _search(rule: FittedRule, streams: Sequence[Stream]) -> list[float]:
    from scipy.optimize import minimize

    episodes, count = _episodes(rule, streams), rule.free_constants(streams[0])

    def constants(logarithms: Any) -> list[float]:
        return [*np.exp(logarithms).tolist(), *rule.DEFAULTS[count:]]

    def saving_j(tried: list[float], every: int = 1) -> float:
        return _saving_j(rule, tried, episodes[::every])

    def loss(logarithms: Any, every: int) -> float:
        return -saving_j(constants(logarithms), every)

    starts = [np.log(one[:count]) for one in (rule.DEFAULTS, *rule.OTHER_STARTS)]
    best, most = min(starts, key=lambda one: loss(one, 1)), min(20 * count, _MOST_EVALUATIONS)
    bounds = [(usual - 6, usual + 3) for usual in best]  # Wilder exponents would overflow.
    # The loss is rough, so a coarse search on a part of the streams is followed by a finer one.
    for spread, every in ((-0.7, 3 if len(streams) >= 12 and count > 1 else 1), (0.3, 1)):
        simplex = best + spread * np.vstack([np.zeros(count), np.eye(count)])
        options = {"initial_simplex": simplex, "maxfev": most, "xatol": 0.02, "fatol": np.inf}
        found = minimize(loss, best, (every,), "Nelder-Mead", bounds=bounds, options=options).x
        best = min(best, found, key=lambda one: loss(one, 1))
    return max([*rule.alternatives(constants(best), streams), constants(best)], key=saving_j)
