"""Export scenes to external programs, and read the normals that they compute."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from shadeflow.core.errors import InputError
from shadeflow.core.masks import fill_outside_mask
from shadeflow.integration.normal_files import NormalFile, read_normal_file
from shadeflow.io.image_writers import UINT16_MAX, write_float_tiff, write_png
from shadeflow.io.normal_maps import NORMAL_MAP_HINT
from shadeflow.pipeline.experiment.trials import Rendered, Trial

# Programs disagree on silhouette pixels. This fraction of the mask may take the nearest normal.
_MAX_EMPTY_FRACTION = 0.02


def write_scene(directory: Path, rendered: Rendered) -> None:
    """Write a shape's mask, and its image under each light as a float TIFF and a 16-bit PNG."""
    write_png(directory / "mask.png", 255 * rendered["mask"].astype(np.uint8))
    for name, image in zip(rendered["light_names"], rendered["images"][0], strict=True):
        samples = np.rint(UINT16_MAX * image.clip(0, 1)).astype(np.uint16)
        write_float_tiff(directory / f"{name}.tiff", image)
        write_png(directory / f"{name}.png", samples)


def iterate_scene_rows(
    directory: str, rendered: Rendered, trials: Sequence[Trial]
) -> Iterator[dict[str, Any]]:
    """Yield each trial's keys, its files in the shape's `directory`, and its assumed lighting."""
    for trial in trials:
        scene, light = trial.build_scene(rendered), str(rendered["light_names"][trial.light_index])
        yield {
            "shape": str(rendered["shape"]),
            "light": light,
            "perturbation": trial.perturbation,
            "image": f"{directory}/{light}.tiff",
            "image_png": f"{directory}/{light}.png",
            "mask": f"{directory}/mask.png",
            **dict(zip(("lx", "ly", "lz"), scene.light, strict=True)),
            "lighting": scene.lighting,
            "albedo": scene.albedo,
        }


def read_trial_normals(pattern: str, rendered: Rendered, trial: Trial) -> NormalFile:
    """Read one trial's normals in the file's axes, with a normal at every pixel of the mask."""
    light, mask = str(rendered["light_names"][trial.light_index]), rendered["mask"]
    path = pattern.format(
        shape=str(rendered["shape"]), light=light, perturbation=trial.perturbation
    )
    file = read_normal_file(Path(path), mask)
    masked, advice = file.vectors[mask], "pixels of the mask. Save a normal for each."
    if invalid_count := np.count_nonzero(~np.isfinite(masked).all(axis=1)):
        raise InputError(f"{path} is NaN or infinite at {invalid_count:,} {advice}")
    if (is_empty := ~masked.any(axis=1)).mean() > _MAX_EMPTY_FRACTION:
        raise InputError(f"{path} has no unit vector at {is_empty.sum():,} {advice}")
    return file._replace(vectors=fill_outside_mask(file.vectors, mask & file.vectors.any(axis=-1)))


@contextmanager
def prefix_setting_errors(name: str) -> Iterator[None]:
    """Name the setting in any `InputError`, and state its advice in terms of the config."""
    try:
        yield
    except InputError as error:
        raise InputError(f"the setting {name!r}: {translate_to_config_keys(str(error))}") from None


def translate_to_config_keys(message: str) -> str:
    """Rewrite a message of the normal-map reader so that it names the config key."""
    message = message.replace(NORMAL_MAP_HINT, "Save unit vectors (H, W, 3) of the image's size.")
    return re.sub(r'`normal_map="([^"]*)"`', r"normal_map: \1", message)
