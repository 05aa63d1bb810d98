"""Rebuilds a frame state from an observation, in units that follow the jobs so far."""

import math

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE
from mecgym.online.kernels.observe import NATS_PER_STRENGTH, ObservationArrays
from mecgym.online.kernels.state import FrameState

# Deadlines are shortened by this share, because an observation is rounded to float32.
_DEADLINE_MARGIN = 1e-5


@inline_kernel
def _unsquash(value: float) -> float:
    """Invert x / (1 + x), by which the observation maps a quantity into [0, 1)."""
    return value / max(1.0 - value, 1e-7)


@kernel
def rebuild_frame(observed: ObservationArrays, frame: FrameState, mean_cost: float) -> None:
    """Fill in all that the search reads. Jobs already admitted become part of the backlog.

    The observation's unit of energy, the mean local cost, becomes `mean_cost`.
    """
    clock, shown, count = frame.clock[0], observed.clock[0], frame.gain.shape[2]
    clock.mean_local_j, clock.mean_deadline_s, clock.mean_cycles = mean_cost, 1.0, 1.0
    clock.frame_s, clock.mean_upload_s = _unsquash(shown.frame_length), _unsquash(shown.mean_upload)
    clock.frame, clock.jobs_seen = 0, 10.0 * _unsquash(shown.jobs_seen)
    clock.num_frames = round(10.0 * _unsquash(shown.time_left) / clock.frame_s)
    clock.rows, clock.admitted, clock.saving_j, clock.delay_cost_j_per_s = 0, 0, 0.0, 0.0
    for index, cloudlet in enumerate(frame.cloudlets):
        site = observed.cloudlets[index]
        cloudlet.hz = 1.0 / _unsquash(site.compute) if site.compute > 0.0 else math.inf
        cloudlet.settled_s = cloudlet.free_s = _unsquash(site.backlog)
        cloudlet.arrivals_now = count * _unsquash(site.arrivals_now)
        cloudlet.arrivals_recent = count * _unsquash(site.arrivals_recent)
        cloudlet.arrivals_usual, cloudlet.free = count * _unsquash(site.arrivals_usual), 0
        for number, subcarrier in enumerate(frame.subcarriers[index]):
            held = _unsquash(observed.subcarriers[index * count + number])
            subcarrier.frames_left, subcarrier.holder = round(held / clock.frame_s), NONE
            cloudlet.free += subcarrier.frames_left == 0
    for index, job in enumerate(observed.jobs):
        if job.admissible:
            row, full_power = frame.rows[clock.rows], mean_cost * _unsquash(job.power)
            row.index, row.cloudlet = index, NONE
            row.local_j, row.cycles = mean_cost * _unsquash(job.local_energy), _unsquash(job.cycles)
            # A waiting job shows the cost of one frame's delay, as a share of its local cost.
            if clock.rows == 0:
                clock.delay_cost_j_per_s = job.upload_energy * row.local_j / clock.frame_s
            row.deadline_s = _unsquash(job.deadline) * (1.0 - _DEADLINE_MARGIN)
            row.nats_per_hz = _unsquash(job.upload_size)
            row.circuit_power_w = full_power * job.circuit_share
            row.max_power_w = max(full_power - row.circuit_power_w, 1e-30)
            for link in range(frame.subcarriers.size):
                at = index * frame.subcarriers.size + link
                gain = math.expm1(observed.links[at].strength * NATS_PER_STRENGTH) / row.max_power_w
                frame.gain[clock.rows].flat[link] = gain * observed.mask[at]
            clock.rows += 1
