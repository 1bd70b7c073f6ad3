"""Find the files of a shape of the kind `photographs`. Planning calls this: it decodes nothing."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from shadeflow.core.errors import InputError
from shadeflow.io.image_files import normalize_name, split_images_and_masks
from shadeflow.io.summaries import read_json
from shadeflow.photometric.files.lights import read_lights
from shadeflow.pipeline.photos.manifest import list_photos

_LIGHTS_NAME = re.compile(r"lights?([-_ ]?directions)?\.(txt|csv|tsv)|.*\.lp")
_REFERENCE_STEM = re.compile(r"normals?([-_. ]?(gt|map))?")
_SUFFIXES_BY_PRECISION = (".npy", ".mat", ".exr", ".tif", ".tiff", ".png")


class CaptureImage(NamedTuple):
    """An image file with its unit light, and its strength: one value, or one per channel."""

    path: str
    light: tuple[float, ...]
    strength: tuple[float, ...]
    encoding: str
    ambient_path: str | None = None  # a linear image (H, W, C) to subtract


class CaptureFiles(NamedTuple):
    """The images that a study uses, by increasing light slant, with the mask and true normals."""

    images: list[CaptureImage]
    mask: str
    reference: str

    @property
    def paths(self) -> list[str]:
        """Every file that is read for the shape."""
        ambient_paths = {image.ambient_path for image in self.images if image.ambient_path}
        return [*(image.path for image in self.images), self.mask, self.reference, *ambient_paths]


def list_capture_files(directory: Path, count: int) -> CaptureFiles:
    """Select `count` images with well-separated lights from `directory`."""
    files = sorted(file for file in directory.iterdir() if file.is_file())
    references = [
        file
        for suffix in _SUFFIXES_BY_PRECISION
        for file in files
        if file.suffix.lower() == suffix and _REFERENCE_STEM.fullmatch(normalize_name(file.stem))
    ]
    if not references:
        raise InputError(
            f"{directory} has no reference normals. Add normals.npy or Normal_gt.mat, or measure"
            " them with `shadeflow photometric` and use its output directory."
        )
    image_paths, masks = split_images_and_masks([directory])
    if len(masks) != 1:
        problem = f"several masks, {masks[0].name} and {masks[1].name}" if masks else "no mask"
        raise InputError(f"{directory} has {problem}. Keep one mask.png, white on the object.")
    light_files = [file for file in files if _LIGHTS_NAME.fullmatch(normalize_name(file.name))]
    if not light_files:
        raise InputError(
            f"{directory} has no lights. Add lights.csv with the columns file, lx, ly and lz, or"
            " light_directions.txt with one row per image."
        )
    lights_path = min(light_files, key=lambda file: file.name != "lights.csv")
    images = _list_images(lights_path, image_paths)
    if count > len(images):
        raise InputError(
            f"{lights_path} has {len(images)} lights, but lights.count is {count}. Set"
            f" `lights: {{count: {len(images)}}}` or fewer."
        )
    return CaptureFiles(_select_farthest_lights(images, count), str(masks[0]), str(references[0]))


def _list_images(lights_path: Path, paths: list[Path]) -> list[CaptureImage]:
    """Pair each light with the image that its row names, or else with `paths` in order."""
    lights, encodings, ambient_path = read_lights(lights_path), {}, None
    if any(row.name for row in lights.rows):
        paths = lights.find_images()
    else:
        lights = lights.match_images(paths)
    if (summary_path := lights_path.with_name("summary.json")).exists():
        # `shadeflow photometric` records its decoding, and which images align with its normals.
        entries = list_photos(lights_path)
        encodings = {Path(entry.image): entry.encoding for entry in entries if entry.normals}
        if encodings and (name := read_json(summary_path).get("ambient_image")):
            ambient_path = str(summary_path.parent / name)
    images = []
    for path, row in zip(paths, lights.rows, strict=True):
        if not (length := math.hypot(*row.vector)):
            raise InputError(
                f"{lights_path} has no light for {path.name}. Add it, or drop the row."
            )
        if not encodings or path in encodings:
            gain = 1 if lights.are_positions else length
            strength = tuple(gain * value for value in row.strength or (1,))
            light = tuple(component / length for component in row.vector)
            encoding = encodings.get(path, "auto")
            images.append(CaptureImage(str(path), light, strength, encoding, ambient_path))
    return images


def _select_farthest_lights(images: list[CaptureImage], count: int) -> list[CaptureImage]:
    """Apply farthest-point sampling to the lights, starting from the most frontal one."""
    selected: list[CaptureImage] = []
    remaining = sorted(images, key=lambda image: -image.light[2])
    while len(selected) < count:
        gaps = [min((math.dist(a.light, b.light) for b in selected), default=0) for a in remaining]
        selected.append(remaining.pop(gaps.index(max(gaps))))
    return sorted(selected, key=lambda image: -image.light[2])
