"""The colors of curvature in figures, mesh files and the viewer, without Matplotlib."""

from typing import NamedTuple

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.mesh.curvature.result import MeshCurvature
from shadeflow.mesh.mesh import Mesh

# Red, cyan and green are the paper's.
POSITIVE, NEGATIVE, GREEN = "#e5412f", "#35c6d9", "#00872b"
NEUTRAL, MISSING = "#f0f0f0", "#6a3d9a"
SIGNS = {"negative: a saddle": NEGATIVE, "zero": NEUTRAL, "positive: a cap or a cup": POSITIVE}


class ColorLimits(NamedTuple):
    """The color thresholds of one mesh, in its units."""

    flat: float  # A smaller magnitude of Gaussian curvature is drawn as zero.
    third: float  # The maximum of the third-order scale.


def compute_color_limits(mesh: Mesh, curvature: MeshCurvature) -> ColorLimits:
    """Return limits that are robust to outliers and do not magnify rounding errors."""
    typical = _compute_typical_curvature(mesh, curvature)
    third = max(_compute_percentile(curvature.third_size, 95), typical**2 / 2)
    return ColorLimits(flat=1e-3 * typical**2, third=third)


def compute_curvature_scales(mesh: Mesh, curvature: MeshCurvature) -> dict[str, float]:
    """Return the maxima of the scales of `mean`, `k1` and `k2`, each covering 95% of the area.

    Vertices are dense where a mesh bends, so an unweighted percentile would leave the rest blank.
    """
    faces = mesh.faces[:: len(mesh.faces) // 100_000 + 1]
    a, b, c = mesh.vertices[faces.T]
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1).repeat(3)
    minimum = _compute_typical_curvature(mesh, curvature) / 100
    return {
        name: max(_compute_percentile(getattr(curvature, name)[faces.ravel()], 95, areas), minimum)
        for name in ("mean", "k1", "k2")
    }


def _compute_typical_curvature(mesh: Mesh, curvature: MeshCurvature) -> float:
    minimum = 0.01 / float(np.linalg.norm(np.ptp(mesh.vertices, axis=0)))
    return max(_compute_percentile(curvature.k1, 50), minimum)


def _compute_percentile(values: Array, percent: float, weights: Array | None = None) -> float:
    """Return a percentile of the magnitudes of the finite `values`, or 0 if there are none."""
    is_finite = np.isfinite(values)
    if not len(magnitudes := np.abs(values[is_finite])):
        return 0.0
    if weights is None:
        return float(np.percentile(magnitudes, percent))
    weights = weights[is_finite]
    return np.percentile(magnitudes, percent, method="inverted_cdf", weights=weights).item()


def parse_color(color: str) -> Array:
    """Convert `#rrggbb` to three numbers in [0, 1]."""
    return np.array(list(bytes.fromhex(color[1:]))) / 255


def compute_sign_colors(gaussian: Array, limits: ColorLimits) -> Array:
    """Return the colors (..., 3) of the sign of the Gaussian curvature (...)."""
    palette = np.array([parse_color(color) for color in (*SIGNS.values(), MISSING)])
    sign = (gaussian > limits.flat).astype(int) - (gaussian < -limits.flat)
    return palette[np.where(np.isnan(gaussian), -1, sign + 1)]


def compute_third_order_colors(magnitude: Array, limits: ColorLimits) -> Array:
    """Return the colors (..., 3) of `magnitude` (...), which is max(|f|, |g|, |h|, |i|)."""
    fraction = np.minimum(magnitude / limits.third, 1)[..., None]
    blend = (1 - fraction) * parse_color(NEUTRAL) + fraction * parse_color(GREEN)
    return np.where(np.isnan(fraction), parse_color(MISSING), blend)


def compute_vertex_colors(mesh: Mesh, curvature: MeshCurvature) -> Array:
    """Return the colors (V, 3) of the sign of the Gaussian curvature at each vertex."""
    return compute_sign_colors(curvature.gaussian, compute_color_limits(mesh, curvature))
