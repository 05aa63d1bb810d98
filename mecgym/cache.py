"""Where compiled kernels and reference results are kept between runs."""

import functools
import hashlib
import os
import tempfile
from pathlib import Path


def cache_folder(*parts: str) -> Path | None:
    """A writable folder inside the cache, or None where there is none.

    The cache is `$MECGYM_CACHE_DIR`, or else `mecgym` in `$XDG_CACHE_HOME` or `~/.cache`.
    """
    try:
        root = os.environ.get("MECGYM_CACHE_DIR") or (
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mecgym"
        )
        folder = Path(root, *parts).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder.
        return None
    return folder


@functools.cache
def source_digest(*folders: Path) -> str:
    """A short digest of the Python files that lie directly in these folders."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.glob("*.py")):
            digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()[:16]
