"""Read an image file as linear values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from shadeflow.core.diagnostics import Diagnostic, HasDiagnostics, make_assumption, make_warning
from shadeflow.core.errors import InputError, validate_choice
from shadeflow.core.photometry import LUMINANCE
from shadeflow.core.typing import Array
from shadeflow.io.encodings import CURVES_BY_NAME, LINEAR, SRGB, TransferCurve
from shadeflow.io.rasters import Raster, read_raster

BLOCK_PIXELS = 1 << 16
_CURVE_FIELD = re.compile("ICC profile|transfer code")


@dataclass(frozen=True)
class LinearImage(HasDiagnostics):
    """Oriented linear `values` (H, W, 1 or 3) with sRGB's primaries. Integer full scale is 1.

    `alpha` (H, W) comes from `normalize_alpha`. `clipped_bits` is a row-wise `np.packbits` mask of
    the pixels whose clipping the luminance hides: those with only some channels at full scale, or
    any saturated photosite in a raw file. `is_encoding_assumed` means that the file is untagged.
    """

    values: Array
    alpha: Array | None
    clipped_bits: Array
    encoding: str
    is_encoding_assumed: bool

    @cached_property
    def luminance(self) -> Array:
        """The luminance (H, W)."""
        return compute_luminance(self.values)


def read_image(path: Path | str, encoding: str = "auto") -> LinearImage:
    """Read any supported file. `encoding` is "srgb", "linear", or "auto" to use its metadata."""
    return linearize_raster(read_raster(Path(path)), path, encoding)


def linearize_raster(
    raster: Raster,
    path: Path | str,
    encoding: str = "auto",
    default_encoding: str = "auto",
    out: Array | None = None,
) -> LinearImage:
    """Decode the oriented `raster` of `path`. `default_encoding` applies if it is untagged.

    `out` is reused if its shape and dtype match, because allocating takes longer than decoding.
    """
    validate_choice("encoding", encoding, ("auto", *CURVES_BY_NAME))
    if encoding != "auto":
        ignored_fields = tuple(
            name for name in raster.ignored_fields if not _CURVE_FIELD.match(name)
        )
        raster = replace(raster, to_srgb=None, ignored_fields=ignored_fields)
        curve, reason = CURVES_BY_NAME[encoding], "as specified"
    elif raster.curve:
        curve, reason = raster.curve, f"according to its {raster.curve_source}"
    elif default_encoding != "auto":
        curve, reason = CURVES_BY_NAME[default_encoding], "like the other images"
    else:
        curve, depth = (SRGB, "8") if raster.samples.itemsize == 1 else (LINEAR, "more than 8")
        reason = f"the default for untagged files of {depth} bits"
    is_unit_scale = curve is not LINEAR and raster.full_scale == 1
    if is_unit_scale and (peak := np.fmax.reduce(raster.color, None)) > 2:
        raise InputError(
            f"{path} has values up to {peak:g}, but its encoding ({curve.name}) is defined on "
            '[0, 1]. Scale it to that range, or set `encoding="linear"`.'
        )
    try:
        alpha, clipped_bits = normalize_alpha(raster), _compute_clipped_bits(raster)
        values = _decode_samples(raster, curve, out)
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Scale it down.") from None
    is_assumed = encoding == "auto" and not raster.curve
    records = tuple(_describe_decoding(raster, f"{curve.label}, {reason}"))
    return LinearImage(values, alpha, clipped_bits, curve.name, is_assumed, diagnostics=records)


def _describe_decoding(raster: Raster, encoding_description: str) -> Iterator[Diagnostic]:
    yield make_assumption("encoding", f"The image was decoded as {encoding_description}.")
    if raster.orientation in range(2, 9):
        yield make_assumption("orientation", "The image's orientation tag was applied.")
    if (count := raster.frame_count) > 1:
        yield make_assumption("first_frame", f"The first of the file's {count} frames was used.")
    yield from raster.diagnostics
    for name in raster.ignored_fields:
        yield make_warning(
            "unreadable_metadata",
            f"The file's {name} is unreadable and was ignored. Check the image's orientation, "
            "and set `encoding` if its tones are wrong.",
        )


@np.errstate(all="ignore")
def compute_luminance(values: Array) -> Array:
    """Return the luminance (...) of RGB `values` (..., 3), or a view of gray ones (..., 1)."""
    if values.shape[-1] == 1:
        return values[..., 0]
    return (values.reshape(-1, 3) @ np.array(LUMINANCE, values.dtype)).reshape(values.shape[:-1])


def normalize_alpha(raster: Raster) -> Array | None:
    """Return alpha (H, W) as uint8 with a maximum of 255, or None if all of it exceeds half."""
    if raster.alpha is None:
        return None
    alpha = np.nan_to_num(raster.alpha, posinf=0) if raster.full_scale == 1 else raster.alpha
    if (peak := float(alpha.max())) <= 0 or alpha.min() > peak / 2:
        return None
    levels = np.empty(alpha.shape, np.uint8)
    for rows in iterate_row_blocks(alpha):
        levels[rows] = np.rint(alpha[rows].astype(np.float32).clip(0) / peak * 255)
    return levels


def iterate_row_blocks(image: Array) -> Iterator[slice]:
    """Yield row slices of about `BLOCK_PIXELS`, so that temporary arrays fit in the CPU cache."""
    row_count = max(1, BLOCK_PIXELS // image.shape[1])
    return (slice(start, start + row_count) for start in range(0, len(image), row_count))


@np.errstate(all="ignore")
def _decode_samples(raster: Raster, curve: TransferCurve, out: Array | None) -> Array:
    """Return the linear values of `raster`, through a lookup table for 8- and 16-bit samples."""
    samples, (_, width, channel_count) = raster.color, raster.color.shape
    layout = samples.shape, np.float64 if samples.itemsize > 4 else np.float32
    values = out if out is not None and (out.shape, out.dtype) == layout else np.empty(*layout)
    alpha = raster.alpha if raster.is_premultiplied else None
    black, white = raster.signal_range
    if has_table := samples.dtype.kind == "u" and samples.itemsize <= 2 and alpha is None:
        levels = (np.arange(256**samples.itemsize) / raster.full_scale - black) / (white - black)
        table = curve.to_linear(np.outer(levels, np.ones(channel_count))).T.astype("f4").ravel()
        channel_offsets = np.tile(np.arange(channel_count) * len(levels), (width, 1))
    for rows in iterate_row_blocks(samples):
        if has_table:
            table.take(samples[rows] + channel_offsets, out=values[rows], mode="wrap")
        else:
            scale = raster.full_scale if alpha is None else alpha[rows, :, None]
            scale = np.where(scale > 0, scale, raster.full_scale).astype(values.dtype)
            values[rows] = curve.to_linear((samples[rows] / scale - black) / (white - black))
        if raster.to_srgb is not None and channel_count == 3:
            values[rows] = values[rows] @ raster.to_srgb.T.astype(values.dtype)
    return values


def _compute_clipped_bits(raster: Raster) -> Array:
    if raster.saturation_mask is not None:
        return np.packbits(raster.saturation_mask, axis=1)
    height, width, channel_count = raster.color.shape
    bits = np.zeros((height, (width + 7) // 8), np.uint8)
    if raster.full_scale > 1 and channel_count == 3:
        for rows in iterate_row_blocks(raster.color):
            if (is_saturated := raster.color[rows] == raster.full_scale).any():
                red, green, blue = np.moveaxis(is_saturated, -1, 0)
                bits[rows] = np.packbits((red != green) | (green != blue), axis=1)
    return bits
