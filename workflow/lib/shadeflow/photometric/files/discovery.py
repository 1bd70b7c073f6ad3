"""Discovery of a capture's files, and of what their names imply."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from shadeflow.core.diagnostics import HasDiagnostics, make_assumption
from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.io.image_files import (
    HEIC_SUFFIXES,
    RAW_SUFFIXES,
    normalize_name,
    split_images_and_masks,
)
from shadeflow.io.rasters import count_pages
from shadeflow.photometric.files.lights import LightFile, compute_natural_key, read_lights

_LIGHT_FILE_NAME = re.compile(r".*\.lp|lights?([-_ ]?(directions|positions))?\.(txt|csv)")
_LIGHT_TOKEN = "(lamp|light|led|flash)s?"
_AMBIENT_NAME = re.compile(
    rf"(ambient|amb|dark|black|room|unlit|(all)?({_LIGHT_TOKEN})?off|(no|without){_LIGHT_TOKEN})"
    r"(light)?(only|frame|image|img|picture|shot|before|after)?"
)
_X_TOKENS = {"left": -1, "west": -1, "right": 1, "east": 1}
_Y_TOKENS = {"top": 1, "up": 1, "upper": 1, "above": 1, "north": 1}
_Y_TOKENS |= {"bottom": -1, "down": -1, "lower": -1, "below": -1, "south": -1}
_INITIALS = {
    name[0]: name for name in (*_X_TOKENS, "top", "up", "north", "bottom", "down", "south")
}
_DIRECTION_TOKEN = "|".join(sorted([*_X_TOKENS, *_Y_TOKENS], key=len, reverse=True))
# The lowest rank of an exposure is used. Other formats have rank 0: an export may be edited.
_RANKS = dict.fromkeys(RAW_SUFFIXES, 1) | {".jpg": 2, ".jpeg": 2} | dict.fromkeys(HEIC_SUFFIXES, 3)


@dataclass(frozen=True, eq=False)
class CaptureFiles(HasDiagnostics):
    """The files of a capture."""

    images: list[Path]  # for `multipage_tiff`, one virtual path per page
    mask: str  # a path, "auto" or "none"
    lights: LightFile | None  # with one row per image
    ambient_images: tuple[Path, ...]
    multipage_tiff: Path | None


def find_capture_files(
    sources: Sequence[Path], lights: Path | None = None, mask: str = "auto", ambient: str = "auto"
) -> CaptureFiles:
    """Classify `sources`: a directory, images, or a light file that names its images.

    `mask` and `ambient` are each a path, "none", or "auto" to select by file name.
    """
    explicit_ambient = () if ambient in ("auto", "none") else (Path(ambient),)
    for source in (*sources, *explicit_ambient):
        if not source.exists():
            raise InputError(f"{source} does not exist. Check the path.")
    first = sources[0]
    if len(sources) == 1 and first.suffix.lower() in LightFile.SUFFIXES and first.is_file():
        listed, lights = read_lights(first).find_images(), lights or first
        discovered, masks = split_images_and_masks([first.parent])
        siblings = split_images_and_masks(list({path.parent for path in listed}))[0]
        raws = {_get_exposure(p): p for p in siblings if _get_rank(p) == 1 and p not in listed}
        paths = listed + [raws[key] for key in map(_get_exposure, listed) if key in raws]
        paths = [p for p in paths if _get_exposure(p) not in map(_get_exposure, explicit_ambient)]
        masks = [path for path in masks if path not in listed]
    else:
        discovered, masks = split_images_and_masks(sources)
        excluded = {path.resolve() for path in (Path(mask), *explicit_ambient)}
        paths = [path for path in discovered if path.resolve() not in excluded]
        paths.sort(key=compute_natural_key)
    light_file = None if lights is None else read_lights(lights)
    candidates = [] if ambient == "none" else sorted({*discovered, *paths})
    unlit = _find_ambient_images(candidates, paths, light_file)
    images, duplicates = _select_format([path for path in paths if path not in unlit])
    same_format = [path for path in unlit if _get_rank(path) in map(_get_rank, images)]
    ambient_images = explicit_ambient or tuple(same_format or unlit)
    records = [
        make_assumption("duplicate_format", f"{path.name} was skipped for another format of it.")
        for path in duplicates[:1]
    ]

    tiff = None
    if len(images) == 1 and (page_count := count_pages(images[0])) > 1:
        tiff = images[0]
        images = [tiff.with_name(f"page {k + 1} of {tiff.name}") for k in range(page_count)]
        records.append(make_assumption("pages", f"Each page of {tiff.name} is one image."))
    if len(images) < 2:
        raise InputError(
            f"{first}: two or more images are required; got {len(images)}. For a single image, use"
            " `shadeflow reconstruct`."
        )
    if mask == "auto" and len(masks) > 1:
        raise InputError(f"{masks[0]} and {masks[1]} are both named like masks. Specify `mask`.")
    if light_file is not None:
        light_file = light_file.match_images(images)
        records += light_file.diagnostics
    elif first.is_dir():
        records += [
            make_assumption("unused_lights", f"{path.name} was not used. Pass it as `lights`.")
            for path in sorted(first.iterdir())
            if _LIGHT_FILE_NAME.fullmatch(path.name.lower())
        ]
    mask = str(masks[0]) if mask == "auto" and masks else mask
    return CaptureFiles(images, mask, light_file, ambient_images, tiff, diagnostics=tuple(records))


def parse_azimuth_hints(images: Sequence[Path]) -> Array | None:
    """Return x and y (K, 2) of the lights, if `images` have names such as `left` or `coin_NE`."""
    common = set.intersection(*(set(_tokenize(image)) for image in images))
    hints = []
    for image in images:
        names = []
        for token in (token for token in _tokenize(image) if token not in common):
            pattern = rf"(from|{_LIGHT_TOKEN})?({_DIRECTION_TOKEN})+(side|{_LIGHT_TOKEN})?"
            if re.fullmatch(pattern, token):
                names += re.findall(_DIRECTION_TOKEN, token)
            elif re.fullmatch("[tunbds]?[lwre]?", token):
                names += [_INITIALS[letter] for letter in token]
        x, y = (sum(axis.get(name, 0) for name in names) for axis in (_X_TOKENS, _Y_TOKENS))
        length = max((x * x + y * y) ** 0.5, 1)
        hints.append((x / length, y / length))
    is_informative = len(set(hints) - {(0, 0)}) >= 2 and hints.count((0, 0)) <= len(hints) / 4
    return np.array(hints) if is_informative else None


def _tokenize(path: Path) -> list[str]:
    return re.findall(r"[^\W\d_]+", normalize_name(re.sub("(?<=[a-z])(?=[A-Z])", " ", path.stem)))


def _get_exposure(path: Path) -> tuple[Path, str]:
    """Return a key that is equal for all formats of one exposure."""
    return path.parent.resolve(), normalize_name(path.stem)


def _get_rank(path: Path) -> int:
    return _RANKS.get(path.suffix.lower(), 0)


def _find_ambient_images(
    candidates: list[Path], images: list[Path], lights: LightFile | None
) -> list[Path]:
    """Return the `candidates` that are named like `ambient`, or like `coin_off` among `coin_1`."""
    counts = Counter(token for image in images for token in set(_tokenize(image)))
    ambient_images = []
    for path in candidates:
        distinctive = "".join(
            token for token in _tokenize(path) if counts[token] <= len(images) / 2
        )
        row = lights and lights.find_row(path)
        if _AMBIENT_NAME.fullmatch(distinctive) and not (row and any(row.vector)):
            ambient_images.append(path)
    return ambient_images


def _select_format(paths: list[Path]) -> tuple[list[Path], list[Path]]:
    """Return the used and the skipped `paths`, preferring a format that every exposure has."""
    exposures: dict[tuple[Path, str], list[Path]] = {}
    for path in paths:
        exposures.setdefault(_get_exposure(path), []).append(path)
    ranks = [set(map(_get_rank, copies)) for copies in exposures.values()]
    common = set.intersection(*ranks) if ranks else set()
    selected = [
        path
        for copies, available in zip(exposures.values(), ranks, strict=True)
        for path in copies
        if _get_rank(path) == min(common or available)
    ]
    return selected, [path for path in paths if path not in selected]
