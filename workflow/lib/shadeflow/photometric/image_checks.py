"""Detection of images that cannot be used: black, misaligned, or all equally lit.

Motion is detected from edges, because texture does not move with the light.
"""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.csgraph import connected_components

from shadeflow.core.diagnostics import Diagnostic, make_warning
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.core.resampling import compute_block_means
from shadeflow.core.typing import Array
from shadeflow.photometric.stack import ImageGrid, ImageStack

# Relative thresholds for a black image, and for images that differ only in exposure.
_BLACK_FRACTION, _MIN_IMAGE_DIFFERENCE = 0.02, 0.015
# Translations: the window size, the minimum shift in pixels, and the minimum correlation gain.
_WINDOW_SIZE, _MIN_SHIFT, _MIN_SHIFT_GAIN = 512, 2, 1.3
# Undoing the shift must also reduce the residual of a regression on other images by this factor.
_MIN_RESIDUAL_GAIN, _MAX_REGRESSORS = 1.1, 12
# Rotations: the thumbnail size, the search step, and the number of failed searches before stopping.
_THUMBNAIL_SIZE, _ANGLE_STEP_DEG, _MAX_FAILED_SEARCHES = 96, 3, 3
_ALIGNED_CORRELATION, _MIN_ROTATION_GAIN = 0.25, 1.6
# Unexplained fractions of the detail: in all images, in a single outlier, and in its inliers.
_ALL_UNRELATED_FRACTION, _OUTLIER_FRACTION, _INLIER_FRACTION = 0.9, 0.8, 0.3
_MIN_DETAIL_PIXELS, _MIN_DETAIL_TO_NOISE = 400, 1.7


def select_usable_images(
    stack: ImageStack, grid: ImageGrid, names: Sequence[str]
) -> tuple[Array, list[Diagnostic]]:
    """Return the indices of the images to solve, and warnings about black and misaligned ones."""
    is_black = grid.brightness <= _BLACK_FRACTION * np.quantile(grid.brightness, 0.6)
    indices, black_names = np.flatnonzero(~is_black), list(compress(names, is_black))
    if len(indices) < 2:
        raise InputError(
            f"{black_names[0]} is black on the object, which leaves fewer than two images."
            " Check the exposure and the mask."
        )
    warnings = [
        make_warning("black_image", f"{name} is black, and was excluded. Check its light source.")
        for name in black_names
    ]
    motions = detect_motion(stack.select(indices), grid.select(indices))
    can_exclude = len(indices) - len(motions) >= 3
    consequence = "That was excluded." if can_exclude else "The result is blurred or flat."
    for motion in dict.fromkeys(motions.values()):
        affected = ", ".join([names[indices[k]] for k in motions if motions[k] == motion][:4])
        message = (
            f"The camera or the object moved for {affected}, {motion}. {consequence} Align the"
            " images, or repeat the capture and move only the light source."
        )
        warnings.append(make_warning("motion", message))
    indices = np.delete(indices, list(motions)) if can_exclude else indices
    smooth = ndimage.uniform_filter(grid.images[indices] * grid.mask, 7, axes=(1, 2))
    images = normalize_vectors(smooth[:, grid.mask].astype(float) + 1e-12)
    if np.linalg.norm(images - images.mean(axis=0), axis=1).max() < _MIN_IMAGE_DIFFERENCE / 2:
        raise InputError(
            "all images have the same lighting. Move the light source between them, or use"
            " `reconstruct` on one."
        )
    return indices, warnings


def detect_motion(stack: ImageStack, grid: ImageGrid) -> dict[int, str]:
    """Return a description of the motion of each misaligned image, by its index."""
    # On a round object, rotating only the light looks like rotating the object.
    rotations = _detect_rotations(grid.images) if grid.is_relief else ()
    motions = {index: f"by a rotation of about {angle}°" for index, angle in rotations}
    for index, rows, columns in _detect_shifts(stack, grid):
        motions.setdefault(index, f"by {columns:+d} pixels right and {rows:+d} down")
    if not motions:
        description = "so that its detail does not match the other images"
        motions = dict.fromkeys(np.flatnonzero(_find_unrelated(grid)).tolist(), description)
    return dict(sorted(motions.items()))


