"""The likely reason why none of a file's jobs can be offloaded."""

from collections.abc import Sequence

import numpy as np

from ..envs.spec import AnyInstance


class Diagnosis(str):
    """A note that says why no job can offload."""


def no_offloading_note(instances: Sequence[AnyInstance], far: str | None = None) -> list[str]:
    """A note with the likely cause, if no job of these instances or streams could ever offload.

    Each job is tried alone on all subcarriers, as if each had the job's best gain. `far` is a
    reason that was found in the coordinates, and takes precedence.
    """
    causes = [_cause(instance) for instance in instances[:20] if instance.data_bits.size]
    if not causes or None in causes:
        return []
    return [Diagnosis(f"Nobody can offload: {far or causes[0]}.")]


def _cause(instance: AnyInstance) -> str | None:
    gain = instance.gain_to_noise.reshape(len(instance.data_bits), -1).max(axis=1)
    count = instance.num_subcarriers
    nats = instance.data_bits * np.log(2) / instance.bandwidth_hz
    compute_s = instance.cycles_per_bit * instance.data_bits / np.max(instance.cloudlet_hz)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        upload_s = nats / (count * np.log1p(instance.max_power_w / count * gain))
        least_j = nats / gain + instance.circuit_power_w * upload_s
    in_time = upload_s + compute_s <= instance.deadline_s
    delay_s = np.where(in_time, upload_s + compute_s, 0)
    delay_j = getattr(instance, "delay_cost_j_per_s", 0) * delay_s
    local_j = getattr(instance, "local_cost_j", instance.local_energy_j)
    if (in_time & (least_j + delay_j < local_j)).any():
        return None
    if (gain * instance.max_power_w).max() < 0.01:
        return (
            f"the best gain is only {gain.max():.3g} per W, so these gains may not be over noise; "
            "if they are raw, give the noise power with --noise-w"
        )
    if (compute_s >= instance.deadline_s).all():
        return (
            f"even the cloudlet needs {compute_s.min():.3g} s or more, past every deadline; "
            "check the units of sizes and deadlines, the cycles per bit and --cloudlet-hz"
        )
    if not in_time.any():
        return (
            f"the fastest upload takes {upload_s.min():.3g} s, too long for the deadlines; check "
            "the units of sizes, --bandwidth-hz and the noise"
        )
    if not local_j.any():
        return "every job is dropped on its phone, and that costs nothing; give --drop-cost-j"
    return "every job costs less on its phone than its upload would; check --kappa and the units"
