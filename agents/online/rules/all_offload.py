"""`all_offload`: admit every job that fits, in the order of arrival, without weighing them.

Each goes to the cloudlet with its strongest free subcarrier, among those that can take it, with the
minimum group on that subcarrier and the fewest frames.
"""

from mecgym.core.compiler import kernel
from mecgym.core.records import NONE, Records
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.state import EpisodeBuffer, FrameState
from mecgym.online.kernels.uploads import minimum_group, most_frames, strongest_free

from .candidates import set_candidate, take


@kernel
def earliest_candidate(frame: FrameState, candidates: Records) -> None:
    """The first job of the stream that is waiting in this frame, and that a cloudlet can take."""
    candidate = candidates[0]
    candidate.row = NONE
    for row in range(frame.clock[0].rows):
        job = frame.rows[row]
        later = candidate.row != NONE and job.index > frame.rows[candidate.row].index
        if job.cloudlet != NONE or later:
            continue
        best_gain = 0.0
        for cloudlet, site in enumerate(frame.cloudlets):
            if site.free == 0 or most_frames(frame, row, cloudlet) == 0:
                continue
            base = strongest_free(frame, row, cloudlet)
            size, frames = minimum_group(frame, row, cloudlet, base)
            if size > 0 and frame.gain[row, cloudlet, base] > best_gain:
                set_candidate(candidate, row, cloudlet, size, frames, base)
                best_gain = frame.gain[row, cloudlet, base]


@kernel
def play_in_order(frame: FrameState, buffer: EpisodeBuffer, candidates: Records) -> None:
    """Play `earliest_candidate` to the end of the stream."""
    while next_frame(frame, buffer):
        earliest_candidate(frame, candidates)
        while take(frame, candidates[0]):
            earliest_candidate(frame, candidates)
