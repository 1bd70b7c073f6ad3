"""The height difference (step) between adjacent pixels that the normals imply, and its weight.

A step is perpendicular to the mean normal m of its endpoints: m_z Δz + m_x = 0 along x, which is
exact on a sphere and bounded at a silhouette. Across an occlusion it has an unknown residual.
There, the change of normal is anomalous relative to the adjacent steps, and the occluding surface
is seen edge-on, so only a residual that moves that surface forward is likely.

A step's weight is 1 / (firmness² + noise + anomaly² + brittleness · residual²). The noise is the
median anomaly, and the brittleness depends on both cues. It is 0 on a smooth surface. Where the
normals have an angular error σ, the variance of the slope, (σ/m_z²)², is added to the noise.
"""

from typing import NamedTuple

import numpy as np

from shadeflow.core.fitted_constants import load_module_constants
from shadeflow.core.typing import Array

RADIUS = 2  # steps in each direction that predict a step; a blurred crease spans two
NOISE_FACTOR = 10.0  # multiple of the median anomaly that a crease must also exceed
MIN_NORMAL_Z = 0.04  # caps slopes at 25
PRIOR_SLOPE_VARIANCE = 2.0  # a step that is less certain than this shrinks toward 0
MIN_WEIGHT = 1e-5  # gives a definite height to regions that are disconnected or have no normals


class DiscontinuityModel(NamedTuple):
    """The parameters of depth discontinuities, named as in integration_calibration.csv."""

    firmness: float  # standard deviation of a step on a smooth surface, in pixels
    crease: float  # the anomaly at which a step has half the maximum brittleness
    smooth: float  # crease strength below which a step never breaks, which stops cracks
    brittleness: float  # maximum coefficient of the squared residual
    asymmetry: float  # divides the brittleness once without an occluder, twice against one
    lean: float  # normal component along the step that indicates an occluder


# The last row that the rule `calibrate_integration` writes.
DEFAULT_MODEL = DiscontinuityModel(**load_module_constants(__file__))


class Steps:
    """The steps along one `axis` of unit `normals` (3, H, W), which are zero if unknown.

    `is_valid` marks the steps with both endpoints in `mask`. Each should change the height by
    `rise`, with `variance`. Its brittleness is `upward` for a positive residual and `downward` for
    a negative one. `errors` (H, W) is σ in radians.
    """

    def __init__(
        self, normals: Array, mask: Array, errors: Array, model: DiscontinuityModel, axis: int
    ) -> None:
        self.axis, self.is_valid = axis, np.logical_and(*get_endpoints(mask, axis))
        is_known = np.logical_and(*get_endpoints(normals[2] > 0, axis))
        t0, t1 = get_endpoints(normals[0] if axis else -normals[1], axis)  # rows run against y
        z = np.maximum(normals[2], MIN_NORMAL_Z)
        z0, z1 = get_endpoints(z, axis)

        anomaly = _compute_anomaly(normals, is_known, axis)
        sample = anomaly[::3, ::3][is_known[::3, ::3]]
        noise = float(np.median(sample)) if sample.size else 0
        crease = anomaly / (anomaly + model.crease**2 + NOISE_FACTOR * noise)
        self.variance = np.where(is_known, model.firmness**2 + noise + anomaly**2, np.inf)

        # A valley is two planes rather than an arc, so there the mean slope is more accurate.
        slope0, slope1 = -t0 / z0, -t1 / z1
        self.rise = -(t0 + t1) / (z0 + z1)
        self.rise += crease * (slope1 > slope0) * ((slope0 + slope1) / 2 - self.rise)
        if errors.any():
            slope_variance = np.maximum(*get_endpoints((errors / z**2) ** 2, axis))
            self.variance += slope_variance
            self.rise /= 1 + slope_variance / PRIOR_SLOPE_VARIANCE

        edge_on0 = z1**2 / (z0**2 + z1**2)
        lean = edge_on0 * np.maximum(t0, 0) + (1 - edge_on0) * np.minimum(t1, 0)
        bias = np.exp(np.tanh(lean / model.lean) * np.float32(np.log(model.asymmetry)))
        brittleness = model.brittleness / model.asymmetry * np.maximum(crease - model.smooth, 0)
        self.upward, self.downward = brittleness / bias, brittleness * bias

    def compute_weights(self, height: Array, scale: float, dilate: bool) -> Array:
        """Return each step's robust weight, for `scale` times its residual in `height` (H, W).

        `dilate` takes the largest residual within `RADIUS`, so that a break can move to its crease.
        """
        residuals = scale * (np.diff(height, axis=self.axis) - self.rise) * self.is_valid
        if dilate:
            high, low = signed = np.stack([residuals, -residuals])
            before, after = get_endpoints(signed, self.axis)
            for _ in range(RADIUS):
                before[...] = maximum = np.maximum(before, after)
                np.maximum(after, maximum, out=after)
            residuals = np.where(high > low, high, -low)
        brittleness = np.where(residuals > 0, self.upward, self.downward)
        return (1 / (self.variance + brittleness * residuals**2) + MIN_WEIGHT) * self.is_valid


def get_endpoints(array: Array, axis: int) -> tuple[Array, Array]:
    """Return views of `array` (..., H, W) at the start and at the end of every step."""
    if axis == 0:
        return array[..., :-1, :], array[..., 1:, :]
    return array[..., :-1], array[..., 1:]


def _compute_anomaly(normals: Array, is_known: Array, axis: int) -> Array:
    """Return the squared difference of each step's change of normal from its neighbors' mean."""
    start, end = get_endpoints(normals, axis)
    difference = (end - start) * is_known
    contribution = difference / (2 * RADIUS)
    target, source = (np.moveaxis(array, axis + 1, 0) for array in (difference, contribution))
    for distance in range(1, RADIUS + 1):
        target[distance:] -= source[:-distance]
        target[:-distance] -= source[distance:]
    return np.einsum("i...,i...", difference, difference)
