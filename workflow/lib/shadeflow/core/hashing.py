"""Content hashes, by which the workflow and the kernel cache detect changes."""

import hashlib
import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

LIBRARY = Path(__file__).resolve().parents[1]
ABSENT = "absent"

_CACHE_DIRECTORY = Path(".snakemake/shadeflow/hashes")
_MIN_CACHED_BYTES = 4_000_000
# The coarsest timestamp resolution of a file system. A second edit within it may go unrecorded.
_TIMESTAMP_RESOLUTION_S = 2


def hash_value(value: object) -> str:
    """Return the SHA-256 of a JSON-serializable `value`."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def hash_file(path: Path) -> str:
    """Return the SHA-256 of a file's content, or `ABSENT` if it is not a readable file.

    In a study's directory, the hash of a large file is cached until the file changes.
    """
    try:
        if not path.is_file():
            return ABSENT
        status = path.stat()
        # Programs can reset a file's `mtime`, but not its `ctime`.
        entry = _CACHE_DIRECTORY / f"{status.st_ino}-{status.st_size}-{status.st_ctime_ns}"
        is_cacheable = (
            status.st_size >= _MIN_CACHED_BYTES
            and time.time() - status.st_ctime > _TIMESTAMP_RESOLUTION_S
            and _CACHE_DIRECTORY.parents[1].is_dir()
        )
        if is_cacheable and entry.exists():
            return entry.read_text()
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ABSENT
    if is_cacheable:
        with suppress(OSError):
            _CACHE_DIRECTORY.mkdir(parents=True, exist_ok=True)
            temporary = entry.with_suffix(f".{os.getpid()}")
            temporary.write_text(digest)
            temporary.replace(entry)
    return digest


def hash_files(paths: Iterable[Path], root: Path) -> str:
    """Return a hash of the files' contents and of their paths relative to `root`."""
    return hash_value(sorted((os.path.relpath(path, root), hash_file(path)) for path in paths))


@cache
def hash_package(name: str) -> str:
    """Return a hash of the code and data of a library package, such as "pipeline.config"."""
    files = LIBRARY.joinpath(*name.split(".")).rglob("*.*")
    return hash_files((path for path in files if not is_hidden(path)), LIBRARY)


def is_hidden(path: Path | str) -> bool:
    """Return whether `path` is a dotfile or Python's bytecode cache."""
    return Path(path).name.startswith(".") or "__pycache__" in Path(path).parts
