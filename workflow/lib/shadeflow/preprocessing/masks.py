"""Obtain an object's mask from a file, an alpha channel or segmentation, and validate it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from shadeflow.core.diagnostics import Diagnostic, make_assumption, make_warning
from shadeflow.core.errors import InputError
from shadeflow.core.masks import binarize_mask
from shadeflow.core.text import format_shareable_path
from shadeflow.core.typing import Array
from shadeflow.io.rasters import read_raster
from shadeflow.preprocessing.segmentation.alpha import convert_alpha_to_mask, segment_within_alpha
from shadeflow.preprocessing.segmentation.grids import compute_block_size, get_border_pixels
from shadeflow.preprocessing.segmentation.silhouette import detect_silhouette

MASK_SOURCE_MESSAGES = {
    "file": "The silhouette is that of the mask file.",
    "alpha": "The silhouette is that of the image's alpha channel.",
    "dark background": "The silhouette was detected against a dark background, and estimated from"
    " the shading where shadow hides it. Set `mask` if it is wrong there.",
    "light background": "The silhouette was detected against a smooth background. Set `mask` if it"
    ' includes a cast shadow, or `mask="none"` if the surface fills the image.',
    "margins": "The surface is assumed to fill the image, except for its bars, text strip or"
    " no-data collar. Set `mask` if it does not.",
    "none found": "No distinct object on a smooth background was detected, so the surface is"
    " assumed to fill the image. Set `mask` if it does not.",
    "none": "The surface fills the image, as specified.",
}


class MaskSelection(NamedTuple):
    """A `mask` (H, W), or None for the entire image. `source` is a `MASK_SOURCE_MESSAGES` key."""

    mask: Array | None
    source: str
    diagnostics: list[Diagnostic]


def describe_mask_source(source: str) -> Diagnostic:
    """Return the assumption that reports a `MaskSelection.source`."""
    return make_assumption("mask_source", MASK_SOURCE_MESSAGES[source])


def select_mask(
    image_path: Path | str, mask: Path | str, values: Array, alpha: Array | None
) -> MaskSelection:
    """Return the mask of the image `values` (H, W, C). `mask` is a path, "auto" or "none"."""
    if mask == "none":
        return MaskSelection(None, "none", [])
    if mask != "auto":
        file_mask = read_mask(mask)
        validate_mask_size(Path(mask), file_mask, Path(image_path), values)
        return MaskSelection(file_mask, "file", check_polarity(Path(mask), file_mask, values))
    diagnostics = []
    if alpha is None:
        silhouette = detect_silhouette(values)
    elif silhouette := segment_within_alpha(alpha, values):
        message = "Alpha only crops the image. Set `mask` if the whole opaque region is the object."
        diagnostics.append(make_assumption("alpha_crop", message))
    else:
        return MaskSelection(convert_alpha_to_mask(alpha, values), "alpha", [])
    if silhouette is None:
        return MaskSelection(None, "none found", diagnostics)
    if silhouette.is_cut:
        return MaskSelection(silhouette.mask, "margins", diagnostics)
    if silhouette.has_margins:
        message = "A margin was excluded. Set `mask` if everything within it is the object."
        diagnostics.append(make_assumption("image_margin", message))
    source = "dark background" if silhouette.has_dark_background else "light background"
    return MaskSelection(silhouette.mask, source, diagnostics)


def read_mask(path: Path | str) -> Array:
    """Return the boolean mask (H, W) in the file `path`, as `binarize_mask` interprets it."""
    samples = read_raster(Path(path), "mask").samples
    mask = binarize_mask(samples, samples.shape[:2])
    if not mask.any():
        raise InputError(f"{path} is an empty mask. Paint the object white on black.")
    return mask


def validate_mask_size(mask_path: Path, mask: Array, image_path: Path, image: Array) -> None:
    """Raise `InputError` if `mask` and `image` differ in width or height."""
    if mask.shape != image.shape[:2]:
        mask_size, image_size = (f"{array.shape[1]}×{array.shape[0]}" for array in (mask, image))
        fix = "Rotate" if mask.T.shape == image.shape[:2] else "Resize"
        raise InputError(
            f"mask {mask_path} is {mask_size}, but image {image_path} is {image_size}. "
            f"{fix} the mask, or omit `mask` to detect the silhouette."
        )


def check_polarity(path: Path, mask: Array, image: Array) -> list[Diagnostic]:
    """Raise `InputError` if `mask` (H, W) selects a uniform background; warn if it may do so.

    A mask can validly cover the border, as on a relief with a defect excluded, so an error also
    requires evidence from `image` (H, W, ...).
    """
    border_fraction = get_border_pixels(mask).mean()
    if mask.all() or border_fraction <= 0.5:
        return []
    problem = f"looks inverted: it covers {border_fraction:.0%} of the image's border"
    fix = "The object should be white and the background black."
    step = compute_block_size(mask)
    image, mask = np.nan_to_num(image[::step, ::step]), mask[::step, ::step]
    if mask.any() and not mask.all():
        selected, excluded = (np.percentile(image[region], [10, 90]) for region in (mask, ~mask))
        if np.ptp(selected) < np.ptp(excluded) / 4:
            raise InputError(f"{path} {problem} and selects the background. Invert it. {fix}")
    message = f"{format_shareable_path(path)} {problem}. {fix}"
    return [make_warning("mask_inverted", message)] if border_fraction > 0.75 else []
