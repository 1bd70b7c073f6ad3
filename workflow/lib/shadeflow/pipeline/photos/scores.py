"""The angular error of a photograph's normals, whose mask may differ from the reference's."""

import numpy as np

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array


def score_normals(estimate: Array, reference: Array) -> dict[str, float]:
    """Compare normals (H, W, 3) where both are nonzero: the fraction `coverage` of `reference`."""
    if estimate.shape != reference.shape:
        actual, expected = (f"{array.shape[1]}×{array.shape[0]}" for array in (reference, estimate))
        raise InputError(
            f"the reference normals are {actual} but the photograph is {expected}. "
            "Provide normals of the upright photograph's size."
        )
    reference_mask = reference.any(axis=-1)
    overlap = np.logical_and(reference_mask, estimate.any(axis=-1))
    if not overlap.any():
        raise InputError("the reference normals lie entirely outside the mask. Check both files.")
    # Row by row, so that a large photograph is never held in double precision.
    rows = zip(estimate, reference, overlap, strict=True)
    errors = np.concatenate([compute_angle_deg(a[mask], b[mask]) for a, b, mask in rows])
    return {
        "mean_error_deg": float(errors.mean()),
        "median_error_deg": float(np.median(errors)),
        "coverage": float(overlap.sum() / reference_mask.sum()),
    }
