"""Dividing a user's instances for a run, and what a run's folder tells of its training."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mecgym import InputError
from mecgym.core.atomic import PathLike
from mecgym.core.checks import positive_number
from mecgym.envs.spec import AnyInstance
from mecgym.files import read_npz
from mecgym.files.json_files import read_json
from mecgym.files.text import naming

DEFAULT_HOLDOUT = 0.2

# Files of a run folder. The run's split follows from the first two.
SETTINGS = "settings.json"
INSTANCES = "instances.npz"
LOG = "log.csv"


class Split(NamedTuple):
    """A user's instances, divided so that none is in two parts."""

    train: list[AnyInstance]
    validation: list[AnyInstance]
    test: list[AnyInstance]


def split_instances(instances: Sequence[Any], holdout: float) -> Split:
    """Divide a set. The split does not depend on the run's seed, so seeds share their test set.

    The pieces of a trace are divided by time: training first, and testing last.
    """
    distinct = list(dict.fromkeys(instances))
    held = max(1, round(len(distinct) * holdout / 2))
    if len(distinct) <= 2 * held:
        raise InputError(
            f"{len(distinct)} different instances are too few for holdout={holdout:g}: at least "
            "one each is needed to train, to validate and to test on"
        )
    if all(one.recorded_at_s is not None for one in distinct):
        distinct.sort(key=lambda one: one.recorded_at_s)
        return Split(distinct[: -2 * held], distinct[-2 * held : -held], distinct[-held:])
    # Sorting by a hash shuffles them, in a way that no library's new version can change.
    distinct.sort(key=lambda one: one.fingerprint())
    return Split(distinct[2 * held :], distinct[:held], distinct[held : 2 * held])


def stored_split(agent: PathLike) -> Split | None:
    """The split of the user's own instances that an agent's run made, if it had any."""
    folder = _folder_of(agent)
    if not (folder / SETTINGS).is_file() or not (folder / INSTANCES).is_file():
        return None
    with naming(folder / SETTINGS):
        settings = read_json(folder / SETTINGS)[0].get("settings")
        holdout = settings.get("holdout") if isinstance(settings, dict) else None
        holdout = positive_number("holdout", holdout)
    return split_instances(read_npz(folder / INSTANCES).instances, holdout)


def is_unfinished(agent: PathLike) -> bool:
    """Whether an agent's run has steps left to take. A run always logs its last rollout."""
    folder = _folder_of(agent)
    try:
        settings = read_json(folder / SETTINGS)[0]["settings"]
        rows = list(csv.DictReader((folder / LOG).read_text("utf-8").splitlines()))
        warm = settings["warm_start_timesteps"] if settings["warm_start"] else 0
        warm += -warm % (settings["n_envs"] * settings["n_steps"])  # It takes whole rollouts.
        return not rows or int(rows[-1]["timesteps"]) < warm + settings["total_timesteps"]
    except (OSError, KeyError, TypeError, ValueError):  # An agent can be played without its run.
        return False


def stored_overrides(agent: PathLike) -> dict[str, object]:
    """The scenario fields that an agent's run changed from those of its id."""
    try:
        return dict(read_json(_folder_of(agent) / SETTINGS)[0]["settings"]["scenario"])
    except (OSError, KeyError, TypeError, ValueError):  # An agent can be played without its run.
        return {}


def _folder_of(agent: PathLike) -> Path:
    return Path(agent) if Path(agent).is_dir() else Path(agent).parent
