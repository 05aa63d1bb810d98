"""Writing an observation. `mecgym.online.observation` gives the units."""

import math
from typing import NamedTuple

import numpy as np

from ...core.compiler import inline_kernel, keep_scalar, kernel
from ...core.records import NONE, Mask, Records, Singles, record
from ...physics.elementary import log1p
from .costs import job_cost_j
from .rules import action_number, can_admit, can_extend
from .state import FrameState


def feature_record(*names: str) -> np.dtype[np.record]:
    """A record of float32 features, which can also be viewed as plain numbers."""
    return record(**dict.fromkeys(names, np.float32))


OBSERVED_JOB = feature_record(
    "present",  # 1 if the row holds a job; all else is 0 if it does not
    "local_energy",  # its whole cost on the phone, with that of its delay and of a drop
    "deadline",
    "cycles",  # over the mean job's, squashed
    "upload_size",  # upload time at 1 nat/s on every Hz of one subcarrier
    "power",  # energy of drawing full power for one unit of time
    "circuit_share",  # circuit power over circuit plus maximum transmit power
    "admissible",  # 1 if some cloudlet can admit it now
    "place",  # (its place among this frame's admissions + 1) / their number; 0 if waiting
    "ready",  # when its upload's last frame ends; 0 if waiting
    "finish",  # when it ends on the CPU; 0 if waiting
    # Its cost on the cloudlet over its own local cost, not squashed, and at most 1. While it waits
    # this counts only one frame's delay, which no upload avoids, and so shows what delay costs.
    "upload_energy",
)
OBSERVED_LINK = feature_record(
    "strength",  # log2(1 + max_power_w * gain_to_noise) / 10, at most MAX_STRENGTH
    "held",  # 1 if this job holds the subcarrier
)
OBSERVED_CLOUDLET = feature_record(
    "compute",  # the mean job's time on it; 0 on an unlimited one
    "settled",  # when its CPU is done with the jobs of earlier frames
    "backlog",  # when it is done with this frame's too
    # Jobs a frame and subcarrier whose strongest cloudlet it is, squashed, over the last...
    "arrivals_now",  # 4 frames or so
    "arrivals_recent",  # 12
    "arrivals_usual",  # 100
)
OBSERVED_CLOCK = feature_record(
    "time_left",  # measured in multiples of ten mean deadlines
    "frame_length",
    "mean_upload",  # in whole frames, at full power on a job's strongest subcarrier
    "jobs_seen",  # over 10, squashed; it tells how reliable the means that serve as units are
)
MAX_STRENGTH = 10.0
NATS_PER_STRENGTH = 10.0 * math.log(2.0)


class ObservationArrays(NamedTuple):
    """One observation, or with a leading axis a batch of them."""

    jobs: Records  # (M,) OBSERVED_JOB
    links: Records  # (M*K*N,) OBSERVED_LINK
    cloudlets: Records  # (K,) OBSERVED_CLOUDLET
    subcarriers: Singles  # (K*N,) how long each is still held
    clock: Records  # (1,) OBSERVED_CLOCK
    mask: Mask  # (M*K*N + 1,)


@inline_kernel
def observation_at(batch: ObservationArrays, index: int) -> ObservationArrays:
    """A view of one observation of a batch."""
    return ObservationArrays(
        batch.jobs[index],
        batch.links[index],
        batch.cloudlets[index],
        batch.subcarriers[index],
        batch.clock[index],
        batch.mask[index],
    )


@inline_kernel
def _squash(value: float, unit: float) -> float:
    """Map x = value / unit to x / (1 + x), which is bounded and can still be inverted."""
    return value / (value + unit)


@kernel
def write_mask(frame: FrameState, mask: Mask) -> bool:
    """Write the action mask, and return whether anything but ending the frame is legal."""
    found = False
    for action in range(len(mask) - 1):
        mask[action] = 0
    mask[len(mask) - 1] = 1
    for row in range(frame.clock[0].rows):
        home = frame.rows[row].cloudlet
        extends = home != NONE and can_extend(frame, row)
        for cloudlet in range(len(frame.cloudlets)):
            keep_scalar()
            if cloudlet == home or (home == NONE and can_admit(frame, row, cloudlet)):
                for number, subcarrier in enumerate(frame.subcarriers[cloudlet]):
                    keep_scalar()
                    legal = (subcarrier.frames_left == 0) | (extends & (subcarrier.holder == row))
                    mask[action_number(frame, row, cloudlet, number)] = legal
                    found |= legal
    return found


