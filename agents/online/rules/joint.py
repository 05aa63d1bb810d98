"""`joint`: the paper's Algorithm 3, applied to each frame as if it were the last.

It admits the job of the greatest saving / cycles with its cheapest upload, until none fits. Each
subcarrier that is still free then goes to the job for which the cost falls most.
"""

from mecgym.core.compiler import kernel
from mecgym.core.records import NONE, Records
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.costs import job_cost_j
from mecgym.online.kernels.rules import added_delay_s, frames_allowed, turn_of
from mecgym.online.kernels.state import EpisodeBuffer, FrameState
from mecgym.online.kernels.uploads import cheapest_frames, gather_held, upload_within, whole_frames
from mecgym.physics.link import fastest_upload_s, insert_gain

from .candidates import CandidateRecord, set_candidate, take
from .greedy import densest_candidate


@kernel
def _leftover_candidate(
    frame: FrameState, candidate: CandidateRecord, cloudlet: int, subcarrier: int
) -> None:
    """Offer a free subcarrier to the job just admitted there for which the cost falls most."""
    clock = frame.clock[0]
    gains = frame.scratch[0]
    best_fall_j = 0.0
    for row in frame.queue[: clock.admitted]:
        job = frame.rows[row]
        if job.cloudlet == cloudlet:
            gain = frame.gain[row, cloudlet, subcarrier]
            size = insert_gain(gains, gather_held(frame, row), gain)
            frames = frames_allowed(frame, row)
            later_s = 0.0
            if clock.delay_cost_j_per_s > 0.0:
                least = whole_frames(fastest_upload_s(job, gains, size), clock.frame_s)
                frames = cheapest_frames(
                    job, gains, size, clock, turn_of(frame, row), least, frames
                )
                later_s = added_delay_s(frame, row, frames)
            upload = upload_within(job, gains, size, frames * clock.frame_s)
            fall_j = job.energy_j - job_cost_j(clock, upload.energy_j, later_s)
            if fall_j > max(best_fall_j, 1e-9 * job.energy_j):
                frames = whole_frames(upload.time_s, clock.frame_s)
                best_fall_j = fall_j
                set_candidate(candidate, row, cloudlet, size, frames, subcarrier)


@kernel
def joint_candidate(frame: FrameState, candidates: Records) -> None:
    """Choose the job that saves most per cycle, or else hand out a subcarrier that is left."""
    densest_candidate(frame, candidates, 0.0, True)
    for cloudlet in range(len(frame.cloudlets)):
        for number, subcarrier in enumerate(frame.subcarriers[cloudlet]):
            if candidates[0].row == NONE and subcarrier.frames_left == 0:
                _leftover_candidate(frame, candidates[0], cloudlet, number)


@kernel
def play_jointly(frame: FrameState, buffer: EpisodeBuffer, candidates: Records) -> None:
    """Play `joint_candidate` to the end of the stream."""
    while next_frame(frame, buffer):
        joint_candidate(frame, candidates)
        while take(frame, candidates[0]):
            joint_candidate(frame, candidates)
