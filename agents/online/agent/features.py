"""The features of a cloudlet that the online network reads.

Its context is what no decision in this frame can change, such as its load and the time left. Its
afterstate is the backlog and the held subcarriers that a plan leaves for the next frame.

Both are computed from a rebuilt frame, which measures energies in typical values of a job and times
in mean deadlines. So no feature depends on the scenario's scale. Stored agents rely on the order of
the fields, and an agent of an older version reads only the first ones.

The factors, offsets and limits in the formulas below are not derived from the model. They are
scales, chosen so that a feature is of order 1 in ordinary scenarios and stays moderate in extreme
ones. The comments say what each does. Stored agents were trained with them, so changing one needs
a new version of the network.
"""

import math

from mecgym.core.compiler import inline_kernel, kernel
from mecgym.core.records import Record, Records
from mecgym.online.kernels.observe import feature_record
from mecgym.online.kernels.state import ClockRecord, FrameState

from .job_statistics import BURST_FRAMES, StatisticsRecord, has_values, typical_value_j

CONTEXT = feature_record(
    # The cost is multiplied by this estimate of how many jobs the cloudlet serves in a deadline.
    "cost_scale",
    # Its arrivals, as logarithms. A load is the demand for a resource divided by its capacity.
    "rate_now",  # the current arrival rate, divided by the long-run rate
    "rate_recent",  # the recent arrival rate, divided by the long-run rate
    "cpu_load",
    "radio_load",
    # The other cloudlets, which can serve a job that this one cannot.
    "others",  # their share of all cloudlets
    "others_rate_recent",
    "others_rate_usual",
    "others_backlog",
    "others_held",  # the share of their subcarriers that are held
    # The sizes of jobs and of the cloudlet, as logarithms.
    "compute",  # the time that a mean job takes on this CPU
    "upload",  # the time that a mean upload takes
    "upload_frames",  # the same time, measured in frames
    "subcarriers",
    # The position in the stream.
    "end_is_near",
    "stream_is_young",  # high while so few frames have passed that the rates are still alike
    "few_jobs_seen",  # high while the means that serve as units are still unreliable
    # Only version 2 reads the rest. Most come from `job_statistics`, and most are logarithms.
    "servable",  # the share of the jobs that have a value
    "servable_load",  # the CPU load that those jobs make
    "value_spread",  # the typical value over the power mean with exponent 1/4
    "value_tail",  # the mean value over the typical one
    "size_spread",  # the coefficient of variation of the jobs' cycles
    "size_by_root",  # the cycles of high-value jobs, over the mean job's
    "size_by_value",  # the same, with more weight on the highest values
    "slack_by_root",  # the slack of high-value jobs; this one is no logarithm
    "slack_by_value",
    "upload_cost",  # the energy of an upload, over the value that remains
    "delay_cost",  # the cost of waiting for a mean deadline
    "burstiness",  # how many arrivals a job finds near it, against a Poisson process
    "frame_length",
    "time_left",
)
ContextRecord = Record

# These describe the cloudlet at the start of the next frame.
AFTERSTATE = feature_record(
    "backlog",
    "backlog_squared",
    "held",  # the share of its subcarriers that are held
    "held_next",  # the share that is still held one frame later
    "held_long",  # the share that is still held one mean upload time later
    "held_for",  # the mean time until a subcarrier is free, measured in mean upload times
    "first_free",  # the time until the first one is free, in the same unit
    "few_free",  # falls with the number of free subcarriers, most steeply for the last few
    # Only version 2 reads the wait of a job that arrives in the next frame and uploads within it:
    "wait",  # over the slack of high-value jobs
    "wait_squared",
)
AfterstateRecord = Record

