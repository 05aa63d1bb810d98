"""`greedy`, and `threshold`, which is `greedy` with a floor."""

from typing import Any

from numpy.typing import NDArray

from mecgym import Schedule, Stream
from mecgym.core.compiler import kernel
from mecgym.core.records import NONE
from mecgym.online.episode import begin, schedule_of
from mecgym.online.kernels.clock import next_frame
from mecgym.online.kernels.state import EpisodeBuffer, FrameState
from mecgym.online.kernels.uploads import (
    minimum_group,
    most_frames,
    strongest_free,
    upload_within,
    whole_frames,
)

from ...record import Player
from .candidates import candidate_player, new_candidate, set_candidate, take

DEFAULT_FLOOR = 1.0
"""`threshold`'s least saving per cycle, and so per second of CPU time, over the mean job's."""


@kernel
def densest_candidate(
    frame: FrameState, candidates: NDArray[Any], floor: float, own_pace: bool
) -> None:
    """The minimum group, on a job's strongest free subcarrier, that saves most per cycle.

    It takes the fewest frames, or with `own_pace` the cheapest upload that meets its deadline.
    """
    clock, candidate = frame.clock[0], candidates[0]
    candidate.row, best = NONE, 0.0
    for row in range(clock.rows):
        job = frame.rows[row]
        if job.cloudlet != NONE or job.local_j / job.cycles <= best:
            continue
        for cloudlet, site in enumerate(frame.cloudlets):
            if site.free == 0:
                continue
            base = strongest_free(frame, row, cloudlet)
            size, frames = minimum_group(frame, row, cloudlet, base)
            if size == 0:
                continue
            budget = most_frames(frame, row, cloudlet) if own_pace else frames
            upload = upload_within(job, frame.scratch[0], size, budget * clock.frame_s)
            density = (job.local_j - upload.energy_j) / job.cycles
            # On an unlimited cloudlet time is free, and there is no floor.
            least = floor * clock.mean_local_j / clock.mean_cycles * (1.0 / site.hz > 0.0)
            if density > max(best, least):
                frames = whole_frames(upload.time_s, clock.frame_s) if own_pace else frames
                set_candidate(candidate, row, cloudlet, size, frames, base)
                best = density


@kernel
def play_greedily(
    frame: FrameState, buffer: EpisodeBuffer, candidates: NDArray[Any], floor: float
) -> None:
    """Play `densest_candidate` to the end of the stream."""
    while next_frame(frame, buffer):
        densest_candidate(frame, candidates, floor, False)
        while take(frame, candidates[0]):
            densest_candidate(frame, candidates, floor, False)


def threshold(stream: Stream, floor: float, num_rows: int | None = None) -> Schedule:
    """Admit the job that saves most per cycle, while that is above the floor."""
    frame, buffer = begin(stream, num_rows)
    play_greedily(frame, buffer, new_candidate(), floor)
    return schedule_of(frame, buffer)


def threshold_player(env: Any, floor: float, num_rows: int | None = None) -> Player:
    """Plays as `threshold` does, in an env."""
    return candidate_player(
        env, lambda frame, candidates: densest_candidate(frame, candidates, floor, False)
    )


def greedy(stream: Stream, num_rows: int | None = None) -> Schedule:
    """Admit the job that saves most per cycle, until none can be admitted."""
    return threshold(stream, 0.0, num_rows)


def greedy_player(env: Any, num_rows: int | None = None) -> Player:
    """Plays as `greedy` does, in an env."""
    return threshold_player(env, 0.0)
