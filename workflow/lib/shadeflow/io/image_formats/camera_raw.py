"""Camera raw files, demosaiced by LibRaw to linear values.

White balance and the color matrix are applied in floating point, so that only the sensor clips.
The value 1 is the saturation level of the least amplified channel; the others may exceed it.
"""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL.ExifTags import Base

from shadeflow.core.errors import InputError
from shadeflow.core.resampling import interpolate_grid
from shadeflow.core.typing import Array
from shadeflow.io.encodings import LINEAR
from shadeflow.io.image_formats.metadata import SRGB_TO_XYZ, read_tiff_directory
from shadeflow.io.rasters import Raster, validate_size

# The EXIF orientation of each LibRaw flip code, whose bits are mirror, flip and transpose.
EXIF_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
SATURATION_FRACTION = 0.99  # Sensors saturate slightly below their nominal white level.
# Codes of the DNG specification.
COLOR_FILTER_ARRAY, LINEAR_RAW = 32803, 34892
FIX_VIGNETTE_RADIAL, GAIN_MAP = 3, 9


def read_sensor_directory(path: Path) -> dict[int, Any]:
    """Return the TIFF directory of the sensor data, often a child of the thumbnail's, or {}."""
    with path.open("rb") as file:
        if file.read(4) not in (b"II*\0", b"MM\0*"):
            return {}
        root = read_tiff_directory(file)
        offsets = np.atleast_1d(root.get(Base.SubIFDs, ()))[:4].tolist()
        for fields in (root, *(read_tiff_directory(file, offset) for offset in offsets)):
            if fields.get(Base.PhotometricInterpretation) in (COLOR_FILTER_ARRAY, LINEAR_RAW):
                return fields
    return {}


def decode_raw(path: Path, white_balance: Sequence[float] | None = None) -> Raster:
    """Develop a raw file with the four `white_balance` multipliers, by default the camera's."""
    import rawpy  # It loads OpenMP, which no other format needs.

    try:
        with path.open("rb") as file, rawpy.imread(file) as raw:
            sizes = raw.sizes
            validate_size(sizes.raw_width, sizes.raw_height)
            candidates = white_balance or raw.camera_whitebalance, raw.daylight_whitebalance
            red, green, blue, green_2 = next((c for c in candidates if min(c[:3]) > 0), [1] * 4)
            multipliers = red, green, blue, green_2 or green
            saturation_mask, pattern = _compute_saturation_mask(raw), raw.raw_pattern
            samples = raw.postprocess(
                gamma=(1, 1),
                output_bps=16,
                output_color=rawpy.ColorSpace.raw,
                user_wb=list(multipliers),
                highlight_mode=rawpy.HighlightMode.Ignore,  # The largest multiplier becomes 1.
                no_auto_bright=True,
                adjust_maximum_thr=0,  # Otherwise the brightest pixel would change the scale.
                user_flip=0,
            )
            camera_to_srgb = _compute_camera_to_srgb(raw, samples.shape[2])
    except rawpy.LibRawFileUnsupportedError:
        message = "is corrupt, or from a camera that LibRaw does not support. Develop it to a TIFF."
        raise InputError(message) from None

    values = samples * np.float32(max(multipliers) / min(multipliers) / 65535)
    crop = np.s_[:, :]
    if values.shape[:2] == saturation_mask.shape:
        # Raising a saturated channel to the median keeps highlights from becoming magenta.
        clipped = values[saturation_mask]
        values[saturation_mask] = np.maximum(clipped, np.median(clipped, axis=1, keepdims=True))
        crop = _get_default_crop(sizes)
    else:  # LibRaw has resampled a sensor with rotated or non-square photosites.
        limits = SATURATION_FRACTION * np.divide(multipliers[: values.shape[2]], min(multipliers))
        saturation_mask = np.asarray((values >= limits).any(-1))
    raster = Raster(values, 1, LINEAR, orientation=EXIF_ORIENTATIONS[sizes.flip & 7])
    message = "The raw file was developed with the camera's white balance and no tone curve."
    raster.add_assumption("camera_raw", message)
    with raster.ignore_corrupt("gain map"):
        if (gains := _compute_lens_gains(path, values.shape, pattern)) is not None:
            values *= gains
            raster.add_assumption("gain_map", "Vignetting was corrected by the file's gain map.")
    raster.samples = values[crop] @ camera_to_srgb.T
    raster.saturation_mask, raster.white_balance = saturation_mask[crop], multipliers
    return raster


