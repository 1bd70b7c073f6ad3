"""Pairing of the photographs in a directory with their masks and reference normals."""

import functools
import sys
from pathlib import Path

from shadeflow.core.errors import InputError
from shadeflow.io.image_files import (
    HEIC_SUFFIXES,
    RAW_SUFFIXES,
    is_matlab_file,
    list_image_files,
    normalize_name,
    parse_role,
)

_IMAGE_DIRECTORIES = ("images", "image", "imgs", "photos", "rgb")
_ROLE_DIRECTORIES = {"mask": ("masks", "mask"), "normals": ("normals",)}
_UNSUPPORTED = "has an unsupported format. Save it as PNG, TIFF or EXR."


def pair_files(directory: Path) -> list[dict[str, str]]:
    """Return the path of each "image", with its "mask" and "normals" if present, in linear time.

    The mask of `cat.jpg` is `cat-mask.png` (Metashape writes `_`, OpenMVS `.`), `cat.jpg.mask.png`
    (RealityScan), `cat.jpg.png` (COLMAP), `mask_cat.png`, or any of these or `cat.png` in `masks/`.
    A file named `mask` applies to all other images. Normals are named likewise.
    """
    paths, unsupported = list_image_files(directory)
    subdirectory = _find_subdirectory(directory, _IMAGE_DIRECTORIES)
    if subdirectory and not unsupported and all(map(is_matlab_file, paths)):
        return pair_files(subdirectory)
    file_names = {normalize_name(path.name) for path in paths + unsupported if path.suffix}
    all_names = file_names | {normalize_name(path.stem) for path in paths + unsupported}
    roles = {path: parse_role(path, file_names, all_names) for path in paths}
    images = _drop_raw_duplicates([p for p in paths if not roles[p][1] and not is_matlab_file(p)])
    if not images:
        fix = f"{unsupported[0].name} {_UNSUPPORTED}" if unsupported else "Add PNG or JPEG files."
        raise InputError(f"{directory} contains no readable photographs. {fix}")
    for path in unsupported:
        print_once(f"warning: {path} was skipped: it {_UNSUPPORTED}")

    image_names = {name for path in images + unsupported for name in _list_names(path)}
    for path, (name, role) in roles.items():
        if role and name not in image_names and not is_matlab_file(path):
            cause = f"{path} is named like the {role} of {name!r}, but there is no such image."
            raise InputError(f"{cause} Rename it, or list the photographs in a manifest.")
    sidecars = {key: str(path) for path, key in roles.items()}
    has_siblings = normalize_name(directory.name) in _IMAGE_DIRECTORIES
    for parent in (directory, directory.parent) if has_siblings else (directory,):
        for role, names in _ROLE_DIRECTORIES.items():
            if subdirectory := _find_subdirectory(parent, names):
                for path in list_image_files(subdirectory)[0]:
                    sidecars.setdefault((parse_role(path, (), all_names)[0], role), str(path))
    entries = [{"image": str(image)} for image in images]
    for image, entry in zip(images, entries, strict=True):
        for name in _list_names(image):
            entry |= {r: sidecars[name, r] for r in _ROLE_DIRECTORIES if (name, r) in sidecars}
    return entries


def _list_names(image: Path) -> tuple[str, str, str]:
    """Return the names by which another file may refer to `image`, by increasing precedence."""
    return "", normalize_name(image.stem), normalize_name(image.name)


def _drop_raw_duplicates(images: list[Path]) -> list[Path]:
    """Drop each raw or HEIC file that has an exported copy with the same stem."""
    originals = {path for path in images if path.suffix.lower() in RAW_SUFFIXES + HEIC_SUFFIXES}
    exports = {normalize_name(path.stem): path for path in images if path not in originals}
    duplicates = {path for path in originals if normalize_name(path.stem) in exports}
    for path in sorted(duplicates):
        cause = f"{exports[normalize_name(path.stem)].name} appears to be the same photograph"
        print_once(f"warning: {path} was skipped: {cause}. To solve both, list them in a manifest.")
    return [path for path in images if path not in duplicates]


def _find_subdirectory(directory: Path, names: tuple[str, ...]) -> Path | None:
    candidates = (directory / spelling for name in names for spelling in (name, name.title()))
    return next(filter(Path.is_dir, candidates), None)


@functools.cache
def print_once(message: str) -> None:
    """Print `message` to stderr once, although planning lists the photographs repeatedly."""
    print(message, file=sys.stderr)
