"""Warnings about a photograph: clipping, a mask that misses the object, and a wrong encoding."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from shadeflow.core.diagnostics import Diagnostic, make_warning
from shadeflow.core.masks import compute_padded_box
from shadeflow.core.photometry import fit_light
from shadeflow.core.resampling import compute_block_means
from shadeflow.core.silhouette import inflate
from shadeflow.core.text import format_shareable_path
from shadeflow.core.typing import Array
from shadeflow.io.encodings import CURVES_BY_NAME, linear_to_srgb
from shadeflow.io.images import LinearImage, compute_luminance
from shadeflow.preprocessing.segmentation import grids
from shadeflow.preprocessing.segmentation.silhouette import detect_silhouette

MAX_CLIPPED_FRACTION = 0.05
OBJECT_PIXELS = 64**2
MAX_RESIDUAL_RATIO = 0.85
MAX_RESIDUAL = 0.65  # A larger residual comes from albedo or folds, and not from the encoding.


def check_photograph(
    image: LinearImage, mask: Array | None, source: str, mask_path: Path
) -> Iterator[Diagnostic]:
    """Yield the warnings about `image` and its `mask` (H, W), which came from `source`."""
    bits = image.clipped_bits & (255 if mask is None else np.packbits(mask, axis=1))
    pixel_count = image.values[..., 0].size if mask is None else np.count_nonzero(mask)
    if (fraction := np.bitwise_count(bits).sum() / pixel_count) > MAX_CLIPPED_FRACTION:
        yield make_warning(
            "channel_clipped",
            f"A color channel is clipped on {fraction:.0%} of the surface, which flattens its "
            "shading. Use a shorter exposure.",
        )
    block_size = grids.compute_block_size(image.values, 2 * grids.COARSE_PIXELS)
    values = compute_block_means(image.values, block_size)
    gray = compute_luminance(values)
    if mask is None:
        # Users may mean "no mask file" by "none". Only a dark border is worth a segmentation.
        is_suspect = source == "none" and np.median(grids.get_border_pixels(gray)) < gray.max() / 2
        if is_suspect and (detected := detect_silhouette(values)) and detected.has_dark_background:
            yield make_warning(
                "background_unmasked",
                '`mask="none"` means that the surface fills the image, but the image seems to have '
                "a dark background. Omit `mask` to detect the silhouette.",
            )
    elif (mask := compute_block_means(mask, block_size) > 0.5).any() and not mask.all():
        detected = detect_silhouette(values) if source == "file" else None
        if detected and (message := _describe_misalignment(mask_path, mask, detected.mask)):
            yield make_warning("mask_misaligned", message)
        elif image.is_encoding_assumed and source != "margins":
            yield from _check_encoding(gray, mask, image.encoding, source == "dark background")


def _describe_misalignment(path: Path, mask: Array, detected_mask: Array) -> str | None:
    """Return a message if `mask` (H, W) does not overlap `detected_mask` (H, W) as expected.

    A mask may validly omit part of the object, or include invisible shadows. It is misaligned if
    it does both, or covers more background than object.
    """
    extra_fraction, missing_fraction = np.mean(~detected_mask[mask]), np.mean(~mask[detected_mask])
    if min(extra_fraction, missing_fraction) < 0.08 and extra_fraction < 0.55:
        return None
    variants = {"rotated by 180°": mask[::-1, ::-1], "mirrored": mask[:, ::-1]}
    variants["flipped vertically"] = mask[::-1]
    if mask.shape[0] == mask.shape[1]:
        variants |= {"rotated left": np.rot90(mask), "rotated right": np.rot90(mask, -1)}
    error, best = min((np.sum(item != detected_mask), name) for name, item in variants.items())
    hint = f" It would fit if it were {best}." if error < np.sum(mask != detected_mask) / 3 else ""
    return (
        f"The mask {format_shareable_path(path)} seems to miss the object: {extra_fraction:.0%} of "
        f"it lies on the background, and it omits {missing_fraction:.0%} of the object.{hint} "
        "Draw it on the upright image, or omit `mask` to detect the silhouette."
    )


def _check_encoding(
    image: Array, mask: Array, encoding: str, is_mask_estimated: bool
) -> Iterator[Diagnostic]:
    """Warn if `image` (H, W) is much closer to Lambertian in the other of "srgb" and "linear".

    An estimated `mask` (H, W) depends on `encoding`, so the alternative gets a separate estimate,
    and must have a lower residual than `encoding` has on either mask.
    """
    block_size = grids.compute_block_size(mask[compute_padded_box(mask)], OBJECT_PIXELS)
    alternative = "srgb" if encoding == "linear" else "linear"
    signal = compute_block_means(linear_to_srgb(image) if encoding == "srgb" else image, block_size)
    coverages = [compute_block_means(mask, block_size)]
    decode = CURVES_BY_NAME[alternative].to_linear
    if is_mask_estimated and (silhouette := detect_silhouette(decode(signal))):
        coverages.append(silhouette.mask)
    default_residual = min(_compute_residual(signal, coverage, encoding) for coverage in coverages)
    residual = _compute_residual(signal, coverages[-1], alternative)
    if residual < MAX_RESIDUAL_RATIO * default_residual and residual <= MAX_RESIDUAL:
        yield make_warning(
            "encoding_mismatch",
            f"The file has no color metadata and was decoded as {encoding}, but its shading fits "
            f'{alternative} clearly better. Set `encoding="{alternative}"` if it was saved that '
            f'way, and `encoding="{encoding}"` otherwise.',
        )


def _compute_residual(signal: Array, coverage: Array, encoding: str) -> float:
    """Return the relative residual of `signal` (H, W) on the inflated `coverage`; NaN if unknown.

    Linear and encoded errors each favor one encoding, so this is their geometric mean.
    """
    interior = ndimage.binary_erosion(coverage > 0.99)
    samples = signal[interior]
    if len(samples) < 200 or samples.min() < 0 or samples.max() > 1 or np.ptp(samples) < 0.05:
        return np.nan
    decode = CURVES_BY_NAME[encoding].to_linear
    encode = linear_to_srgb if encoding == "srgb" else np.asarray
    normals, intensity = inflate(coverage > 0.5)[interior], decode(samples)
    darkest = np.percentile(decode(signal[coverage > 0.99]), 1)
    errors, is_lit = [], np.ones(len(samples), bool)
    for has_ambient in (False, darkest > 0.02 * np.percentile(intensity, 90)):
        for _ in range(3):
            design = np.c_[normals * is_lit[:, None], np.full(len(samples), has_ambient)]
            *light, ambient = fit_light(design, intensity, outlier=np.inf)
            is_lit = normals @ light > 0
        shading = normals @ light * is_lit + ambient
        errors.append(np.abs(shading - intensity).mean() * np.abs(encode(shading) - samples).mean())
    return float(np.sqrt(min(errors) / (intensity.std() * samples.std())))
