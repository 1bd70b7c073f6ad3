"""The output files of photometric stereo: those of a reconstruction, the albedo and the lights."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shadeflow.core.text import to_valid_unicode
from shadeflow.core.typing import Array
from shadeflow.io.atomic import atomic_path
from shadeflow.io.encodings import CURVES_BY_NAME, linear_to_srgb
from shadeflow.io.image_writers import write_png
from shadeflow.io.images import iterate_row_blocks
from shadeflow.io.tables import write_table
from shadeflow.photometric.files.capture import CaptureSource
from shadeflow.photometric.result import MeasuredSurface, build_reconstruction
from shadeflow.reconstruction.outputs import list_output_files, wrap_image
from shadeflow.reconstruction.surface_files import write_results

_WHITE_PERCENTILE = 99.5


def list_surface_files(has_ambient: bool, has_solid: bool) -> list[str]:
    """Return the names of the files that `write_surface_files` writes."""
    names = [*list_output_files(True, has_solid), "albedo.png", "mask.png", "lights.csv"]
    return [*names, "ambient.npy"] if has_ambient else names


def write_surface_files(
    directory: Path,
    surface: MeasuredSurface,
    source: CaptureSource | str,
    destination: Path = Path(),
    **options: Any,
) -> dict[str, Any]:
    """Write the files of `list_surface_files` to `directory`, and return the summary.

    `source` describes the input files, or is a title. Paths in `lights.csv` are relative to
    `destination`, where `directory` will be moved. `options` are passed to `write_results`.
    """
    photograph = wrap_image(surface.image, surface.mask)
    if isinstance(source, CaptureSource):
        table = build_light_table(surface.lights, source, destination)
        if source.files.multipage_tiff is None:
            # Read alone, an image with a wrong orientation tag would not align with the reference.
            is_aligned = [path not in source.mistagged for path in source.files.images]
            table["mask"] = np.where(is_aligned, "mask.png", "")
            table["normals"] = np.where(is_aligned, "normals.npy", "")
            table["encoding"] = source.encoding if source.encoding in CURVES_BY_NAME else "auto"
        path = (source.files.multipage_tiff or source.files.images[0].parent).resolve()
        photograph = replace(
            photograph, path=path, encoding=source.encoding, mask_source=source.mask_source
        )
    else:
        table = build_light_table(surface.lights)
        photograph = replace(photograph, path=Path(str(source)))
    write_table(directory / "lights.csv", table[surface.lights.any(axis=1)])
    write_png(directory / "mask.png", surface.mask * np.uint8(255))
    write_png(directory / "albedo.png", albedo := _encode_albedo(surface))
    if surface.ambient_image is not None:
        with atomic_path(directory / "ambient.npy") as temporary_path:
            np.save(temporary_path, surface.ambient_image.astype(np.float32))
    summary = {
        "lamp_distance": surface.lamp_distance if surface.lamp_distance < np.inf else None,
        "ambient_image": None if surface.ambient_image is None else "ambient.npy",
    }
    result = build_reconstruction(surface)
    return write_results(
        directory, photograph, result, albedo=albedo, extra_summary=summary, **options
    )


def build_light_table(
    lights: Array, source: CaptureSource | None = None, destination: Path = Path()
) -> pd.DataFrame:
    """Return `lights` (K, 3) with their images' paths relative to `destination`, or pages."""
    table = pd.DataFrame(lights, columns=["lx", "ly", "lz"])
    if source is None or source.files.multipage_tiff:
        table.insert(0, "page", range(1, len(lights) + 1))
    else:
        table.insert(0, "image", [_format_path(path, destination) for path in source.files.images])
    return table


def _encode_albedo(surface: MeasuredSurface) -> Array:
    """Return the albedo as 8-bit sRGB (H, W, 3), scaled so that its brightest parts are white."""
    albedo = np.atleast_3d(surface.albedo)
    subset = np.flatnonzero(surface.mask)[:: surface.mask.sum() // 100_000 + 1]
    peaks = albedo.reshape(-1, albedo.shape[2])[subset].max(axis=1)
    white = np.percentile(peaks, _WHITE_PERCENTILE) or 1
    codes = np.empty((*surface.mask.shape, 3), np.uint8)
    for rows in iterate_row_blocks(albedo):
        codes[rows] = np.rint(255 * linear_to_srgb(np.clip(albedo[rows] / white, 0, 1)))
    return codes


def _format_path(path: Path, start: Path) -> str:
    """Return `path` relative to `start`, or its name if it is on another Windows drive."""
    try:
        return to_valid_unicode(os.path.relpath(path.resolve(), start.resolve()))
    except ValueError:
        return to_valid_unicode(path.name)