@inline_kernel
def _observe_row(frame: FrameState, row: int, observed: ObservationArrays) -> None:
    job = frame.rows[row]
    out = observed.jobs[row]
    clock = frame.clock[0]
    unit_s = clock.mean_deadline_s
    full_power_w = job.max_power_w + job.circuit_power_w
    out.present = 1.0
    out.local_energy = _squash(job.local_j, clock.mean_local_j)
    out.deadline = _squash(job.deadline_s, unit_s)
    out.cycles = _squash(job.cycles, clock.mean_cycles)
    out.upload_size = _squash(job.nats_per_hz, unit_s)
    out.power = _squash(full_power_w * unit_s, clock.mean_local_j)
    out.circuit_share = job.circuit_power_w / full_power_w
    count = frame.subcarriers.size
    for link in range(count):
        strength = log1p(job.max_power_w * frame.gain[row].flat[link]) / NATS_PER_STRENGTH
        observed.links[row * count + link].strength = min(strength, MAX_STRENGTH)


@inline_kernel
def _observe_admission(frame: FrameState, row: int, observed: ObservationArrays) -> None:
    job = frame.rows[row]
    out = observed.jobs[row]
    clock = frame.clock[0]
    named = 0
    count = frame.subcarriers.size
    unit_s = clock.mean_deadline_s
    for link in range(count):
        keep_scalar()
        observed.links[row * count + link].held = frame.subcarriers.flat[link].holder == row
        named |= observed.mask[row * count + link]
    if job.cloudlet == NONE:
        out.admissible = named
        out.place = 0
        out.ready = 0
        out.finish = 0
        cost_j = job_cost_j(clock, 0.0, clock.frame_s)
    else:
        out.admissible = 0.0
        out.place = (job.place + 1) / clock.admitted
        out.ready = _squash(job.frames * clock.frame_s, unit_s)
        out.finish = _squash(job.finish_s, unit_s)
        cost_j = job_cost_j(clock, job.energy_j, job.finish_s)
    out.upload_energy = cost_j / max(job.local_j, cost_j) if cost_j > 0.0 else 0.0


@inline_kernel
def _clear_row(row: int, count: int, observed: ObservationArrays) -> None:
    out = observed.jobs[row]
    out.present = 0.0
    out.local_energy = 0.0
    out.deadline = 0.0
    out.cycles = 0.0
    out.upload_size = 0.0
    out.power = 0.0
    out.circuit_share = 0.0
    out.admissible = 0.0
    out.place = 0.0
    out.ready = 0.0
    out.finish = 0.0
    out.upload_energy = 0.0
    for link in observed.links[row * count : (row + 1) * count]:
        link.strength = 0.0
        link.held = 0.0


@inline_kernel
def observe_admissions(frame: FrameState, observed: ObservationArrays) -> None:
    """Write the part that changes within a frame. The mask must be up to date."""
    clock = frame.clock[0]
    count = frame.gain.shape[2]
    for row in range(clock.rows):
        _observe_admission(frame, row, observed)
    for index, cloudlet in enumerate(frame.cloudlets):
        observed.cloudlets[index].backlog = _squash(cloudlet.free_s, clock.mean_deadline_s)
        for number, subcarrier in enumerate(frame.subcarriers[index]):
            keep_scalar()
            held_s = subcarrier.frames_left * clock.frame_s
            observed.subcarriers[index * count + number] = _squash(held_s, clock.mean_deadline_s)


@kernel
def observe(frame: FrameState, observed: ObservationArrays) -> None:
    """Write all of the observation but its mask, which must be up to date."""
    clock = frame.clock[0]
    count = frame.gain.shape[2]
    unit_s = clock.mean_deadline_s
    for row in range(len(frame.rows)):
        if row < clock.rows:
            _observe_row(frame, row, observed)
        elif observed.jobs[row].present:
            _clear_row(row, frame.subcarriers.size, observed)
    for index, cloudlet in enumerate(frame.cloudlets):
        out = observed.cloudlets[index]
        out.compute = _squash(clock.mean_cycles / cloudlet.hz, unit_s)
        out.settled = _squash(cloudlet.settled_s, unit_s)
        out.arrivals_now = _squash(cloudlet.arrivals_now, count)
        out.arrivals_recent = _squash(cloudlet.arrivals_recent, count)
        out.arrivals_usual = _squash(cloudlet.arrivals_usual, count)
    out = observed.clock[0]
    out.time_left = _squash((clock.num_frames - clock.frame) * clock.frame_s, 10.0 * unit_s)
    out.frame_length = _squash(clock.frame_s, unit_s)
    out.mean_upload = _squash(clock.mean_upload_s, unit_s)
    out.jobs_seen = _squash(clock.jobs_seen, 10.0)
    observe_admissions(frame, observed)
