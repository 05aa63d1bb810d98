"""What a job costs: its energy, plus the cost of its delay, plus the cost of a drop.

The rules and all policies take the objective from here. Its two weights are in the frame's clock.
"""

from ...core.compiler import inline_kernel
from ...physics.job import JobRecord, derive_job
from .state import ClockRecord


@inline_kernel
def job_cost_j(clock: ClockRecord, energy_j: float, delay_s: float) -> float:
    """The cost of a job that is not dropped. The delay of a frame's row is its `finish_s`."""
    return energy_j + clock.delay_cost_j_per_s * delay_s


@inline_kernel
def derive_local_cost(
    job: JobRecord, clock: ClockRecord, bandwidth_hz: float, kappa: float
) -> None:
    """Fill in a JOB's derived fields, which include its cost on its phone."""
    job.cycles = derive_job(job, bandwidth_hz, kappa)
    energy_j = job.local_j
    delay_s = job.deadline_s
    dropped = False
    if job.phone_hz > 0.0:
        dropped = job.cycles / job.phone_hz > job.deadline_s
        energy_j = 0.0 if dropped else kappa * job.cycles * job.phone_hz**2
        delay_s = min(job.cycles / job.phone_hz, job.deadline_s)
    job.local_energy_j = energy_j
    job.local_delay_s = delay_s
    job.local_drop = dropped
    job.local_j = job_cost_j(clock, energy_j, delay_s) + clock.drop_cost_j * dropped