def _compute_saturation_mask(raw: Any) -> Array:
    """Return the pixels (H, W) that demosaicing interpolates from a saturated photosite."""
    white_levels = [raw.white_level, *(raw.camera_white_level_per_channel or ())]
    black = max(raw.black_level_per_channel)
    white = min((level for level in white_levels if level > black), default=np.inf)
    mask = raw.raw_image_visible >= black + SATURATION_FRACTION * (white - black)
    if mask.ndim == 3:
        return mask.any(axis=-1)
    for view in (mask, mask.T):  # A 3×3 dilation, in place.
        view[1:] |= view[:-1]
        view[:-1] |= view[1:]
    return mask


def _compute_camera_to_srgb(raw: Any, channel_count: int) -> Array:
    """Return the white-preserving matrix from balanced camera channels to linear sRGB."""
    if channel_count == 1:
        return np.ones((1, 1), np.float32)
    if (embedded_matrix := raw.color_matrix[:, :channel_count]).any():
        return embedded_matrix
    from_srgb = raw.rgb_xyz_matrix[:channel_count] @ SRGB_TO_XYZ
    if not from_srgb.any():
        return np.eye(3, channel_count, dtype=np.float32)
    return np.linalg.pinv(from_srgb / from_srgb.sum(axis=1, keepdims=True)).astype(np.float32)


def _get_default_crop(sizes: Any) -> tuple[slice, slice]:
    """Return the file's default crop, which LibRaw does not apply, if it is within bounds."""
    top, left = sizes.crop_top_margin - sizes.top_margin, sizes.crop_left_margin - sizes.left_margin
    bottom, right = top + sizes.crop_height, left + sizes.crop_width
    is_valid = 0 <= top < bottom <= sizes.height and 0 <= left < right <= sizes.width
    return np.s_[top:bottom, left:right] if is_valid else np.s_[:, :]


def _compute_lens_gains(path: Path, shape: tuple[int, ...], pattern: Array | None) -> Array | None:
    """Return the vignetting gains (H, W, C) of a DNG's opcodes, which LibRaw ignores, or None.

    `pattern` has the channel index of each photosite in one tile of the mosaic.
    """
    if pattern is not None and shape[2] < 4:
        pattern = np.where(pattern == 3, 1, pattern)
    fields, gains = read_sensor_directory(path), None
    # List 2 applies before demosaicing, and list 3 after it.
    for tag, mosaic in ((Base.OpcodeList2, pattern), (Base.OpcodeList3, None)):
        content, offset = fields.get(tag, b""), 4
        while offset < len(content):
            opcode, size = struct.unpack_from(">I8xI", content, offset)
            offset += 16 + size
            if opcode not in (FIX_VIGNETTE_RADIAL, GAIN_MAP):
                continue
            gains = np.ones(shape, np.float32) if gains is None else gains
            if opcode == GAIN_MAP:
                _apply_gain_map(gains, content[offset - size : offset], mosaic)
            else:
                _apply_radial_gain(gains, content[offset - size : offset])
    if gains is not None and not 0 < gains.min() <= gains.max() < 100:
        raise ValueError("gains must be between 0 and 100")
    return gains


def _apply_radial_gain(gains: Array, data: bytes) -> None:
    """Multiply `gains` (H, W, C) by a FixVignetteRadial opcode: a polynomial in r²."""
    *coefficients, center_x, center_y = struct.unpack(">7d", data)
    y, x = (np.arange(size, dtype=np.float32)[:, None] for size in gains.shape[:2])
    r_squared = (y[:, None] - center_y * y.max()) ** 2 + (x - center_x * x.max()) ** 2
    gains *= np.polyval(np.array([*coefficients[::-1], 1], np.float32), r_squared / r_squared.max())


def _apply_gain_map(gains: Array, data: bytes, pattern: Array | None) -> None:
    """Multiply `gains` (H, W, C) by a GainMap opcode."""
    top, left, first_plane, plane_count, row_step, column_step = struct.unpack_from(">2I8x4I", data)
    row_count, column_count, *grid, map_count = struct.unpack_from(">2I4dI", data, 32)
    maps = np.frombuffer(data, ">f4", offset=76).reshape(row_count, column_count, map_count)
    rows, columns = (
        ((np.arange(size) + 0.5) / size - origin) / (spacing or 1)
        for size, spacing, origin in zip(gains.shape, grid[:2], grid[2:], strict=False)
    )
    if pattern is None:
        for index, channel in enumerate(range(gains.shape[2])[first_plane:][:plane_count]):
            gains[..., channel] *= interpolate_grid(maps.take(index, 2, mode="clip"), rows, columns)
        return
    # Each of a mosaic's two greens may have a separate map, which then has the exponent 1/2.
    photosites = np.tile(pattern, (row_step % 16, column_step % 16))
    selected = photosites[top % row_step :: row_step, left % column_step :: column_step]
    for channel in np.unique(selected):
        exponent = float(np.sum(selected == channel) / np.sum(photosites == channel))
        gains[..., channel] *= interpolate_grid(maps[..., 0] ** exponent, rows, columns)
