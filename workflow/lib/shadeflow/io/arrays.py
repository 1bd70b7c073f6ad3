"""Named arrays in `.npz` files."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.io.atomic import atomic_path
from shadeflow.io.summaries import FORMAT_VERSION, validate_format_version


def save_arrays(path: Path, /, compress: bool = False, **arrays: Any) -> None:
    """Save arrays, numbers and strings under their names, with the format version."""
    # `np.savez_compressed` has no choice of level, and takes three times as long.
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with (
        atomic_path(path) as partial,
        zipfile.ZipFile(partial, "w", method, compresslevel=1) as archive,
    ):
        for name, value in {"format_version": FORMAT_VERSION, **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asanyarray(value), allow_pickle=False)


def load_arrays(path: Path, *names: str) -> dict[str, Array]:
    """Load the named arrays that `save_arrays` wrote, or all of them."""
    with _open_archive(path) as saved:
        version = int(saved["format_version"]) if "format_version" in saved else None
        arrays = {name: saved[name] for name in names or saved if name != "format_version"}
    validate_format_version(path, version)
    return arrays


def list_array_names(path: Path) -> list[str]:
    """Return the names of a file's arrays, without loading them."""
    with _open_archive(path) as saved:
        return list(saved)


@contextmanager
def _open_archive(path: Path) -> Iterator[Mapping[str, Array]]:
    try:
        with Path(path).open("rb") as file, np.load(file) as saved:
            yield saved
    except (zipfile.BadZipFile, ValueError, EOFError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged, or is not the file that this step reads ({error}). "
            "Delete it and run again."
        ) from error
