"""The online audit: the model's equations in plain NumPy.

This file shares no code with the kernels, on purpose, so that a fault in either shows up as a
disagreement between them.
"""

from collections.abc import Iterator

import numpy as np

from ..core.audit import TOLERANCE, Audit
from ..core.errors import InputError
from ..core.records import Flags, Floats, Integers
from .schedule import Schedule
from .stream import Stream

_OVER_POWER = "job {} sends {:.9g} W, over its power limit of {:.9g} W"
_TOO_EARLY = "job {} starts at {:.9g} s, before its upload's last frame ends at {:.9g} s"
_TOO_LATE = "job {} ends at {:.9g} s, after its deadline at {:.9g} s"


def audit_schedule(stream: Stream, schedule: Schedule) -> Audit:
    """Work out the cost and times of a schedule, and list the constraints that it breaks.

    `upload_s` is how long each upload takes. `start_s` and `finish_s` count from the stream's
    start. A job sent nowhere, or at no rate, is a violation, and is charged its local cost.
    """
    _check_match(stream, schedule)
    where = schedule.cloudlet
    sent_w = schedule.power_w.sum(axis=1)
    exists = (where >= 0) & (where < stream.num_cloudlets)
    cloudlet = np.where(exists, where, 0)
    gain = stream.gain_to_noise[np.arange(stream.num_jobs), cloudlet]
    rate = stream.bandwidth_hz * np.log1p(schedule.power_w * gain).sum(axis=1) / np.log(2)
    away = exists & (rate > 0)

    with np.errstate(over="ignore"):
        upload_s = np.divide(stream.data_bits, rate, out=np.zeros(len(rate)), where=away)
    end_frame = stream.frame + frames_held(upload_s, stream.frame_s)
    due_s = stream.arrival_s + stream.deadline_s
    slack_s = time_slack_s(stream)
    start_s = np.where(away, schedule.start_s, stream.arrival_s)
    run_s = np.where(away, stream.cycles / stream.cloudlet_hz[cloudlet], stream.local_delay_s)
    finish_s = start_s + run_s
    ready_s = end_frame * stream.frame_s

    violations = [
        f"job {job} {complaint}"
        for broken, complaint in (
            (where >= stream.num_cloudlets, "is sent to a cloudlet that does not exist"),
            ((where < 0) & (sent_w > 0), "stays on its phone, but sends with power"),
            (exists & ~away, "is sent to a cloudlet, but its upload rate is zero"),
        )
        for job in np.flatnonzero(broken)
    ]
    for broken, found, limit, complaint in (
        (sent_w > stream.max_power_w * (1 + TOLERANCE), sent_w, stream.max_power_w, _OVER_POWER),
        (away & (start_s < ready_s - slack_s), start_s, ready_s, _TOO_EARLY),
        (away & (finish_s > due_s + slack_s), finish_s, due_s, _TOO_LATE),
    ):
        violations += [complaint.format(j, found[j], limit[j]) for j in np.flatnonzero(broken)]
    violations += _cpu_clashes(np.flatnonzero(away), where, start_s + slack_s, finish_s)
    violations += _subcarrier_clashes(stream, schedule, away, end_frame)

    energy_j = np.where(away, (sent_w + stream.circuit_power_w) * upload_s, stream.local_energy_j)
    delay_s = start_s - stream.arrival_s + run_s
    dropped = stream.local_drop & ~away
    cost_j = energy_j + stream.delay_cost_j_per_s * delay_s + stream.drop_cost_j * dropped
    saving_j = float((stream.local_cost_j - cost_j).sum())
    return Audit(
        tuple(violations),
        float(energy_j.sum()),
        saving_j,
        away,
        energy_j,
        upload_s,
        start_s,
        finish_s,
        delay_s,
        dropped,
        float(cost_j.sum()),
    )


def frames_held(upload_s: Floats, frame_s: float) -> Floats:
    """The whole frames for which each upload holds its subcarriers."""
    return np.ceil(upload_s / (frame_s * (1 + TOLERANCE)))


def time_slack_s(stream: Stream) -> Floats:
    """The rounding error allowed in each job's times. It grows with the time since the start."""
    return TOLERANCE * stream.deadline_s + 8 * np.spacing(stream.arrival_s + stream.deadline_s)


def _check_match(stream: Stream, schedule: Schedule) -> None:
    wanted = stream.num_jobs, stream.num_subcarriers
    if schedule.power_w.shape != wanted and (wanted[0] or schedule.cloudlet.size):
        raise InputError(
            f"the schedule must have the stream's {wanted[0]} jobs and {wanted[1]} subcarriers, "
            f"got power_w of shape {schedule.power_w.shape}"
        )


def _cpu_clashes(
    jobs: Integers, cloudlet: Integers, start_s: Floats, finish_s: Floats
) -> Iterator[str]:
    for first, second in _overlaps(jobs, cloudlet[jobs], start_s[jobs], finish_s[jobs]):
        yield f"jobs {first} and {second} run on the CPU of cloudlet {cloudlet[first]} at once"


def _subcarrier_clashes(
    stream: Stream, schedule: Schedule, away: Flags, end_frame: Floats
) -> Iterator[str]:
    jobs, subcarrier = np.nonzero((schedule.power_w > 0) & away[:, None])
    resource = schedule.cloudlet[jobs] * stream.num_subcarriers + subcarrier
    for first, second in _overlaps(
        np.arange(len(jobs)), resource, stream.frame[jobs], end_frame[jobs]
    ):
        yield (
            f"jobs {jobs[first]} and {jobs[second]} both hold subcarrier {subcarrier[first]} of "
            f"cloudlet {schedule.cloudlet[jobs[first]]} in frame {stream.frame[jobs[second]]}"
        )


def _overlaps(
    names: Integers, resource: Integers, start: Floats | Integers, end: Floats
) -> list[tuple[int, int]]:
    """Pairs of spans that share a resource. If any two do, then so do two neighbours by start."""
    lasting = np.flatnonzero(end > start)
    order = lasting[np.lexsort((start[lasting], resource[lasting]))]
    before = order[:-1]
    after = order[1:]
    clash = (resource[before] == resource[after]) & (start[after] < end[before])
    return list(zip(names[before[clash]].tolist(), names[after[clash]].tolist(), strict=True))
