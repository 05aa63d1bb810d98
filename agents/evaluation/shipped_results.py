"""The results of the slow reference policies on the registered ids, which ship with mecgym.

`make references` writes one file for each problem. It holds each policy's audited outcomes, under
the policy's cache key. The answers would be too large to ship, and the times would be another
machine's, so it has neither. A file serves only while the code that made it is unchanged.
"""

import functools
import math
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mecgym.core.atomic import atomic_file
from mecgym.core.cache import files_digest, source_path
from mecgym.envs.registry import spec_of
from mecgym.envs.spec import AnyInstance

from ..policy.base import AnyPolicy
from ..policy.result_cache import is_caching

_ENVS = source_path("mecgym").parent
_AGENTS = source_path(__name__).parents[1]
_CODE = {
    _ENVS: ("core/audit.py", "core/records.py", "core/compiler/*.py", "physics/*.py", "{}/**/*.py"),
    _AGENTS: (
        *("{}/*.py", "{}/*.json", "{}/reference/*.py", "{}/rules/*.py", "{}/offline/*.py"),
        *("policy/base.py", "policy/workload.py", "evaluation/runner.py"),
    ),
}
_ROUNDING = 1e-12  # The most by which two machines' checksums of one instance may differ.
_IDENTITY = np.dtype([("digest", "S16"), ("checksum", "<f8")])


class Scored(NamedTuple):
    """One policy's outcomes, with the `_IDENTITY` of the instance of each."""

    identities: NDArray[np.void]
    outcomes: NDArray[np.void]


def shipped_outcomes(
    policy: AnyPolicy, instances: Sequence[AnyInstance]
) -> NDArray[np.void] | None:
    """The policy's outcomes, if they ship for all of these instances. Their times are NaN."""
    if not policy.cache_key or not is_caching():
        return None
    shipped = results_of(spec_of(instances[0]).name).get(policy.cache_key)
    if shipped is None:
        return None
    places = {digest: at for at, digest in enumerate(shipped.identities["digest"].tolist())}
    found = []
    for instance in instances:
        at = places.get(_digest(instance))
        if at is None or abs(shipped.identities["checksum"][at] - _checksum(instance)) > _ROUNDING:
            return None
        found.append(at)
    return shipped.outcomes[found]


@functools.cache
def results_of(problem: str) -> dict[str, Scored]:
    """A problem's results by cache key. There are none if its code has changed since."""
    try:
        with _path(problem).open("rb") as file, np.load(file) as stored:
            if stored["code"] != files_digest(code_of(problem)):
                return {}
            keys = stored["keys"].tolist()
            return {
                key: Scored(*(stored[f"{part}_{at}"] for part in Scored._fields))
                for at, key in enumerate(keys)
            }
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        return {}


def code_of(problem: str) -> list[Path]:
    """The files that decide what a problem's slow policies answer, and how that is scored."""
    return [
        path
        for package, patterns in _CODE.items()
        for pattern in patterns
        for path in sorted(package.glob(pattern.format(problem)), key=Path.as_posix)
    ]


def scored(instances: Sequence[AnyInstance], outcomes: NDArray[np.void]) -> Scored:
    """Outcomes in the form in which they ship."""
    identities = np.array([(_digest(one), _checksum(one)) for one in instances], _IDENTITY)
    untimed = outcomes.copy()
    untimed["seconds"] = math.nan
    return Scored(identities, untimed)


def write_results(problem: str, results: Mapping[str, Scored]) -> None:
    """Replace a problem's file."""
    arrays = {
        f"{part}_{at}": array
        for at, one in enumerate(results.values())
        for part, array in one._asdict().items()
    }
    code = files_digest(code_of(problem))
    with atomic_file(_path(problem)) as file:
        np.savez_compressed(file, code=code, keys=list(results), **arrays)


def _path(problem: str) -> Path:
    return _AGENTS / problem / "shipped_results.npz"


def _digest(instance: AnyInstance) -> bytes:
    """This is of single precision, and so the same on every machine."""
    return instance.fingerprint("<f4")[:16].encode()


def _checksum(instance: AnyInstance) -> float:
    """The sum of the logarithms of each field's total.

    It tells a drawn instance from a copy that has been through single precision, or in which a
    constant was changed by less than that can show.
    """
    fields = instance.fields_in_use()
    numbers = (np.asarray(fields[name], float) for name in fields if name not in instance.LABELS)
    totals = [float(array.sum()) for array in numbers]
    return math.fsum(math.log(total) for total in totals if 0 < total < math.inf)
