"""What `price` admits once no candidate pays its bid price.

Bid prices follow all arrivals, so they are too high where many jobs can never be served, or where a
frame is so long that little is carried over to the next. A job that is left is therefore admitted
after all if its saving exceeds its opportunity cost, as in a semi-Markov decision process:

    saving > opportunity * saving rate * time taken from later jobs

The saving rate is what a cloudlet has so far saved in a frame. So prices that turn too many jobs
away correct themselves.
"""

from typing import Any

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import NONE
from mecgym.online.kernels.state import FrameState
from mecgym.online.kernels.uploads import (
    Turn,
    cost_within_j,
    last_turn,
    minimum_group,
    strongest_free,
)
from mecgym.physics.job import finish_in_queue

from .candidates import set_candidate

_AHEAD = 0.5  # A saving is counted on admission, about this many mean deadlines before it is made.


@inline_kernel
def _frames_taken(frame: FrameState, turn: Turn, size: int, frames: int) -> float:
    """The frames of the CPU, plus those of the whole band, that later jobs could have used.

    Those arrive in the next frame at the earliest, and need one more to upload.
    """
    clock = frame.clock[0]
    left = clock.num_frames - 1 - clock.frame
    finish_s = finish_in_queue(turn.free_s, frames * clock.frame_s, turn.compute_s)
    cpu = min(max(finish_s / clock.frame_s - 2.0, 0.0), turn.compute_s / clock.frame_s, left)
    return cpu + min(frames - 1, left) * size / frame.gain.shape[2]


@kernel
def spare_capacity_candidate(frame: FrameState, opportunity: float, candidate: Any) -> None:
    """Of the minimum groups that pay their opportunity cost, the one that saves most per cycle."""
    clock, best = frame.clock[0], 0.0
    elapsed = clock.frame + 1 + _AHEAD * clock.mean_deadline_s / clock.frame_s
    frame_j = opportunity * clock.saving_j / (elapsed * len(frame.cloudlets))
    candidate.row = NONE
    for row in range(clock.rows):
        job = frame.rows[row]
        for cloudlet, site in enumerate(frame.cloudlets):
            if job.cloudlet != NONE or job.local_j <= best * job.cycles:
                break
            turn = last_turn(frame, row, cloudlet)
            if site.free == 0 or job.local_j <= frame_j * _frames_taken(frame, turn, 1, 1):
                continue
            size, frames = minimum_group(frame, row, cloudlet, strongest_free(frame, row, cloudlet))
            if size == 0:
                continue
            saving_j = job.local_j - cost_within_j(job, frame.scratch[0], size, clock, turn, frames)
            if saving_j > max(
                best * job.cycles, frame_j * _frames_taken(frame, turn, size, frames)
            ):
                set_candidate(candidate, row, cloudlet, size, frames, NONE)
                candidate.saving_j, best = saving_j, saving_j / job.cycles
