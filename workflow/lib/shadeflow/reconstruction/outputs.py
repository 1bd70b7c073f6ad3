"""The data files and the summary of a reconstruction. `surface_files.py` adds the figures."""

import ctypes
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from shadeflow import __version__
from shadeflow.core.masks import compute_padded_box, compute_strided_box
from shadeflow.core.text import format_shareable_path, to_valid_unicode
from shadeflow.core.typing import Array
from shadeflow.integration.height_field import HeightField
from shadeflow.integration.integrate import integrate
from shadeflow.integration.outputs import write_surface
from shadeflow.integration.upsampling import Frame
from shadeflow.io.atomic import atomic_path
from shadeflow.io.image_writers import UINT16_MAX, write_quantized_png
from shadeflow.io.images import compute_luminance
from shadeflow.io.normal_maps import write_normal_map
from shadeflow.io.summaries import write_json
from shadeflow.preprocessing.photograph import Photograph
from shadeflow.reconstruction.auto.diagnostics import describe_downsampling
from shadeflow.reconstruction.result import Reconstruction

_MAX_PREVIEW_PIXELS = 600**2
_DEG_PER_LEVEL = 90 / UINT16_MAX


def list_output_files(has_expected_error: bool, has_solid: bool) -> list[str]:
    """Return the names of the files that `surface_files.write_results` writes."""
    error_map = ["expected_error.png"] if has_expected_error else []
    surface = ["depth.tiff", "depth.png", "surface.ply", *(["solid.stl"] if has_solid else [])]
    overviews = ["viewer.html", "preview.png", "summary.json"]
    return ["normals.npy", "normals.png", *error_map, *surface, *overviews]


def wrap_image(image: Array, mask: Array, name: str = "") -> Photograph:
    """Return a linear `image`, gray (H, W) or RGB (H, W, 3), as a `Photograph` for the writers."""
    channels = np.nan_to_num(np.atleast_3d(image).astype(np.float32), posinf=0, neginf=0)
    color = channels if channels.shape[2] == 3 else None
    source = "none" if mask.all() else "array"
    return Photograph(Path(str(name)), compute_luminance(channels), mask, "linear", source, color)


def build_height_field(
    result: Reconstruction, camera: Array | None = None, frame: Frame | None = None
) -> HeightField:
    """Integrate `result.normals` for the intrinsics `camera` (3, 3), or orthographically."""
    # A small object in a large frame would otherwise cost several passes over that frame.
    box, depth = compute_padded_box(result.mask, 0, 1), np.zeros(result.mask.shape, np.float32)
    shift = np.outer([box[1].start, box[0].start, 0], [0, 0, 1])
    error = None if result.expected_error is None else result.expected_error[box]
    inputs = result.normals[box], result.mask[box], None if camera is None else camera - shift
    depth[box] = integrate(*inputs, expected_error=error)
    return HeightField(result.normals, result.mask, depth, camera, frame)


def crop_preview_arrays(photograph: Photograph, result: Reconstruction) -> dict[str, Any]:
    """Return the arguments of `plot_preview`, cropped to the mask and subsampled if large."""
    box = compute_strided_box(result.mask, _MAX_PREVIEW_PIXELS, 0.05)
    return {
        "image": photograph.image[box],
        "mask": result.mask[box],
        "normals": result.normals[box],
        "shading": result.shading[box],
        "light": np.asarray(result.light),
        "is_ambiguous": np.asarray(result.is_ambiguous),
    }


def write_data_files(
    directory: Path,
    photograph: Photograph,
    result: Reconstruction,
    height_field: HeightField,
    normal_map: str = "opengl",
    width_mm: float | None = None,
    vertex_colors: Array | None = None,
    extra_summary: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Write the normals, their expected error, the surface and the summary, which is returned."""
    frame, error_scale = height_field.frame, None
    _trim_heap()
    _write_normals(
        directory, frame.upsample(result.normals, result.mask, _scale_to_unit), normal_map
    )
    if result.expected_error is not None:
        error = frame.upsample(result.expected_error, result.mask)
        error_scale = {"offset": 0, "scale": _DEG_PER_LEVEL, "units": "degrees of expected error"}
        is_valid = frame.mask & np.isfinite(error)
        write_quantized_png(directory / "expected_error.png", error, is_valid, 0, _DEG_PER_LEVEL)
        del error, is_valid
    _trim_heap()
    summary = {
        **_build_summary(photograph, result, frame),
        "normal_map": normal_map,
        **write_surface(directory, height_field, width_mm, vertex_colors),
        "expected_error_png": error_scale,
        **(extra_summary or {}),
    }
    write_json(directory / "summary.json", summary)
    return summary


def _trim_heap() -> None:
    """Return freed memory to the system before a full-size array is allocated. glibc keeps it."""
    with suppress(AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _write_normals(directory: Path, normals: Array, convention: str) -> None:
    with atomic_path(directory / "normals.npy") as temporary_path:
        np.save(temporary_path, normals)
    write_normal_map(directory / "normals.png", normals, convention)


def _scale_to_unit(vectors: Array) -> Array:
    """Like `normalize_vectors`, but several times faster, and only for ordinary lengths."""
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors) + 1e-24)[..., None]


def _build_summary(photograph: Photograph, result: Reconstruction, frame: Frame) -> dict[str, Any]:
    if frame.factor > 1:
        records = [record for record in result.diagnostics if record.code != "downsampled"]
        records += describe_downsampling(frame.mask, result.solved_size)
        # A block's mean has 1/factor of the noise of one pixel.
        result = replace(result, noise=frame.factor * result.noise, diagnostics=tuple(records))
    scalars = ("albedo", "ambient", "gloss", "noise", "misfit", "lommel_seeliger")
    return {
        "shadeflow_version": __version__,
        "image": format_shareable_path(photograph.path),
        "size": list(frame.mask.shape),
        "solved_size": [int(length) for length in result.solved_size],
        "encoding": photograph.encoding,
        "mask_source": photograph.mask_source,
        "mask_pixels": int(np.count_nonzero(frame.mask)),
        "method": result.method,
        "lighting": result.lighting,
        "border": result.border,
        "light": [float(component) for component in result.light],
        **{name: float(getattr(result, name)) for name in scalars},
        "iterations": int(result.iterations),
        "converged": bool(result.converged),
        "assumptions": list(map(to_valid_unicode, (*photograph.assumptions, *result.assumptions))),
        "warnings": list(map(to_valid_unicode, (*photograph.warnings, *result.warnings))),
    }
