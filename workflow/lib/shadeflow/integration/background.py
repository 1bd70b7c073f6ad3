"""Segmentation of a normal map's uniform background, whose color may be a valid normal.

Compression and resampling blend the background into the silhouette. That blending is removed.
"""

import numpy as np
from PIL import Image
from scipy import ndimage

from shadeflow.core.diagnostics import Diagnostic, make_assumption
from shadeflow.core.typing import Array
from shadeflow.integration.axes_selection import find_contour
from shadeflow.io.normal_packings import (
    UNIT_TOLERANCE,
    compute_lengths,
    find_border_color,
    normalize_in_place,
)

COLOR_TOLERANCE = 0.004  # half an 8-bit level
MIN_BORDER_FRACTION = 0.2
# A surface occludes a frontal background, rather than being a relief on it, if its contour normals
# have this outward or this tangential component.
MIN_OUTWARD, MIN_TANGENTIAL = 0.8, 0.25
MIN_JUMP = 0.5  # minimum distance between the background vector and the contour's normals
# The length error that compression causes, and the fraction of pixels that it affects.
MAX_LENGTH_ERROR, MAX_INVALID_FRACTION = 0.6, 0.1
MAX_OBJECTS = 8  # more components of similar size are a texture's bumps
RINGING_AMPLITUDE = 0.25  # typical displacement of a background vector by compression
BLEND_WIDTH = 2  # pixels over which object and background blend
# A contour is blended if this fraction of the pixels near it have this length error.
BLENDED_FRACTION, BLENDED_ERROR = 0.15, 0.02
LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # JPEG subsamples only the chroma
CHROMA_WEIGHT = 0.02
# The width of the refitted band, and the sigma and radius of its Gaussian window, in pixels.
REFIT_WIDTH, SIGMA, WINDOW = 4, 2.0, 5
WEIGHT_BY_DISTANCE = np.array([0, 0.1, 0.5, 1], np.float32)  # by distance from the background
NOISE_FLOOR = 3  # lower bound of z, as a multiple of the noise
MIN_SLOPE_RATIO = 0.5  # lower bound of the slope of z², relative to its median
INSET = 0.3  # distance in pixels from the silhouette to the outermost pixel centers
_SQUARE = np.ones((3, 3), bool)


def remove_background(vectors: Array, mask: Array | None) -> tuple[Array, list[Diagnostic], bool]:
    """Normalize `vectors` (H, W, 3) in place, and zero the background unless `mask` is set.

    Return the pixels (H, W) that have a normal, the assumptions, and whether blending was removed.
    """
    vector, diagnostics = find_border_color(vectors), []
    is_normal = bool(abs(compute_lengths(vector) - 1) < UNIT_TOLERANCE)
    background, is_blended = _find_background(vectors, vector, MIN_BORDER_FRACTION * is_normal)
    if background is not None and is_normal:
        background = _find_occluded(vectors, vector, background, is_blended)
        role = (
            "the ground plane of a relief. Set `mask` if it is background."
            if background is None
            else 'background, since the object occludes it. Set `mask="none"` if it is surface.'
        )
        message = f"The uniform area along the border was treated as {role}"
        diagnostics += [make_assumption("uniform_border", message)] if mask is None else []
    if background is None:
        # A vector whose length is wrong through compression is not a hole.
        errors = np.abs(compute_lengths(vectors) - 1)
        invalid, is_blended = (errors >= UNIT_TOLERANCE) & (errors < MAX_LENGTH_ERROR), False
        if invalid.mean() < MAX_INVALID_FRACTION:
            vectors[invalid] /= compute_lengths(vectors[invalid])[:, None]
    elif is_blended:
        _refit_boundary(vectors, ~background, _unmix_boundary(vectors, vector, ~background))
        message = "Compression or resampling had blended the background into the silhouette."
        diagnostics.insert(0, make_assumption("blended_background", f"{message} It was removed."))
    if background is not None and (mask is None or is_blended):
        vectors[background] = 0
    has_normal = compute_lengths(normalize_in_place(vectors)) > 0
    return has_normal if mask is None else has_normal & mask, diagnostics, is_blended