CONTEXT_FEATURES = {1: 17, 2: CONTEXT.itemsize // 4}
AFTERSTATE_FEATURES = {1: 8, 2: AFTERSTATE.itemsize // 4}
"""How many features each version of the network reads."""
COST_SCALE = (CONTEXT.names or ()).index("cost_scale")
VALUE_TAIL = (CONTEXT.names or ()).index("value_tail")


@inline_kernel
def _held_share(subcarriers: Records) -> float:
    """The share of these subcarriers that will still be held in the next frame."""
    held = 0
    for subcarrier in subcarriers:
        held += subcarrier.frames_left > 1
    return held / len(subcarriers)


@inline_kernel
def _bounded_log(x: float, least: float, most: float) -> float:
    """A logarithm of x that levels off smoothly at log(least) and near log(most).

    With a small `least` it is near 0 at x = 1, so a factor on x sets where a feature is near 0.
    """
    return math.log(least + x / (1.0 + x / most))


@kernel
def describe_contexts(frame: FrameState, contexts: Records) -> None:
    """Fill in each cloudlet's CONTEXT record, as far as the frame alone decides it."""
    clock = frame.clock[0]
    count = frame.gain.shape[2]
    others = len(contexts) - 1
    recent = 0.0
    usual = 0.0
    backlog = 0.0
    held = 0.0
    for index, cloudlet in enumerate(frame.cloudlets):
        recent += cloudlet.arrivals_recent
        usual += cloudlet.arrivals_usual
        backlog += cloudlet.free_s
        held += _held_share(frame.subcarriers[index])
    mean = usual / len(contexts) + 1e-9  # This is a divisor, so it must not be 0.
    each = 1.0 / max(others, 1)
    time_left = (clock.num_frames - 1) * clock.frame_s
    for index, cloudlet in enumerate(frame.cloudlets):
        out = contexts[index]
        # The long-run rate is the average of the cloudlet's own and the less noisy mean of all.
        own = 0.5 * (cloudlet.arrivals_usual + mean)
        rate = own / clock.frame_s
        compute = 1.0 / cloudlet.hz
        radio = clock.mean_upload_s / count
        # The divisor estimates the time from one served job to the next. The factor 4 makes the
        # cost fade over about the last quarter of a mean deadline, when few jobs are still to come.
        out.cost_scale = -math.expm1(-4.0 * time_left) / (1.0 / rate + compute + radio)
        # Ratios of rates and loads are near 1 by nature, so they have only limits.
        out.rate_now = _bounded_log(cloudlet.arrivals_now / own, 0.3, 20.0)
        out.rate_recent = _bounded_log(cloudlet.arrivals_recent / own, 0.3, 20.0)
        out.cpu_load = _bounded_log(rate * compute, 0.1, 20.0)
        out.radio_load = _bounded_log(rate * radio, 0.1, 20.0)
        out.others = others / len(contexts)
        out.others_rate_recent = out.others * _bounded_log(
            (recent - cloudlet.arrivals_recent) * each / own, 0.3, 20.0
        )
        out.others_rate_usual = out.others * _bounded_log(
            (usual - cloudlet.arrivals_usual) * each / own, 0.3, 20.0
        )
        # The factors 3 and 2 are those of `describe_afterstate`. Subtracting `others` is an offset.
        out.others_backlog = 3.0 * (backlog - cloudlet.free_s) * each - out.others
        out.others_held = 2.0 * (held - _held_share(frame.subcarriers[index])) * each
        # These are near 0 for a run of 1/8 of a mean deadline, an upload of 1/5 of one, an upload
        # of just under 2 frames, and 4 subcarriers, which is the default.
        out.compute = _bounded_log(8.0 * compute, 0.1, 20.0)
        out.upload = _bounded_log(5.0 * clock.mean_upload_s, 0.1, 20.0)
        out.upload_frames = _bounded_log(clock.mean_upload_s / clock.frame_s, 0.0, 30.0) - 0.5
        out.subcarriers = 0.5 * _bounded_log(0.25 * count, 0.0, 30.0)
        # These fall from 2 towards 0: over about 2/3 of a mean deadline before the end, over about
        # the first 20 frames, and as the standard error of a mean does.
        out.end_is_near = 2.0 * math.exp(-1.5 * time_left)
        out.stream_is_young = 2.0 * math.exp(-0.05 * clock.jobs_seen / (usual + 1e-9))
        out.few_jobs_seen = 2.0 / math.sqrt(1.0 + clock.jobs_seen)


@kernel
def describe_jobs(
    frame: FrameState, statistics: StatisticsRecord, deadline_s: float, contexts: Records
) -> None:
    """Fill in the rest of each CONTEXT. `deadline_s` is the rebuilt frame's unit of time."""
    clock = frame.clock[0]
    sums = statistics
    usual = 0.0
    if sums.jobs == 0.0:
        return
    mean_cycles = sums.cycles / sums.jobs
    poisson = BURST_FRAMES * sums.jobs / (sums.gaps + 1.0)
    variance = max(sums.cycles_squared / sums.jobs / mean_cycles**2 - 1.0, 0.0)
    spread = tail = size_by_root = size_by_value = slack_by_root = slack_by_value = 1.0
    upload_cost = 0.0
    if has_values(sums):
        typical_j = typical_value_j(sums, 0.0)
        spread = typical_j / (sums.value_fourth_root / sums.servable) ** 4
        tail = sums.value_j / sums.servable / typical_j
        upload_cost = sums.upload_j / sums.value_j
        size_by_root = sums.cycles_by_root / sums.value_root / mean_cycles
        size_by_value = sums.cycles_by_value / sums.value_j / mean_cycles
        slack_by_root = sums.slack_by_root / sums.value_root / deadline_s
        slack_by_value = sums.slack_by_value / sums.value_j / deadline_s
    for cloudlet in frame.cloudlets:
        usual += cloudlet.arrivals_usual / len(contexts)
    for index, cloudlet in enumerate(frame.cloudlets):
        out = contexts[index]
        rate = 0.5 * (cloudlet.arrivals_usual + usual) / clock.frame_s
        load = rate / cloudlet.hz * sums.servable_cycles / sums.cycles
        # This runs from -2, if no job has a value, to 0, if all have.
        out.servable = 2.0 * (sums.servable / sums.jobs - 1.0)
        out.servable_load = _bounded_log(load, 0.1, 20.0)
        # Both ratios are at least 1. The factors stretch their small logarithms, and the offset
        # puts 0 at a ratio of about 1.2.
        out.value_spread = 3.0 * _bounded_log(spread, 0.0, 20.0) - 0.3
        out.value_tail = 1.5 * _bounded_log(tail, 0.0, 40.0) - 0.3
        # This is near 0 at a coefficient of variation of about 0.4.
        out.size_spread = _bounded_log(2.0 * math.sqrt(variance), 0.3, 10.0)
        # These ratios are 1 if value does not depend on size. The factor 1.5 is only a scale.
        out.size_by_root = 1.5 * _bounded_log(size_by_root, 0.1, 20.0)
        out.size_by_value = _bounded_log(size_by_value, 0.1, 20.0)
        # Slacks are in mean deadlines. The first is cut off at 2. The factor of the second is only
        # a scale, and its offset puts 0 at a slack of about 3/4.
        out.slack_by_root = min(slack_by_root, 2.0)
        out.slack_by_value = 1.5 * _bounded_log(slack_by_value, 0.1, 5.0) + 0.4
        # This is near 0 where an upload costs a twentieth of the value.
        out.upload_cost = _bounded_log(10.0 * upload_cost, 0.5, 20.0)
        # The lower limit of 1 makes this exactly 0 where delay is free. The factor 4 is a scale.
        out.delay_cost = _bounded_log(4.0 * clock.delay_cost_j_per_s, 1.0, 30.0)
        # The ratio is near 1 for a Poisson process, and the added ones keep it there at low rates.
        # The factor 2.5 is only a scale.
        clustering = (sums.clustering / sums.jobs + 1.0) / (poisson + 1.0)
        out.burstiness = 2.5 * _bounded_log(clustering, 0.1, 5.0)
        # These are near 0 for a frame of 1/10 of a mean deadline, and with about 5 of those left.
        out.frame_length = _bounded_log(10.0 * clock.frame_s, 0.05, 50.0)
        out.time_left = _bounded_log(0.3 * (clock.num_frames - 1) * clock.frame_s, 0.1, 2.0)


@inline_kernel
def describe_afterstate(
    clock: ClockRecord,
    context: ContextRecord,
    free_s: float,
    subcarriers: Records,
    out: AfterstateRecord,
) -> None:
    """Fill in the AFTERSTATE of a cloudlet that ends the frame with this backlog and radio."""
    upload = clock.mean_upload_s / clock.frame_s
    held = 0
    held_next = 0
    held_long = 0.0
    total = 0
    first = math.inf
    for subcarrier in subcarriers:
        left = max(subcarrier.frames_left - 1, 0)
        held += left > 0
        held_next += left > 1
        held_long += min(max(left - upload, 0.0), 1.0)
        total += left
        first = min(first, left)
    # The factor is a scale: a backlog of a third of a mean deadline counts as 1.
    backlog = 3.0 * max(free_s - clock.frame_s, 0.0) / clock.mean_deadline_s
    each = 2 / len(subcarriers)  # So a share runs from 0 to 2, and is 1 if half are held.
    out.backlog = backlog
    # The divisor makes the square grow only linearly once the backlog is many deadlines long.
    out.backlog_squared = backlog * backlog / (3.0 + 0.2 * backlog)
    out.held = held * each
    out.held_next = held_next * each
    out.held_long = held_long * each
    out.held_for = 0.5 * total * each / upload
    out.first_free = first / upload
    out.few_free = 2.0 / (1 + len(subcarriers) - held)
    # A job of the next frame is uploaded two frames from now at the earliest. The factor 2.5 is a
    # scale, and 0.02 keeps the divisor above 0.
    wait = max(free_s - 2.0 * clock.frame_s, 0.0) / clock.mean_deadline_s
    wait = 2.5 * wait / (context.slack_by_root + 0.02)
    # The first levels off at 10, and the second grows only linearly for long waits.
    out.wait = wait / (1.0 + 0.1 * wait)
    out.wait_squared = wait * wait / (2.0 + wait)
