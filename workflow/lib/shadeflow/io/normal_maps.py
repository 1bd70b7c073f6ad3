"""Read and write normal maps. `shadeflow.integration` detects their mask and axis convention."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from shadeflow.core.diagnostics import Diagnostic, make_assumption
from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.io import normal_packings as packings
from shadeflow.io.image_writers import UINT16_MAX, write_png
from shadeflow.io.images import iterate_row_blocks, normalize_alpha
from shadeflow.io.rasters import Raster, read_raster

_MIN_CHROMA = 0.05  # of full scale
GREEN_SIGN = {"opengl": 1, "directx": -1}
NORMAL_MAP_HINT = (
    "For a photograph, use `shadeflow reconstruct`. For normals, save unit vectors as non-color"
    " data, and set `mask` if their background is not uniform."
)


class DecodedNormals(NamedTuple):
    """The `vectors` (H, W, 3) of a file in its stored axes, zero where it is transparent.

    `is_packing_inferred` means that an image of something else could also decode to unit vectors.
    """

    vectors: Array
    is_packing_inferred: bool = False
    diagnostics: tuple[Diagnostic, ...] = ()


def write_normal_map(path: Path, normals: Array, convention: str = "opengl") -> None:
    """Write `normals` (H, W, 3) as a 16-bit PNG of (n + 1)/2; a zero vector is mid-gray.

    Green points up for the `convention` "opengl", and down for "directx".
    """
    scale = np.array([1, GREEN_SIGN[convention], 1], np.float32) * (UINT16_MAX / 2)
    row_scale = np.tile(scale, (normals.shape[1], 1))  # NumPy is slow along an axis of length 3.

    def quantize(rows: slice) -> Array:
        return (normals[rows].clip(-1, 1) * row_scale + (UINT16_MAX + 1) / 2).astype(np.uint16)

    write_png(path, normals, quantize)


def read_normals(path: Path | str) -> Array:
    """Return a file's unit normals (H, W, 3) in its stored axes, and zero in the background."""
    vectors = decode_normals(read_raster(Path(path), "normals"), path).vectors
    normals = np.nan_to_num(packings.normalize_in_place(vectors), copy=False)
    if not normals.any():
        raise InputError(f"{path} contains no unit vectors. {NORMAL_MAP_HINT}")
    return normals


@np.errstate(all="ignore")
def decode_normals(raster: Raster, name: object, mask: Array | None = None) -> DecodedNormals:
    """Unpack `raster`, detecting its packing within `mask` (H, W). Errors start with `name`."""
    samples, opaque_mask = _split_opacity(raster)
    if samples.shape[2] == 1:
        raise InputError(f"{name} is not a normal map: it has one channel. {NORMAL_MAP_HINT}")
    if mask is not None and mask.shape != samples.shape[:2]:
        size, mask_size = (f"{array.shape[1]}×{array.shape[0]}" for array in (samples, mask))
        raise InputError(f"{name} is {size} but its mask is {mask_size}. Use equal sizes.")
    if opaque_mask is not None:
        mask = opaque_mask if mask is None else mask & opaque_mask
    subset, full_scale = packings.sample_foreground(samples, raster.full_scale, mask)
    packing = packings.detect_packing(subset, full_scale, raster.curve)
    if samples.shape[2] > 2 and np.ptp(subset / full_scale, axis=1).max() < _MIN_CHROMA:
        raise InputError(f"{name} is not a normal map: it is gray. {NORMAL_MAP_HINT}")
    if packing is None:
        cause = _describe_mismatch(subset, full_scale)
        raise InputError(f"{name} is not a normal map: {cause}. {NORMAL_MAP_HINT}")
    vectors = np.empty((*samples.shape[:2], 3), np.float32)
    for rows in iterate_row_blocks(samples):
        vectors[rows] = packing.unpack(samples[rows])
    if opaque_mask is not None:
        vectors[~opaque_mask] = 0
    diagnostics = raster.diagnostics
    if packing.description:
        diagnostics += (make_assumption("normal_packing", packing.description),)
    return DecodedNormals(vectors, packing.is_inferred, diagnostics)


def _split_opacity(raster: Raster) -> tuple[Array, Array | None]:
    """Return the data channels, and the opaque pixels (H, W) if alpha is a mask.

    A texture's alpha may instead store height, gloss or a component of the normal.
    """
    alpha = normalize_alpha(raster)
    if alpha is None or (raster.samples.shape[2] == 2 and raster.samples.dtype.kind != "u"):
        return raster.samples, None
    if np.count_nonzero((alpha > 12) & (alpha < 243)) < np.count_nonzero(alpha > 12) / 2:
        return raster.color, alpha > 127
    return raster.samples, alpha > 0 if np.mean(alpha == 0) > 0.05 else None


def _describe_mismatch(samples: Array, full_scale: float) -> str:
    """Return the reason why no packing fits `samples` (N, C)."""
    if samples.shape[1] == 2:
        return "its two channels are too large for the x and y of unit vectors"
    vectors = packings.select_standard_packing(samples, full_scale).unpack(samples)
    is_unit = np.abs(packings.compute_lengths(vectors) - 1) < packings.RESAMPLING_ERROR
    return f"only {is_unit.mean():.0%} of its pixels are unit vectors"