def _find_background(vectors: Array, vector: Array, min_border: float) -> tuple[Array | None, bool]:
    """Return the pixels (H, W) of the color `vector` (3,), and whether it blends into the object.

    They are None unless they cover the fraction `min_border` of the image's border.
    """
    with np.errstate(all="ignore"):
        distance = compute_lengths(vectors - vector)
    pixels = ~(distance > COLOR_TOLERANCE)
    if pixels.all() or not pixels.any() or _get_border(pixels).mean() < min_border:
        return None, False
    adjacent = ndimage.binary_dilation(pixels, iterations=BLEND_WIDTH) & ~pixels
    if np.mean(np.abs(compute_lengths(vectors[adjacent]) - 1) > BLENDED_ERROR) <= BLENDED_FRACTION:
        return pixels, False
    # A nonuniform background also has non-unit vectors, but not only near the contour.
    foreground = distance > RINGING_AMPLITUDE
    lengths = compute_lengths(vectors[_erode(foreground, BLEND_WIDTH)])
    if np.sum(np.abs(lengths - 1) > UNIT_TOLERANCE) >= MAX_INVALID_FRACTION * len(lengths):
        return pixels, False
    return ~_refine_mask(np.nan_to_num(vectors - vector), foreground), True


def _find_occluded(
    vectors: Array, vector: Array, candidates: Array, is_blended: bool
) -> Array | None:
    """Return the pixels of `candidates` (H, W) that are not part of the surface, or None.

    The object may have the background's normal too, so each region is classified by its contour.
    """
    regions, count = ndimage.label(candidates)
    is_outer = np.zeros(count + 1, bool)
    is_outer[_get_border(regions)] = True
    contour, outward = find_contour(~candidates)
    adjacent = ndimage.maximum_filter(regions, 3)[contour]
    # If the outermost pixels are blended, the next ones inward are sampled.
    inward = np.rint(contour + is_blended * outward.T[::-1] * [[1], [-1]]).astype(int)
    normals = vectors.reshape(-1, 3)[np.ravel_multi_index(tuple(inward), regions.shape, "clip")]
    outer = is_outer[adjacent]
    if not outer.any():
        return None
    # The axes are still unknown, so x and y are those that maximize the outward component.
    left, _, right = np.linalg.svd(outward[outer].T @ normals[outer], full_matrices=False)
    x, y = left @ right @ normals.T
    radial = x * outward[:, 0] + y * outward[:, 1]
    tangential = x * outward[:, 1] - y * outward[:, 0]
    jump = compute_lengths(normals - vector)
    if np.median(jump[outer]) < MIN_JUMP:
        return None
    if np.abs(vector).max() > 1 - RINGING_AMPLITUDE / 10:
        sizes = np.bincount(ndimage.label(~candidates)[0].ravel())[1:]
        occludes = np.median(radial[outer]) > MIN_OUTWARD
        occludes |= np.median(np.abs(tangential[outer])) > MIN_TANGENTIAL
        if not occludes or sizes.sum() > MAX_OBJECTS * sizes.max():
            return None
    votes = np.where((jump > MIN_JUMP) & (outer | (radial > MIN_JUMP)), 1, -1)
    votes = np.bincount(adjacent, votes, count + 1)
    is_occluded = (votes > 0) | (is_outer & (votes == 0))
    return candidates & is_occluded[regions]


def _refine_mask(offsets: Array, mask: Array) -> Array:
    """Return the pixels (H, W) whose `offsets` from the background exceed half the object's."""
    metric = np.outer(LUMA, LUMA) + CHROMA_WEIGHT * np.eye(3, dtype=np.float32)
    core = _erode(mask, 1)
    band = ndimage.binary_dilation(core, _SQUARE, BLEND_WIDTH) & ~_erode(core, BLEND_WIDTH)
    pure = ndimage.gaussian_filter(offsets * core[..., None], (1, 1, 0))[band]
    pure /= ndimage.gaussian_filter(core.astype(np.float32), 1)[band, None]
    mask = core.copy()
    mask[band] = np.vecdot(offsets[band] @ metric, pure) > np.vecdot(pure @ metric, pure) / 2
    return ndimage.binary_propagation(core & mask, mask=mask)


