"""What the online network reads: a token for each of a few offers, and one for ending the frame.

The offers are those that `price`, with its default constants, likes best. Energies are in mean
local energies and times in mean deadlines, so nothing depends on the scenario's scale.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE, record
from mecgym.online.kernels.state import Frame, copy_frame
from mecgym.online.kernels.uploads import compute_s

from ..reference.price import Desk, draw_up_shortlist, frame_surplus_j
from ..reference.tariff import Prices

PRICES = Prices(0.8, 2.8, 0.7, 0.06, 0.12, 0.3)
"""Part of the stored format: an agent's features would change with them."""
OFFERS_EACH = 3
_LEAST_SURPLUS = -0.5

TOKEN = record(
    **dict.fromkeys(
        (
            "lead",  # the frame's surplus if price went on from this choice, less the best such
            "lead_fine",  # the same, magnified for close choices
            "listed",  # 1, but for padding
            "ends_frame",
            # The offer:
            "surplus",
            "saving",
            "upload_share",  # of its local energy: how much more subcarriers or time could gain
            "compute",
            "slack",  # time to spare before its deadline
            "idle",  # how long the CPU would wait for it
            "subcarriers",  # as a share of the cloudlet's
            "frames",  # as a time
            "frames_over_mean",  # against a mean upload
            # Its cloudlet, or for ending the frame the mean of all:
            "backlog",
            "free",
            "held",  # how long its subcarriers are still held, on average
            "cpu_load_now",  # time that arrivals would need, over the time that there is
            "cpu_load_recent",
            "cpu_load_usual",
            "radio_load_now",
            "radio_load_recent",
            "radio_load_usual",
            "mean_compute",
            # The same once the frame is over, if price went on from this choice:
            "backlog_after",
            "free_after",
            "free_next",  # subcarriers that are free in the next frame
            "free_soon",  # and after a mean upload
            "held_after",
            "saving_after",
            "admitted_after",
            # All cloudlets, and the stream:
            "others_backlog",  # whether a job that is refused here later has anywhere else to go
            "others_free",
            "several",  # 1 if there is more than one cloudlet
            "frame_length",
            "mean_upload",
            "end_is_near",  # nothing needs to be kept for later
            "time_left",
            "unsure",  # few jobs have been seen, so the units may be off
        ),
        np.float32,
    )
)
TOKEN_FEATURES = TOKEN.itemsize // 4
LEAD, LISTED = ((TOKEN.names or ()).index(name) for name in ("lead", "listed"))


@inline_kernel
def soft(x: float) -> float:
    """Like x near 0, and then like its logarithm, so that no size is a surprise."""
    return math.copysign(math.log1p(abs(x)), x)


@kernel
def radio_use(frame: Frame, first: int, end: int, after: float) -> tuple[float, float]:
    """Of these cloudlets' subcarriers: the share free after so many frames, and time held."""
    free, held, count = 0, 0, (end - first) * frame.gain.shape[2]
    for cloudlet in range(first, end):
        for subcarrier in frame.subcarriers[cloudlet]:
            free, held = free + (subcarrier.frames_left <= after), held + subcarrier.frames_left
    return free / count, held / count * frame.clock[0].frame_s / frame.clock[0].mean_deadline_s


@kernel
def mean_backlog(frame: Frame, first: int, end: int) -> float:
    """Of these cloudlets."""
    total = 0.0
    for cloudlet in frame.cloudlets[first:end]:
        total += cloudlet.free_s
    return total / (end - first) / frame.clock[0].mean_deadline_s


