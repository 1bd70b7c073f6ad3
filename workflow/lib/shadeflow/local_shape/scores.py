"""The posterior's accuracy at points of an image whose true normals are known."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.tensors import build_symmetric_tensor
from shadeflow.core.typing import Array
from shadeflow.local_shape.jets import measure_points
from shadeflow.local_shape.observed_image import ObservedImage
from shadeflow.local_shape.summaries import compute_flat_directions, summarize_points
from shadeflow.theory.densities.light_laws import UniformLights
from shadeflow.theory.height import patch_from_height
from shadeflow.theory.patch import Patch

_MIN_NORMAL_Z = 0.05
_INTERVAL_PERCENTAGES = (50, 80, 90, 95)  # of the central intervals of Gaussian curvature


def measure_true_patches(normals: Array, points: Array, scale: float) -> Patch:
    """Return the patches (P,) at points (P, 2) of a normal map (H, W, 3), measured at a scale."""
    slopes = -normals[..., :2] / np.maximum(normals[..., 2:], _MIN_NORMAL_Z)
    p, q = (measure_points(slopes[..., k], points[:, 0], points[:, 1], scale) for k in (0, 1))
    (p_x, p_y), (q_x, q_y) = p.gradient.T, q.gradient.T
    (p_xx, p_xy, p_yy), (q_xx, q_xy, q_yy) = p.vech.T, q.vech.T
    second = np.column_stack([p_x, (p_y + q_x) / 2, q_y])
    third = np.column_stack([p_xx, (2 * p_xy + q_xx) / 3, (p_yy + 2 * q_xy) / 3, q_yy])
    gradient = np.column_stack([p.intensity, q.intensity])
    return patch_from_height(gradient, *map(build_symmetric_tensor, (second, third)))


def sample_points(mask: Array, count: int, rng: np.random.Generator) -> Array:
    """Return the rows and columns (P, 2) of at most `count` random pixels of `mask` (H, W)."""
    return rng.permutation(np.argwhere(mask))[:count]


def score_points(
    observed: ObservedImage,
    light: Array,
    normals: Array,
    points: Array,
    sample_count: int,
    rng: np.random.Generator,
) -> Iterator[pd.DataFrame]:
    """Yield tables of errors at `points` (P, 2), with `light` known and then unknown.

    The true `normals` (H, W, 3) affect no sample.
    """
    truth = measure_true_patches(normals, points, observed.scale)
    true_direction, gaussian = compute_flat_directions(truth), truth.k1 * truth.k2
    flow = measure_points(observed.image, points[:, 0], points[:, 1], observed.scale).flow
    for name, assumed in (("known", light), ("unknown", UniformLights())):
        posterior = summarize_points(observed, points, gaussian, assumed, sample_count, rng)
        table = pd.DataFrame({"assumed_light": name, "row": points[:, 0], "column": points[:, 1]})
        percentage = 200 * np.abs(posterior.gaussian_cdf - 0.5)
        yield table.assign(
            cylindricity=1 - np.abs(truth.k2) / np.maximum(np.abs(truth.k1), 1e-300),
            flat_error_deg=_compute_line_angle_deg(posterior.flat_direction, true_direction),
            isophote_error_deg=_compute_line_angle_deg(flow, true_direction),
            sureness=posterior.sureness,
            normal_error_deg=compute_angle_deg(posterior.normal, truth.normal()),
            effective_count=posterior.effective_count,
            **{f"holds_{level}": percentage <= level for level in _INTERVAL_PERCENTAGES},
        )


def _compute_line_angle_deg(first: Array, second: Array) -> Array:
    """Return the angle in degrees between undirected lines; its mean for random lines is 45°."""
    return np.degrees(np.abs((first - second + np.pi / 2) % np.pi - np.pi / 2))