def _unmix_boundary(vectors: Array, background: Array, mask: Array) -> float:
    """Remove `background` (3,) from the boundary of `mask` (H, W), and normalize in place.

    Return the mean length error on the boundary, under the chroma subsampling that minimizes it.
    """
    boundary = mask & ~ndimage.binary_erosion(mask, _SQUARE, BLEND_WIDTH, border_value=1)
    observed = vectors[boundary] - background
    luma, candidates = observed @ LUMA[:, None], []
    for x_factor, y_factor in ((1, 1), (2, 1), (2, 2)):
        reduced = Image.fromarray(mask.astype(np.float32)).reduce((x_factor, y_factor))
        size = reduced.width * x_factor, reduced.height * y_factor
        coverage = np.asarray(reduced.resize(size, Image.Resampling.BILINEAR))[boundary.nonzero()]
        candidates.append(background + (luma + (observed - luma) / coverage[:, None]))
    errors = [np.mean(np.abs(compute_lengths(candidate) - 1)) for candidate in candidates]
    vectors[boundary] = candidates[np.argmin(errors)]
    vectors[mask] /= np.maximum(compute_lengths(vectors[mask]), 1e-9)[:, None]
    return float(min(errors))


def _refit_boundary(normals: Array, mask: Array, noise: float) -> None:
    """Replace the unit `normals` (H, W, 3) near the boundary of `mask` by local linear fits.

    At a silhouette, a small error in z is a large error in depth. z falls like a square root there,
    but x, y and z² are smooth, so those are fitted.
    """
    mean = normals[mask].mean(axis=0)
    z = np.abs(mean).argmax()
    distance = ndimage.distance_transform_cdt(np.pad(mask, 1, mode="edge"), "taxicab")[1:-1, 1:-1]
    data_weights = np.pad(WEIGHT_BY_DISTANCE.take(distance, mode="clip"), WINDOW)
    offsets = np.mgrid[-WINDOW : WINDOW + 1, -WINDOW : WINDOW + 1].reshape(2, -1)
    basis = np.column_stack([np.ones(offsets.shape[1]), *offsets])
    kernel = np.exp(-np.sum(offsets**2, axis=0) / (2 * SIGMA**2))
    positions = np.argwhere(mask & (distance <= REFIT_WIDTH))
    fits = []
    for chunk in np.array_split(positions, len(positions) // 10_000 + 1):
        rows, columns = np.moveaxis(chunk[..., None] + offsets, 1, 0)
        weights = kernel * data_weights[rows + WINDOW, columns + WINDOW]
        samples = normals[rows.clip(0, mask.shape[0] - 1), columns.clip(0, mask.shape[1] - 1)]
        samples = np.where(weights[..., None] > 0, samples, 0)
        samples[..., z] *= np.abs(samples[..., z]) * np.sign(mean[z])
        weighted = basis.T * weights[:, None]
        ridge = 1e-3 * np.diag([0, 1, 1])  # regularizes the slope on a thin line
        fits.append(np.linalg.solve(weighted @ basis + ridge, weighted @ samples))
    value, *slopes = np.moveaxis(np.concatenate(fits), 1, 0)
    # Every pixel is within the silhouette, which bounds z² by its slope times the distance.
    min_slope = MIN_SLOPE_RATIO * np.median(np.hypot(*slopes)[:, z])
    min_square = min_slope * (distance[*positions.T] - 1 + INSET) + (NOISE_FLOOR * noise) ** 2
    value[:, z] = np.sign(mean[z]) * np.sqrt(np.maximum(value[:, z], min_square + 1e-4))
    normals[*positions.T] = value / compute_lengths(value)[:, None]


def _erode(mask: Array, width: int) -> Array:
    return ndimage.binary_erosion(mask, iterations=width, border_value=1)


def _get_border(image: Array) -> Array:
    return np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
