"""The numeric arrays of a MATLAB file, those in structs included.

One damaged byte can crash the libraries that read these files, so this file is also a script, and
does its reading in a process of its own. As a script, it imports nothing of mecgym.
"""

import io
import math
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

TOO_LARGE = 3
"""The script's exit status where the arrays would pass the limit."""
_SMALL = 1_000_000  # Beside a variable that is asked for, only arrays up to this size are loaded.


def run_reader(
    path: str | os.PathLike[str], wanted: str | None, most_bytes: int
) -> subprocess.CompletedProcess[bytes]:
    """Run the script. Its output is an NPZ file, in which a struct's fields are named `a.b`."""
    from ..core.cache import source_path

    arguments = [os.fspath(path), (wanted or "").partition(".")[0], str(most_bytes)]
    return subprocess.run(
        [sys.executable, "-P", source_path(__name__), *arguments], capture_output=True, check=False
    )


def _chosen(sizes: dict[str, int], wanted: str, most_bytes: int) -> list[str]:
    names = [n for n, size in sizes.items() if wanted not in sizes or n == wanted or size <= _SMALL]
    if 8 * sum(sizes[name] for name in names) > most_bytes:
        sys.exit(TOO_LARGE)
    return names


def _up_to_v7(path: str, wanted: str, most_bytes: int) -> Iterator[tuple[str, object]]:
    import scipy.io

    def flattened(name: str, value: object) -> Iterator[tuple[str, object]]:
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from flattened(f"{name}.{field}", value[field].item())
        elif isinstance(value, np.ndarray) and value.dtype.names:  # One struct for each user.
            for field in value.dtype.names:
                parts = list(value[field].flat)
                if len({np.shape(part) for part in parts}) == 1:
                    yield f"{name}.{field}", np.array([np.squeeze(part) for part in parts])
        else:
            yield name, value

    sizes = {name: math.prod(shape) for name, shape, _ in scipy.io.whosmat(path)}
    names = _chosen(sizes, wanted, most_bytes)
    loaded = scipy.io.loadmat(path, variable_names=names)
    for name in names:
        yield from flattened(name, loaded[name])


def _v73(path: str, wanted: str, most_bytes: int) -> Iterator[tuple[str, object]]:
    import h5py

    with h5py.File(path, "r") as file:
        arrays = {}

        def visit(name: str, item: Any) -> None:  # It follows no link, so stays inside this file.
            if isinstance(item, h5py.Dataset) and not name.startswith("#"):
                skipped = item.attrs.get("MATLAB_class") in (b"char", b"cell", b"logical")
                if not (
                    skipped or item.external or item.is_virtual or "MATLAB_empty" in item.attrs
                ):
                    arrays[name.replace("/", ".")] = item

        file.visititems(visit)
        sizes: dict[str, int] = {}
        for name, item in arrays.items():
            root = name.partition(".")[0]
            sizes[root] = sizes.get(root, 0) + item.size
        roots = _chosen(sizes, wanted, most_bytes)
        for name, item in arrays.items():
            if name.partition(".")[0] in roots:
                value = np.asarray(item[()]).T  # MATLAB stores its axes in reverse.
                yield name, value["real"] + 1j * value["imag"] if value.dtype.names else value


def _main(path: str, wanted: str, most_bytes: str) -> None:
    with open(path, "rb") as file:  # noqa: PTH123
        start = file.read(520)
    read = _v73 if b"\x89HDF" in (start[:4], start[512:516]) else _up_to_v7
    arrays = dict(read(path, wanted, int(most_bytes)))
    numeric = {
        n: a for n, a in arrays.items() if isinstance(a, np.ndarray) and a.dtype.kind in "iufc"
    }
    out = io.BytesIO()
    named: dict[str, Any] = {f"_{name}": array for name, array in numeric.items()}
    np.savez(out, **named)
    sys.stdout.buffer.write(out.getbuffer())


if __name__ == "__main__":
    _main(*sys.argv[1:])
