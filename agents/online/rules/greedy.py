"""`greedy` and `threshold`: the density rule for the online knapsack problem.

Both admit the candidate of the greatest saving per CPU cycle, again and again, while

    saving / cycles > floor * mean local cost / mean cycles

`greedy` has a floor of 0. `threshold` has a fitted one.
"""

import math

from mecgym.core.compiler import kernel
from mecgym.core.records import NONE, Records
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.state import EpisodeBuffer, FrameState
from mecgym.online.kernels.uploads import (
    cheapest_frames,
    last_turn,
    minimum_group,
    most_frames,
    offload_cost_j,
    strongest_free,
    upload_within,
    whole_frames,
)

from .candidates import set_candidate, take


@kernel
def densest_candidate(frame: FrameState, candidates: Records, floor: float, slowest: bool) -> None:
    """The minimum group, on a job's strongest free subcarrier, that saves most per cycle.

    It takes the fewest frames, or with `slowest` those of the lowest cost within its deadline.
    """
    clock = frame.clock[0]
    candidate = candidates[0]
    candidate.row = NONE
    best = 0.0
    for row in range(clock.rows):
        job = frame.rows[row]
        if job.cloudlet != NONE or job.local_j / job.cycles <= best:
            continue
        for cloudlet, site in enumerate(frame.cloudlets):
            most = most_frames(frame, row, cloudlet) if site.free > 0 else 0
            if most == 0:
                continue
            base = strongest_free(frame, row, cloudlet)
            size, frames = minimum_group(frame, row, cloudlet, base)
            if size == 0:
                continue
            gains = frame.scratch[0]
            turn = last_turn(frame, row, cloudlet)
            if slowest:
                frames = cheapest_frames(job, gains, size, clock, turn, frames, most)
            upload = upload_within(job, gains, size, frames * clock.frame_s)
            cost_j = offload_cost_j(clock, turn, upload.energy_j, frames)
            density = (job.local_j - cost_j) / job.cycles
            least = 0.0  # On an unlimited cloudlet time is free, and there is no floor.
            if site.hz < math.inf:
                least = floor * clock.mean_local_j / clock.mean_cycles
            if density > max(best, least):
                frames = whole_frames(upload.time_s, clock.frame_s) if slowest else frames
                set_candidate(candidate, row, cloudlet, size, frames, base)
                best = density


@kernel
def play_greedily(
    frame: FrameState, buffer: EpisodeBuffer, candidates: Records, floor: float
) -> None:
    """Play `densest_candidate` to the end of the stream."""
    while next_frame(frame, buffer):
        densest_candidate(frame, candidates, floor, False)
        while take(frame, candidates[0]):
            densest_candidate(frame, candidates, floor, False)
