"""The options of each job's subproblem in the Lagrangian bound.

An option is a group of subcarriers and a number of frames with which the job could upload if it
were alone. Subcarriers are priced in bands. Where a cloudlet has at most `MOST_BANDS` subcarriers,
each is a band of its own, and an option names the exact subcarriers. Otherwise they all form one
band, and an option of n subcarriers is credited with the job's n strongest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mecgym import Stream
from mecgym.core.audit import TOLERANCE
from mecgym.core.compiler import check_interrupt, kernel
from mecgym.core.records import Floats, Integers, Records, record
from mecgym.online.audit import time_slack_s
from mecgym.online.episode import begin
from mecgym.online.kernels.uploads import upload_within
from mecgym.physics.link import fastest_upload_s, insert_gain

MOST_BANDS = 5
# Options whose savings differ by less than this share of the local cost are merged.
_MERGE_WITHIN = 2e-4

SUBPROBLEM_OPTION = record(
    bands=np.int32,  # a bit for each band that it uses
    per_band=np.int32,  # how many subcarriers it uses in each of them
    frames=np.int64,
    saving_j=float,  # before the cost of its delay
)


class Timetable(NamedTuple):
    """A stream with times measured in frames, and with idle gaps cut to the longest deadline."""

    jobs: Records  # (J,) JOB
    gain: Floats  # (J, K, N)
    arrival: Integers  # (J,) whole frames
    deadline: Floats  # (J,) measured from the arrival
    slack: Floats  # (J,) the lateness that the audit forgives
    compute: Floats  # (J, K)
    frame_s: float
    delay_cost_j: float  # of one job for one frame

    def part(self, first: int, end: int) -> "Timetable":
        """The timetable of the jobs from `first` up to, but not including, `end`."""
        arrays: Any = (array[first:end] for array in self[:-2])
        return Timetable._make([*arrays, *self[-2:]])

    @property
    def span(self) -> int:
        """The number of frames from the start until after the last deadline."""
        return int((self.arrival + self.deadline).max(initial=0)) + 2


def timetable_of(stream: Stream) -> Timetable:
    """Convert a stream to the form that the bound and the search in `hindsight` use."""
    _, buffer = begin(stream, 1)
    deadline = stream.deadline_s / stream.frame_s
    gaps = np.minimum(
        np.diff(stream.frame, prepend=stream.frame[:1]), int(deadline.max(initial=0)) + 2
    )
    return Timetable(
        buffer.jobs,
        buffer.gain,
        np.cumsum(gaps),
        deadline,
        time_slack_s(stream) / stream.frame_s,
        stream.cycles[:, None] / stream.cloudlet_hz / stream.frame_s,
        stream.frame_s,
        stream.delay_cost_j_per_s * stream.frame_s,
    )


def subproblem_options(table: Timetable) -> tuple[Records, Integers]:
    """Return all options, and (J*K + 1,) offsets to those of each pair of job and cloudlet."""
    starts = np.zeros(table.compute.size + 1, np.int64)
    gains = np.empty(table.gain.shape[2])
    jobs = table.jobs.copy()
    jobs["max_power_w"] *= 1 + 2 * TOLERANCE
    options = np.empty(0, SUBPROBLEM_OPTION)
    needed = 40 * len(starts)
    while needed > len(options):
        options = np.empty(needed, SUBPROBLEM_OPTION)
        needed = _list_subproblem_options(table._replace(jobs=jobs), options, starts, gains)
    return options[:needed], starts


@kernel
def _list_subproblem_options(
    table: Timetable, options: Records, starts: Integers, gains: Floats
) -> int:
    """Write as many options as fit in `options`, and return how many there are in all."""
    count = 0
    subcarriers = len(gains)
    for pair in range(table.compute.size):
        check_interrupt()
        job, cloudlet = divmod(pair, table.compute.shape[1])
        starts[pair] = count
        links = table.gain[job, cloudlet]
        most = math.floor(table.deadline[job] + 4 * table.slack[job] - table.compute[job, cloudlet])
        if subcarriers > MOST_BANDS:
            for subcarrier in range(subcarriers):
                insert_gain(gains, subcarrier, links[subcarrier])
            for size in range(1, subcarriers + 1):
                count = _add_group(table, pair, gains, size, most, 1, size, options, count)
        else:
            for bands in range(1, 1 << subcarriers):
                size = 0
                for subcarrier in range(subcarriers):
                    if bands >> subcarrier & 1:
                        size = insert_gain(gains, size, links[subcarrier])
                count = _add_group(table, pair, gains, size, most, bands, 1, options, count)
    starts[table.compute.size] = count
    return count


@kernel
def _add_group(
    table: Timetable,
    pair: int,
    gains: Floats,
    size: int,
    most: int,
    bands: int,
    per_band: int,
    options: Records,
    count: int,
) -> int:
    """Append one group's options, as far as they fit, and return the new number of options."""
    index, cloudlet = divmod(pair, table.compute.shape[1])
    after_upload = table.compute[index, cloudlet] - 2 * table.slack[index]
    job = table.jobs[index]
    frame_s = table.frame_s * (1 + 2 * TOLERANCE)
    fastest = fastest_upload_s(job, gains, size) / frame_s
    if not fastest <= most:
        return count
    listed_j = 0.0
    for frames in range(max(math.ceil(fastest), 1), most + 1):
        upload = upload_within(job, gains, size, frames * frame_s)
        if upload.top_power_w * gains[0] <= gains[0] / gains[size - 1] - 1.0:
            break  # The weakest gets no power, so a smaller group does the same.
        saving_j = job.local_j - upload.energy_j
        is_distinct = listed_j == 0.0 or saving_j > listed_j + _MERGE_WITHIN * job.local_j
        pays = saving_j > table.delay_cost_j * (frames + after_upload)
        if pays and is_distinct:
            if count < len(options):
                option = options[count]
                option.bands = bands
                option.per_band = per_band
                option.frames = frames
            count += 1
            listed_j = saving_j
        if pays and count <= len(options):
            # The last option also stands for the slower ones merged into it, so the bound holds.
            options[count - 1].saving_j = saving_j
        if upload.time_s < frames * frame_s * (1 - 1e-9):
            break  # More frames would not lower the upload's energy.
    return count
