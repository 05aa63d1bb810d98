"""What the online network reads of a cloudlet: its outlook, and the state that a plan leaves it in.

Both come from a rebuilt frame, whose energies are in mean local energies and whose times are in
mean deadlines. So nothing depends on the scenario's scale.
"""

import math
from typing import Any

from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.online.kernels.observe import feature_record
from mecgym.online.kernels.state import FrameState

# A load is the time that arrivals would need of a resource, over the time that it has.
OUTLOOK = feature_record(
    "stake",  # about how many jobs it can still gain or lose within a deadline; scales its cost
    # Its arrivals, as logarithms, so that no size is a surprise:
    "rate_now",  # against its rate over a long time
    "rate_recent",
    "cpu_load",
    "radio_load",
    # The other cloudlets, to which a job that finds no room here can turn:
    "others",  # their share of all cloudlets
    "others_rate_recent",
    "others_rate_usual",
    "others_backlog",
    "others_held",  # the share of their subcarriers
    # The sizes of things, as logarithms:
    "compute",  # a mean job's time on this CPU
    "upload",  # a mean upload's time
    "upload_frames",  # the same in frames
    "subcarriers",
    # The stream:
    "end_is_near",
    "young",  # few frames have passed, so the three rates are still alike
    "unsure",  # few jobs have been seen, so the units may be off
)
# As it will be at the start of the next frame:
STATE = feature_record(
    "backlog",
    "backlog_squared",
    "held",  # the share of its subcarriers
    "held_next",  # the same one frame later
    "held_long",  # and a mean upload later
    "held_for",  # how long they are held on average, in mean uploads
    "first_free",  # when the first one is free, in mean uploads
    "few_free",  # tells the last few free subcarriers apart, at any number of them
)
OUTLOOK_FEATURES, STATE_FEATURES = OUTLOOK.itemsize // 4, STATE.itemsize // 4
STAKE = (OUTLOOK.names or ()).index("stake")


@inline_kernel
def _held_share(subcarriers: NDArray[Any]) -> float:
    held = 0
    for subcarrier in subcarriers:
        held += subcarrier.frames_left > 1
    return held / len(subcarriers)


@inline_kernel
def _log_within(x: float, least: float, most: float) -> float:
    return math.log(least + x / (1.0 + x / most))


@kernel
def describe_outlooks(frame: FrameState, outlooks: NDArray[Any]) -> None:
    """Fill in an OUTLOOK for each cloudlet."""
    clock, count, others = frame.clock[0], frame.gain.shape[2], len(outlooks) - 1
    recent, usual, backlog, held = 0.0, 0.0, 0.0, 0.0
    for index, site in enumerate(frame.cloudlets):
        recent, usual = recent + site.arrivals_recent, usual + site.arrivals_usual
        backlog, held = backlog + site.free_s, held + _held_share(frame.subcarriers[index])
    mean, each = usual / len(outlooks) + 1e-9, 1.0 / max(others, 1)
    time_left = (clock.num_frames - 1) * clock.frame_s
    for index, site in enumerate(frame.cloudlets):
        out, own = outlooks[index], 0.5 * (site.arrivals_usual + mean)
        rate, compute, radio = own / clock.frame_s, 1.0 / site.hz, clock.mean_upload_s / count
        out.stake = -math.expm1(-4.0 * time_left) / (1.0 / rate + compute + radio)
        out.rate_now = _log_within(site.arrivals_now / own, 0.3, 20.0)
        out.rate_recent = _log_within(site.arrivals_recent / own, 0.3, 20.0)
        out.cpu_load = _log_within(rate * compute, 0.1, 20.0)
        out.radio_load = _log_within(rate * radio, 0.1, 20.0)
        out.others = others / len(outlooks)
        out.others_rate_recent = out.others * _log_within(
            (recent - site.arrivals_recent) * each / own, 0.3, 20.0
        )
        out.others_rate_usual = out.others * _log_within(
            (usual - site.arrivals_usual) * each / own, 0.3, 20.0
        )
        out.others_backlog = 3.0 * (backlog - site.free_s) * each - out.others
        out.others_held = 2.0 * (held - _held_share(frame.subcarriers[index])) * each
        out.compute = _log_within(8.0 * compute, 0.1, 20.0)
        out.upload = _log_within(5.0 * clock.mean_upload_s, 0.1, 20.0)
        out.upload_frames = _log_within(clock.mean_upload_s / clock.frame_s, 0.0, 30.0) - 0.5
        out.subcarriers = 0.5 * _log_within(0.25 * count, 0.0, 30.0)
        out.end_is_near = 2.0 * math.exp(-1.5 * time_left)
        out.young = 2.0 * math.exp(-0.05 * clock.jobs_seen / (usual + 1e-9))
        out.unsure = 2.0 / math.sqrt(1.0 + clock.jobs_seen)


@inline_kernel
def describe_state(clock: Any, free_s: float, subcarriers: NDArray[Any], out: Any) -> None:
    """Fill in the STATE of a cloudlet whose frame ends with this backlog and these subcarriers."""
    upload = clock.mean_upload_s / clock.frame_s
    held, held_next, held_long, total, first = 0, 0, 0.0, 0, math.inf
    for subcarrier in subcarriers:
        left = max(subcarrier.frames_left - 1, 0)
        held, held_next = held + (left > 0), held_next + (left > 1)
        held_long += min(max(left - upload, 0.0), 1.0)
        total, first = total + left, min(first, left)
    backlog, each = (
        3.0 * max(free_s - clock.frame_s, 0.0) / clock.mean_deadline_s,
        2 / len(subcarriers),
    )
    out.backlog, out.backlog_squared = backlog, backlog * backlog / (3.0 + 0.2 * backlog)
    out.held, out.held_next, out.held_long = held * each, held_next * each, held_long * each
    out.held_for, out.first_free = 0.5 * total * each / upload, first / upload
    out.few_free = 2.0 / (1 + len(subcarriers) - held)
