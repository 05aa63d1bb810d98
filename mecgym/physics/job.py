"""A job as kernels hold it, and the CPU queue's recurrence."""

import math

from ..core.compiler import inline_kernel
from ..core.records import Record

JOB_FIELDS = dict.fromkeys(
    (
        *("data_bits", "deadline_s", "cycles_per_bit", "max_power_w", "circuit_power_w"),
        "nats_per_hz",  # Upload time is this over the sum of ln(1 + power * gain).
        "local_j",  # cost of running it on the phone
    ),
    float,
)
JobRecord = Record
"""One record with the `JOB_FIELDS`. Each problem adds fields of its own."""
GIVEN_FIELDS = tuple(JOB_FIELDS)[:5]
"""The fields that an instance states. The others follow from them."""


@inline_kernel
def derive_job(job: JobRecord, bandwidth_hz: float, kappa: float) -> float:
    """Fill in what follows from the given fields. Returns the job's cycles."""
    cycles = job.cycles_per_bit * job.data_bits
    job.nats_per_hz = job.data_bits * (math.log(2.0) / bandwidth_hz)
    job.local_j = kappa * cycles**3 / job.deadline_s**2
    return cycles


@inline_kernel
def finish_in_queue(cpu_free_s: float, ready_s: float, compute_s: float) -> float:
    """When a job ends: it starts once it is uploaded and the job before it has ended."""
    return max(cpu_free_s, ready_s) + compute_s


@inline_kernel
def latest_start(next_start_s: float, deadline_s: float, compute_s: float) -> float:
    """The latest start at which a job meets its deadline and lets the next job start in time."""
    return min(next_start_s, deadline_s) - compute_s
