"""Angles between estimated and true directions, and the alignments that may precede them.

One image cannot determine a rotation or a bas-relief transform. Each alignment takes unit normals
(N, 3) and the true ones, and returns the normals after the transform with the least squared error.
"""

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.core.masks import binarize_mask
from shadeflow.core.typing import Array
from shadeflow.core.validation import get_broadcast_shape

# The relief is first fitted to `_SAMPLE_SIZE` normals, which leaves a step or two for all of them.
_SAMPLE_SIZE = 500
_MAX_STEPS, _STEP_TOLERANCE = 100, 1e-3


def angular_error(
    normals: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None, align: str | None = None
) -> Array:
    """Return the angle between estimated and true normals at each pixel, in degrees.

    Its mean is the error by which the paper's experiment is scored.

    Args:
        normals: Vectors (H, W, 3), or (..., 3), of any length.
        truth: The true vectors, of the same shape or one that broadcasts to it.
        mask: The pixels (H, W) to compare. By default, all.
        align: "rotation" first rotates all the normals by the one rotation that fits the truth best
            over the mask. "relief" first applies the best bas-relief transform, which makes the
            surface deeper or shallower and adds a plane to it. Each of several images (..., H, W,
            3) is fitted separately.

    Returns:
        Angles (H, W) from 0 to 180. They are NaN outside the mask and where either vector is zero
        or not finite, so `np.nanmean` gives the mean error.

    Raises:
        InputError: If the shapes do not agree, or `align` is unknown.

    Examples:
        >>> import shadeflow as sf
        >>> sf.angular_error([[0, 0, 1], [1, 0, 1], [0, 0, 0]], truth=[0, 0, 1])
        array([ 0., 45., nan])
        >>> truth = np.array([[-1, 0, 1], [0, 1, 1], [1, 0, 1]])
        >>> sf.angular_error(truth * [0.5, 0.5, 1], truth, align="relief").round(2)
        array([0., 0., 0.])
    """
    if align is not None and not (isinstance(align, str) and align in ALIGNMENTS):
        raise InputError(f"align is {align!r}. Choose 'rotation' or 'relief', or None for neither.")
    estimate, reference = _validate_vectors("normals", normals), _validate_vectors("truth", truth)
    shape = get_broadcast_shape(normals=estimate.shape[:-1], truth=reference.shape[:-1])
    is_compared = np.ones(shape, bool)
    if mask is not None:
        is_compared &= binarize_mask(mask, shape[len(shape) - np.ndim(mask) :])
    for vectors in (estimate, reference):
        is_compared &= vectors.any(axis=-1) & np.isfinite(vectors).all(axis=-1)
    if align is not None:
        estimate, reference = map(np.array, np.broadcast_arrays(estimate, reference))
        for image in np.ndindex(shape[:-2]):
            if (pixels := is_compared[image]).any():
                pair = map(normalize_vectors, (estimate[image][pixels], reference[image][pixels]))
                estimate[image][pixels] = ALIGNMENTS[align](*pair)
    with np.errstate(invalid="ignore"):
        return np.where(is_compared, compute_angle_deg(estimate, reference), np.nan)


def compute_angle_deg(estimate: Array, truth: Array) -> Array:
    """Return the angle (...) in degrees between vectors (..., 3): float32 if both of them are."""
    dtype = np.result_type(np.asarray(estimate), np.asarray(truth), np.float32)
    x, y, z = np.moveaxis(np.asarray(estimate, dtype), -1, 0)
    u, v, w = np.moveaxis(np.asarray(truth, dtype), -1, 0)
    cross_norm = np.sqrt((y * w - z * v) ** 2 + (z * u - x * w) ** 2 + (x * v - y * u) ** 2)
    return np.degrees(np.arctan2(cross_norm, x * u + y * v + z * w))


def _validate_vectors(name: str, value: ArrayLike) -> Array:
    try:
        vectors = np.asarray(value, float)
    except TypeError, ValueError:
        raise InputError(f"{name} is not an array of numbers. Pass vectors (..., 3).") from None
    if vectors.shape[-1:] != (3,):
        raise InputError(f"{name} has shape {vectors.shape}. Pass vectors of shape (..., 3).")
    return vectors


def align_by_rotation(normals: Array, truth: Array) -> Array:
    """Rotating the light with every normal leaves the image unchanged. This is Kabsch's fit."""
    left, _, right = np.linalg.svd(normals.T @ truth)
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return normals @ (left @ right)


def align_by_relief(normals: Array, truth: Array) -> Array:
    """A bas-relief transform gives n′ ∝ (λ n_x + μ n_z, λ n_y + ν n_z, n_z), with λ > 0."""
    planes, true_planes = np.ascontiguousarray(normals.T), np.ascontiguousarray(truth.T)
    subset = np.s_[:, :: len(normals) // _SAMPLE_SIZE + 1]
    initial = _fit_relief(planes[subset], true_planes[subset], np.zeros(3))
    return _apply_relief(planes, _fit_relief(planes, true_planes, initial))[0].T


ALIGNMENTS = {"rotation": align_by_rotation, "relief": align_by_relief}


def _apply_relief(normals: Array, parameters: Array) -> tuple[Array, Array]:
    """Return unit normals (3, N) after (log λ, μ, ν), and their lengths before normalizing."""
    scale, (mu, nu) = np.exp(parameters[0]), parameters[1:]
    transformed = np.array([[scale, 0, mu], [0, scale, nu], [0, 0, 1]]) @ normals
    lengths = np.sqrt(np.einsum("in,in->n", transformed, transformed))
    return transformed / lengths, lengths


def _fit_relief(normals: Array, truth: Array, parameters: Array) -> Array:
    """Gauss–Newton with step halving. SciPy's solver takes ten times as long."""
    current, lengths = _apply_relief(normals, parameters)
    for _ in range(_MAX_STEPS):
        # The derivatives (3 parameters, x and y, N) of the normals, without radial components.
        jacobian = np.zeros((3, 2, len(lengths)))
        jacobian[0] = np.exp(parameters[0]) * normals[:2] / lengths
        jacobian[1, 0] = jacobian[2, 1] = normals[2] / lengths
        radial, flattened = np.einsum("kin,in->kn", jacobian, current[:2]), jacobian.reshape(3, -1)
        cosines = np.einsum("in,in->n", current, truth)
        gradient = flattened @ truth[:2].ravel() - radial @ cosines
        hessian = flattened @ flattened.T - radial @ radial.T
        step = np.linalg.lstsq(hessian, gradient, rcond=1e-12)[0]
        step /= max(np.abs(step).max(), 1)
        while np.abs(step).max() > _STEP_TOLERANCE:
            candidate, candidate_lengths = _apply_relief(normals, parameters + step)
            if np.vdot(candidate, truth) > cosines.sum():
                break
            step /= 2
        else:
            return parameters + step
        parameters, current, lengths = parameters + step, candidate, candidate_lengths
    return parameters
