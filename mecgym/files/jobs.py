"""Filling in, from a scenario, what a file leaves open about its jobs."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from ..core.errors import InputError
from ..core.frozen import Fields
from ..core.records import Floats
from ..envs.spec import ScenarioT
from ..physics.scenario import BaseScenario
from .read_options import ReadOptions

CHANNEL_FIELDS = (
    *("num_subcarriers", "noise_dbm_per_hz", "min_carrier_mhz", "max_carrier_mhz", "noise_w"),
    *("min_distance_m", "path_loss_offset_db", "path_loss_exponent", "shadowing_db", "draw_seed"),
)
"""The scenario fields and options that affect gains which are drawn from distances."""
_RANGES = ("data_bits", "deadline_s", "cycles_per_bit", "phone_hz")


def job_fields(values: Mapping[str, Floats], drawn: Fields) -> Fields:
    """The drawn fields, replaced by any that the file has. Total cycles become cycles per bit."""
    known = (*_RANGES, "max_power_w", "circuit_power_w")
    fields = drawn | {name: values[name] for name in known if name in values}
    if "cycles" in values and "cycles_per_bit" not in values:
        fields["cycles_per_bit"] = values["cycles"] / fields["data_bits"]
    return fields


def drawn_ranges(
    values: Mapping[str, Floats], scenario: BaseScenario
) -> dict[str, tuple[float, float]]:
    """The range of each quantity that the file lacks and that the scenario draws."""
    lacking = (
        name
        for name in _RANGES
        if name not in values and name.removesuffix("_per_bit") not in values
    )
    return {
        name: (getattr(scenario, f"min_{name}"), getattr(scenario, f"max_{name}"))
        for name in lacking
        if getattr(scenario, f"min_{name}", None) is not None
    }


def account_for_jobs(
    values: Mapping[str, Floats], scenario: BaseScenario, options: ReadOptions
) -> tuple[list[str], set[str]]:
    """Notes on what was drawn, and the scenario's fields and the options that had an effect."""
    in_file = set(values)
    if "cycles" in values:
        in_file.add("cycles_per_bit")
    notes = []
    used = set(scenario.constants()) - in_file
    for name, (low, high) in drawn_ranges(values, scenario).items():
        used |= {f"min_{name}", f"max_{name}", "draw_seed"}
        if name == "data_bits" and getattr(scenario, "data_bits_sigma", 0.0) > 0:
            used.add("data_bits_sigma")
            notes.append(
                f"data_bits is not in the file, and was drawn log-normally with a mean of "
                f"{(low + high) / 2:g} and seed {options.draw_seed}."
            )
        elif name in ("data_bits", "deadline_s") or low < high:
            notes.append(
                f"{name} is not in the file, and was drawn uniformly from {low:g} to {high:g} "
                f"with seed {options.draw_seed}."
            )
    return notes, used


def with_noise(scenario: ScenarioT, options: ReadOptions) -> ScenarioT:
    """The scenario, with the noise of `noise_w` if that is given."""
    if options.noise_w is None:
        return scenario
    if "noise_dbm_per_hz" in options.scenario:
        raise InputError("give the noise as either --noise-w or --noise-dbm-per-hz, not both")
    density = 10 * np.log10(options.noise_w / scenario.bandwidth_hz) + 30
    return dataclasses.replace(scenario, noise_dbm_per_hz=density)


def gains_note(scenario: BaseScenario, options: ReadOptions, source: str) -> str:
    """The note for gains that were drawn."""
    return (
        f"Gains on {scenario.num_subcarriers} subcarriers were drawn from {source}, with seed "
        f"{options.draw_seed} and noise of {scenario.noise_dbm_per_hz:g} dBm/Hz."
    )