@kernel
def _describe_cloudlets(frame: Frame, after: Frame, first: int, end: int, out: Any) -> None:
    clock, everyone = frame.clock[0], len(frame.cloudlets)
    now, recent, usual, compute = 0.0, 0.0, 0.0, 0.0
    for site in frame.cloudlets[first:end]:
        now, recent = now + site.arrivals_now, recent + site.arrivals_recent
        usual, compute = usual + site.arrivals_usual, compute + 1.0 / site.hz / (end - first)
    cpu = compute / clock.frame_s / (end - first)
    radio = clock.mean_upload_s / clock.frame_s / frame.gain.shape[2] / (end - first)
    out.cpu_load_now, out.radio_load_now = soft(now * cpu) - 1.0, soft(now * radio) - 1.0
    out.cpu_load_recent, out.radio_load_recent = (
        soft(recent * cpu) - 1.0,
        soft(recent * radio) - 1.0,
    )
    out.cpu_load_usual, out.radio_load_usual = soft(usual * cpu) - 1.0, soft(usual * radio) - 1.0
    out.mean_compute = soft(5.0 * compute)

    free, held = radio_use(frame, first, end, 0.0)
    out.backlog, out.free, out.held = 3.0 * mean_backlog(frame, first, end) - 1.0, free, 4.0 * held
    free, held = radio_use(after, first, end, 0.0)
    out.backlog_after = 3.0 * mean_backlog(after, first, end) - 1.0
    out.free_after, out.held_after = 2.0 * free - 1.0, 4.0 * held
    out.free_next = 2.0 * radio_use(after, first, end, 1.0)[0] - 1.0
    out.free_soon = 2.0 * radio_use(after, first, end, clock.mean_upload_s / clock.frame_s)[0] - 1.0
    out.saving_after = soft(after.clock[0].saving_j)
    out.admitted_after = soft(0.5 * after.clock[0].admitted)

    out.others_backlog = 3.0 * mean_backlog(frame, 0, everyone) - 1.0
    out.others_free, out.several = radio_use(frame, 0, everyone, 0.0)[0], everyone > 1
    out.frame_length, out.mean_upload = soft(10.0 * clock.frame_s), soft(4.0 * clock.mean_upload_s)
    left = clock.num_frames * clock.frame_s
    out.end_is_near, out.time_left = 2.0 * math.exp(-left), min(left / 20.0, 1.0)
    out.unsure, out.listed = 2.0 / math.sqrt(1.0 + clock.jobs_seen), 1.0


@inline_kernel
def _describe_offer(frame: Frame, offer: Any, out: Any) -> None:
    job, clock, free_s = (
        frame.rows[offer.row],
        frame.clock[0],
        frame.cloudlets[offer.cloudlet].free_s,
    )
    ready, compute = offer.frames * clock.frame_s, compute_s(frame, offer.row, offer.cloudlet)
    out.surplus, out.saving = soft(2.0 * offer.surplus_j), soft(2.0 * offer.saving_j) - 1.0
    out.upload_share = soft(10.0 * (1.0 - offer.saving_j / job.local_j))
    out.compute, out.idle = soft(8.0 * compute), soft(8.0 * max(ready - free_s, 0.0))
    out.slack = soft(3.0 * (job.deadline_s - max(ready, free_s) - compute))
    out.subcarriers = 2.0 * offer.held / frame.gain.shape[2]
    out.frames, out.frames_over_mean = soft(5.0 * ready), soft(ready / clock.mean_upload_s)


@kernel
def describe(frame: Frame, desk: Desk, offers: NDArray[Any], tokens: NDArray[Any]) -> int:
    """From a rebuilt frame, fill zeroed `tokens` and their `offers`. Returns how many are offers.

    The first token ends the frame. The offers name the env's own rows.
    """
    count, best = draw_up_shortlist(frame, PRICES, desk, _LEAST_SURPLUS), 0.0
    copy_frame(frame, desk.spare)
    _describe_cloudlets(frame, desk.spare, 0, len(frame.cloudlets), tokens[0])
    tokens[0].ends_frame, offers[0].row = 1.0, NONE
    for at, offer in enumerate(desk.shortlist[:count]):
        out = tokens[at + 1]
        out.lead = frame_surplus_j(frame, PRICES, desk, offer) + 1e-3 * offer.surplus_j
        best = max(best, out.lead)
        _describe_offer(frame, offer, out)
        _describe_cloudlets(frame, desk.spare, offer.cloudlet, offer.cloudlet + 1, out)
        offers[at + 1] = offer
        offers[at + 1].row = frame.rows[offer.row].index
    for out in tokens[: count + 1]:
        out.lead_fine = 0.5 * soft(30.0 * (out.lead - best))
        out.lead = soft(out.lead - best)
    return count