def compute_edge_thumbnail(image: Array) -> Array:
    """Return the edge map of the downsampled `image` (H, W), with unit norm."""
    factor = min(max(max(image.shape) // _THUMBNAIL_SIZE, 1), *image.shape)
    thumbnail = compute_block_means(image, factor).clip(0)
    edges = _compute_edges(thumbnail / (np.quantile(thumbnail, 0.9) + 1e-30))
    return edges / np.sqrt(edges.size)


def _find_unrelated(grid: ImageGrid) -> Array:
    """Return which images (K,) have detail that the others do not explain, for any motion.

    The detail of a static surface is a linear combination of its albedo and its two slopes.
    """
    factor = min(max(max(grid.mask.shape) // (2 * _THUMBNAIL_SIZE), 1), *grid.mask.shape)
    mask = ndimage.binary_erosion(compute_block_means(grid.mask, factor) > 0.99, iterations=5)
    if len(grid.images) < 4 or mask.sum() < _MIN_DETAIL_PIXELS:
        return np.zeros(len(grid.images), bool)
    images = np.array([compute_block_means(image, factor) for image in grid.images])
    fine, medium, coarse = (
        ndimage.gaussian_filter(images, sigma, axes=(1, 2))[:, mask] for sigma in (0.6, 1, 2)
    )
    detail, noise = (medium - coarse).astype(float), images[:, mask] - fine
    # Clipping keeps the sparse edges of shadows and highlights from dominating the regression.
    amplitudes = np.median(np.abs(detail), axis=1, keepdims=True) + 1e-12
    detail = detail / amplitudes
    detail /= np.maximum(np.abs(detail).max(axis=0) / 4, 1)
    precision = np.linalg.inv(detail @ detail.T + 1e-6 * np.eye(len(detail)))
    residuals = precision @ detail / np.diag(precision)[:, None]
    fractions = np.median(np.abs(residuals), axis=1) / (np.median(np.abs(detail), axis=1) + 1e-12)
    has_detail = amplitudes[:, 0] > _MIN_DETAIL_TO_NOISE * np.median(np.abs(noise), axis=1)
    if fractions.min() > _ALL_UNRELATED_FRACTION and has_detail.all():
        return has_detail
    # A grazing light adds detail at the edges of its shadows, so such images are exempt.
    dark, median = np.quantile(images[:, mask], [0.05, 0.5], axis=1)
    is_outlier = (fractions > _OUTLIER_FRACTION) & (np.median(fractions) < _INLIER_FRACTION)
    return is_outlier & has_detail & (dark > median / 4)


def _detect_rotations(images: Array) -> Iterator[tuple[int, int]]:
    """Yield the index and the counterclockwise angle in degrees of each rotated image."""
    edges = np.array([compute_edge_thumbnail(image) for image in images])
    shape, vectors = edges.shape[1:], edges.reshape(len(edges), -1)
    is_aligned = vectors @ vectors.T > _ALIGNED_CORRELATION
    # If all are rotated, as on a flatbed scanner, the first image is the reference.
    reference, labels = int(np.argmax(is_aligned.sum(axis=1))), connected_components(is_aligned)[1]
    if not (candidates := np.flatnonzero(labels != labels[reference]).tolist()):
        return
    angles, failure_count = range(0, 360, _ANGLE_STEP_DEG), 0
    rotated = [ndimage.rotate(edges[reference], angle, reshape=False, order=1) for angle in angles]
    spectra = fft.rfft2(rotated).conj()
    for index in candidates:
        peaks = fft.irfft2(spectra * fft.rfft2(edges[index]), shape).max(axis=(1, 2))
        if peaks.max() > _MIN_ROTATION_GAIN * max(peaks[0], np.quantile(peaks, 0.8)):
            yield index, (angles[peaks.argmax()] + 179) % 360 - 179
        elif (failure_count := failure_count + 1) == _MAX_FAILED_SEARCHES:
            return


def _detect_shifts(stack: ImageStack, grid: ImageGrid) -> Iterator[tuple[int, int, int]]:
    """Yield the index and the row and column offsets of each translated image."""
    mean_image = (grid.images / grid.images.mean(axis=(1, 2), keepdims=True)).mean(axis=0)
    gradient = ndimage.gaussian_gradient_magnitude(mean_image, 1)
    peak = ndimage.uniform_filter(gradient, _WINDOW_SIZE // grid.step, mode="constant").argmax()
    center = np.multiply(np.unravel_index(peak, gradient.shape), grid.step) + grid.offset
    max_starts = np.maximum(np.subtract(grid.full_shape, _WINDOW_SIZE), 0)
    starts = np.clip(center.astype(int) - _WINDOW_SIZE // 2, 0, max_starts)
    window = tuple(slice(start, start + _WINDOW_SIZE) for start in starts)
    images = np.array([image[window] for image in stack.images], np.float32)
    spectra = np.array([fft.rfft2(_compute_edges(image)) for image in images])
    shape, total = images.shape[1:], spectra.sum(axis=0)
    # Of two images, only the second is reported.
    for index in range(len(images) == 2, len(images)):
        correlation = fft.irfft2(spectra[index] * (total - spectra[index]).conj(), shape)
        offset = np.array(np.unravel_index(correlation.argmax(), shape))
        rows, columns = ((offset + np.array(shape) // 2) % shape - np.array(shape) // 2).tolist()
        if (
            correlation.max() > _MIN_SHIFT_GAIN * max(correlation[0, 0], 4 * correlation.std())
            and max(abs(rows), abs(columns)) >= _MIN_SHIFT
            and _is_shift_confirmed(images, index, (rows, columns))
        ):
            yield index, rows, columns


def _is_shift_confirmed(images: Array, index: int, shift: tuple[int, int]) -> bool:
    """Return whether undoing `shift` lets the other images explain `images[index]` better.

    Edges alone can mislead, because a shadow's edge moves with the light.
    """
    regressors = np.delete(images, index, axis=0)[:: len(images) // _MAX_REGRESSORS + 1]
    basis = np.linalg.qr(regressors.reshape(len(regressors), -1).T)[0]
    pair = np.stack([images[index], np.roll(images[index], np.negative(shift), (0, 1))])
    residuals = pair - (pair.reshape(2, -1) @ basis @ basis.T).reshape(pair.shape)
    before, after = np.abs(residuals - ndimage.uniform_filter(residuals, (0, 9, 9))).mean((1, 2))
    return bool(before > _MIN_RESIDUAL_GAIN * after)


def _compute_edges(image: Array) -> Array:
    edges = np.sqrt(ndimage.gaussian_gradient_magnitude(np.log(image + 0.03), 1))
    edges -= ndimage.uniform_filter(edges, 15)
    return edges / (edges.std() + 1e-12)
