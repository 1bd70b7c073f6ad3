"""Atomic writes of files and directories."""

import errno
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from shadeflow.core.errors import InputError

_TEMPORARY_PREFIX = ".partial-"


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{_TEMPORARY_PREFIX}{os.getpid()}-{path.name[-100:]}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        # NumPy reports a short write by its counts alone.
        if error.errno is None and " requested and " in str(error):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path)) from error
        if error.filename in (None, str(partial)):
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_buffers(path: Path, *buffers: Any) -> None:
    """Write bytes or contiguous arrays, one after the other."""
    with atomic_path(path) as partial, partial.open("wb") as file:
        file.writelines(buffers)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with Unix line ends."""
    write_buffers(path, text.encode())


@contextmanager
def atomic_directory(directory: Path, obsolete_names: Collection[str] = ()) -> Iterator[Path]:
    """Yield a staging directory whose files move into `directory` once all of them are written.

    Other files in `directory` stay, except `obsolete_names`. If the block or a move fails,
    `directory` is left unchanged.
    """
    directory = Path(directory)
    created = [path for path in (directory, *directory.parents) if not path.exists()]
    directory.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=_TEMPORARY_PREFIX, dir=directory))
    try:
        yield staging
        _replace_files(staging, directory, obsolete_names)
    except OSError as error:
        if error.filename and Path(str(error.filename)).parent == staging:
            error.filename = str(directory / Path(str(error.filename)).name)
        raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        for path in created:
            if not any(path.iterdir()):
                path.rmdir()


def _replace_files(staging: Path, directory: Path, obsolete_names: Collection[str]) -> None:
    """Move the old files to a backup, then the new ones in. Windows cannot move an open file."""
    names = sorted(path.name for path in staging.iterdir())
    old_names = [name for name in {*names, *obsolete_names} if os.path.lexists(directory / name)]
    for name in old_names:
        if (directory / name).is_dir():
            raise InputError(f"{directory / name} is a directory. Move it, or write elsewhere.")
    backup = Path(tempfile.mkdtemp(dir=staging))
    moves = [(directory / name, backup / name) for name in old_names]
    moves += [(staging / name, directory / name) for name in names]
    with ExitStack() as undo:
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()


def remove_partial_files(directory: Path) -> None:
    """Remove the temporary files of killed processes from a directory that is not in use.

    A subdirectory with a `.lock` belongs to another run.
    """
    for path in directory.iterdir():
        is_directory = path.is_dir() and not path.is_symlink()
        if path.name.startswith(_TEMPORARY_PREFIX):
            (shutil.rmtree if is_directory else os.remove)(path)
        elif is_directory and not path.name.startswith(".") and not (path / ".lock").exists():
            remove_partial_files(path)
