"""Where compiled kernels and reference results are kept between runs, and digests of source."""

import atexit
import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import secrets
import shutil
import sys
import tempfile
import zipimport
from collections.abc import Iterable
from pathlib import Path

from .atomic import write_atomically

_IMPORT = re.compile(r"^from (\S+) import (\w*)", re.MULTILINE)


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
        # On Windows, `tempfile` would try one name after another in a folder that is read-only.
        probe = folder / f".{secrets.token_hex(8)}"
        probe.touch(exist_ok=False)
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder.
        return None
    with contextlib.suppress(OSError):  # A virus scanner may have opened it.
        probe.unlink()
    return folder


@functools.cache
def source_path(name: str) -> Path:
    """A loaded module's source as a file on disk, with the rest of its package around it.

    Use this in place of `__file__`, which names no real file in a package that is imported from a
    zip archive. For such a package, the path leads into an unpacked copy.
    """
    module = sys.modules[name]
    path = Path(str(module.__file__)).with_suffix(".py")
    if module.__spec__ and isinstance(module.__spec__.loader, zipimport.zipimporter):
        archive = module.__spec__.loader.archive
        member = path.relative_to(archive)
        depth = name.count(".") + (path.stem == "__init__")
        package = member.parents[depth - 1] if depth else member
        path = _unpacked(archive, package) / member
    if not path.is_file():
        raise ImportError(f"mecgym needs the .py source of {name}, but has only {module.__file__}")
    return path


@functools.cache
def _unpacked(archive: str, package: Path) -> Path:
    """A folder with a copy of this part of an archive. It is temporary if there is no cache.

    The folder is named after its content, and any file that is missing or damaged is written again.
    """
    import zipfile  # An ordinary installation never needs it.

    with zipfile.ZipFile(archive) as opened:
        names = (name for name in opened.namelist() if not name.endswith("/") and ".." not in name)
        contents = {name: opened.read(name) for name in names if Path(name).is_relative_to(package)}
    digest = hashlib.sha256()
    for name, content in sorted(contents.items()):
        digest.update(name.encode() + content)
    folder = cache_folder("unpacked", digest.hexdigest()[:16])
    if folder is None:
        folder = Path(tempfile.mkdtemp(prefix="mecgym-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, content in contents.items():
        path = folder / name
        if not path.is_file() or path.read_bytes() != content:
            write_atomically(path, content)
    return folder


@functools.cache
def source_digest(*folders: Path) -> str:
    """A short digest of the Python files and the stored agents in and below these folders."""
    paths = (path for folder in folders for path in sorted(folder.rglob("*")))
    return files_digest(path for path in paths if path.suffix in (".py", ".json", ".safetensors"))


@functools.cache
def machine_digest() -> str:
    """A short digest of the CPU and the numerical libraries, which affect rounding and speed."""
    import numba
    import numpy
    from llvmlite.binding import get_host_cpu_name

    parts = get_host_cpu_name(), sys.platform, numba.__version__, numpy.__version__
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]


@functools.cache
def module_digest(name: str) -> str:
    """A short digest of the source of this module and of the mecgym modules that it depends on."""
    return files_digest(map(source_path, sorted(modules_behind(name))))


def modules_behind(name: str) -> set[str]:
    """A loaded module, and the mecgym modules that it imports from, however indirectly."""
    found = set()
    waiting = [name]
    while waiting:
        if (current := waiting.pop()) not in found:
            found.add(current)
            waiting += _imports_of(current)
    return found


@functools.cache
def _imports_of(name: str) -> list[str]:
    module = sys.modules[name]
    names = []
    for source, first in _IMPORT.findall(source_path(name).read_text("utf-8")):
        resolved = importlib.util.resolve_name(source, module.__package__)
        names += [resolved, f"{resolved}.{first}"]  # What is imported may be a module itself.
    # The package `mecgym` itself imports both problems, but exports no kernel.
    ours = (each for each in names if each.startswith(("mecgym.", "mecgym_")))
    return [each for each in ours if each in sys.modules]


def files_digest(paths: Iterable[Path]) -> str:
    """A short digest of these files. It ignores the line ends that git gives them on Windows."""
    return hashlib.sha256(b"".join(map(_file_digest, paths))).hexdigest()[:16]


@functools.cache
def _file_digest(path: Path) -> bytes:
    content = path.read_bytes().replace(b"\r\n", b"\n")
    return hashlib.sha256(path.name.encode() + content).digest()
