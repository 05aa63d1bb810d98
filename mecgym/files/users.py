"""Instances from a table with a row for each user."""

from typing import Any

import numpy as np

from ..core.errors import InputError
from ..snapshot.instance import check_size
from .arrival_column import time_columns
from .columns import Columns
from .diagnosis import no_offloading_note
from .instances_npz import check_set_size
from .jobs import CHANNEL_FIELDS, account_for_jobs, drawn_ranges, gains_note, job_fields, with_noise
from .matching import JOB_FIELDS
from .options import Loaded, ReadOptions
from .places import distances_m, far_away, stated_site


def read_users(columns: Columns, options: ReadOptions, used: set[str]) -> Loaded:
    """Users' jobs, with their gains or their positions. What is absent comes from the scenario."""
    channel = columns.channel_fields()
    if not channel:
        advice = (
            "A trace needs an online env, such as --env Online-v0"
            if time_columns(columns)
            else "Name any column with --column FIELD=TITLE"
        )
        raise InputError(
            "the header needs gain_1, gain_db_1, distance_m, x_m and y_m, or latitude and "
            f"longitude; it has {columns.titles()}. {advice}"
        )
    check_size(len(columns), len(channel))
    values, rows = columns.read([*JOB_FIELDS, *channel]), columns.kept_rows()
    values = {field: column[rows] for field, column in values.items()}
    scenario, far = options.resolve(num_users=len(rows)), None
    notes, effective = account_for_jobs(values, scenario, options)
    if has_gains := channel[0].startswith("gain"):
        gain = np.column_stack([values[field] for field in channel]) / (options.noise_w or 1.0)
    else:
        scenario, distance_m = with_noise(scenario, options), values.get("distance_m")
        if distance_m is None:
            site = stated_site(values, options)
            distance_m = distances_m(values, site)[:, 0]
            far = far_away({field: values[field] for field in channel}, site)
        effective |= {*CHANNEL_FIELDS, *(f"cloudlet_{field}" for field in channel)}
        notes.append(gains_note(scenario, options, "the positions"))

    subcarriers = len(channel) if has_gains else scenario.num_subcarriers
    varies = not has_gains or drawn_ranges(values, scenario)
    count = options.count_draws(len(rows) * subcarriers) if varies else 1
    check_set_size(count, len(rows), subcarriers)
    rng, instances = np.random.default_rng(options.draw_seed), []
    for _ in range(count):
        jobs = scenario.sample(rng)
        fields: dict[str, Any] = job_fields(values, vars(jobs))
        fields["gain_to_noise"] = gain if has_gains else scenario.draw_gains(distance_m, rng)
        instances.append(type(jobs)(**fields))
    names = columns.names(rows) if "name" in columns or columns.any_skipped else None
    effective |= {"skip_bad_rows"} if columns.any_skipped else set()
    notes += columns.closing_notes() + options.unused({*used, *effective, "noise_w"}, instances[0])
    if time_columns(columns):
        notes.append("To read its times as arrivals, give an online --env.")
    return Loaded(instances, names, (*columns.notes, *notes, *no_offloading_note(instances, far)))
