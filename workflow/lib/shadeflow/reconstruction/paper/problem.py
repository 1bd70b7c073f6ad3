"""One solve of the paper's energy: its scene and options, and the weights that follow from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from shadeflow.core.masks import compute_equivalent_radius, fill_outside_mask
from shadeflow.core.photometry import estimate_noise, estimate_noise_floor
from shadeflow.core.typing import Array
from shadeflow.reconstruction.paper.options import MAX_BLUR_PX, PhotographConstants, SolverOptions
from shadeflow.reconstruction.paper.settings import SHARED_WEIGHTS, TERMS
from shadeflow.rendering.choices import CONTRAST
from shadeflow.rendering.scene import Scene
from shadeflow.rendering.shading import get_matte_coefficients

# Under a point light, a pixel is in shadow below this intensity, or below this many standard
# deviations of the noise.
_SHADOW_LEVEL, _SHADOW_DEVIATIONS = 1e-3, 4
# The weight of the penalty on back-facing normals. A stiffer one costs iterations, and creases the
# surface where it becomes active.
_BARRIER_WEIGHT = 1.0
# Noise is ignored below this fraction of the shading's change from one pixel to the next.
_NEGLIGIBLE_NOISE = 0.015
# In radii. A wider blur would hide the shape itself.
_MAX_RELATIVE_BLUR = 0.15
# The mask radii in pixels to which the terms' weights and the edge strength are normalized.
_REFERENCE_RADIUS, _EDGE_RADIUS = 24, 48
# In pure noise, the largest of the 18 differences around a pixel rarely exceeds this many standard
# deviations.
_NOISE_MARGIN = 3.5
# A Hessian is near rank 1 if its component along the isophote is below this fraction of its norm.
# It is measured with this blur, in radii.
_NEAR_RANK_ONE, _HESSIAN_BLUR = 0.25, 1 / 32

# A custom term maps normals (H, W, 3) and the scene to its value and its derivative (H, W, 3).
CustomTerm = Callable[[Array, Scene], tuple[float, Array]]


@dataclass(frozen=True, eq=False)
class Problem:
    """A scene, and the energy to minimize on it. `weights` covers built-in and custom terms."""

    scene: Scene
    weights: Mapping[str, float]
    options: SolverOptions = field(default_factory=SolverOptions)
    custom_terms: Mapping[str, CustomTerm] = field(default_factory=dict)
    constants: PhotographConstants = field(default_factory=PhotographConstants)

    @property
    def mask(self) -> Array:
        return self.scene.mask

    @cached_property
    def radius(self) -> float:
        return compute_equivalent_radius(self.mask)

    @cached_property
    def target(self) -> Array:
        """The image to match, at albedo 1 and with the contrast of hemispheric light."""
        return (self.scene.image / self.scene.albedo * self._gain).astype(np.float32)

    @property
    def shading(self) -> tuple[float, ...]:
        """The a (3,) and b of S(n) = a·n + b, on the scale of `target`."""
        direction, ambient = get_matte_coefficients(self.scene.light, self.scene.lighting)
        return tuple(float(self._gain * value) for value in (*direction, ambient))

    @property
    def shadow_mask(self) -> Array:
        """The pixels (H, W) in attached shadow, which only bound the shading from above."""
        if self.scene.lighting != "point":
            return np.zeros_like(self.mask)
        level = self.constants.shadow if self.options.loss == "robust" else _SHADOW_LEVEL
        return self.target <= max(self._gain * level, _SHADOW_DEVIATIONS * self._noise)

    @cached_property
    def scaled_weights(self) -> dict[str, float]:
        """The weight on the sum of each term. A built-in one has the object's size divided out."""
        pixel_size, scales = _REFERENCE_RADIUS / self.radius, dict(self.options.scales)
        weights = {name: float(self.weights[name]) for name in self.custom_terms}
        for name, term in TERMS.items():
            weights[name] = self.weights.get(name, 0.0) * scales[name] * pixel_size**term.growth
        for name in weights.keys() - SHARED_WEIGHTS:
            weights[name] *= self.options.image_weight
        if self.options.loss == "robust":
            weights["intensity"] *= self.constants.intensity_gain
            weights["gradient"] *= self.constants.gradient_gain
        return weights | {
            "bending": self.options.bending / pixel_size**2,
            "barrier": _BARRIER_WEIGHT,
        }

    @cached_property
    def blur(self) -> float:
        """The standard deviation in pixels of the blur before the gradient term."""
        if not self.weights.get("gradient"):
            return 0.0
        if self.options.blur != "auto":
            return self.options.blur
        # A blur b leaves noise / b² in a gradient, whose signal falls as 1 / radius.
        width = self.constants.blur * np.sqrt(self._noise * self.radius)
        return float(min(width, _MAX_RELATIVE_BLUR * self.radius, MAX_BLUR_PX))

    @property
    def widths(self) -> tuple[float, float]:
        """The widths of the Cauchy loss in the intensity and gradient terms, or 0 for squares."""
        widths = float(self.constants.intensity_width), self.constants.gradient_width / self.radius
        return widths if self.options.loss == "robust" else (0.0, 0.0)

    @property
    def edge_weights(self) -> Array:
        """The factors (2, H, W) on integrability and on bending, which fall to 0 at an edge."""
        if not self.options.edge_aware:
            return np.ones((2, *self.mask.shape), np.float32)
        strength = _measure_edges(self.target, self.mask) * self.radius / _EDGE_RADIUS
        on_integrability = 1 / (1 + (strength / self.options.integrability_edge) ** 2)
        # This one falls more slowly, or a wrong light would fold the surface along each ridge.
        return np.stack([on_integrability, 1 / (1 + strength / self.options.bending_edge)])

    @property
    def cylindricity_mask(self) -> Array:
        """The pixels (H, W) at which the cylindricity term applies."""
        if not self.options.rank_one_cylindricity:
            return self.mask
        filled, width = (
            fill_outside_mask(self.target, self.mask),
            max(_HESSIAN_BLUR * self.radius, 1),
        )
        x, y, xx, xy, yy = (
            ndimage.gaussian_filter(filled, width, order, mode="nearest")
            for order in ((0, 1), (1, 0), (0, 2), (1, 1), (2, 0))
        )
        along_isophote = (xy * x - xx * y) ** 2 + (yy * x - xy * y) ** 2
        return along_isophote < _NEAR_RANK_ONE**2 * (xx**2 + 2 * xy**2 + yy**2) * (x**2 + y**2)

    @cached_property
    def _noise(self) -> float:
        """The standard deviation of `target`'s noise, where `blur: auto` has to allow for it."""
        noise = estimate_noise_floor(self.target, self.mask) if self.options.blur == "auto" else 0.0
        return noise if noise * self.radius >= _NEGLIGIBLE_NOISE else 0.0

    @property
    def _gain(self) -> float:
        return CONTRAST["hemispheric"] / CONTRAST[self.scene.lighting]


def _measure_edges(image: Array, mask: Array) -> Array:
    """Return the largest fourth difference (H, W) within one pixel, minus what noise explains.

    It is large at a self-occlusion. The second difference would also be large on smooth regions of
    high curvature, which should keep their weights.
    """
    largest = np.zeros(image.shape, np.float32)
    for values, in_mask, out in ((image, mask, largest), (image.T, mask.T, largest.T)):
        complete = in_mask[:-4] & in_mask[1:-3] & in_mask[2:-2] & in_mask[3:-1] & in_mask[4:]
        # The division by 3 makes the response to a step equal its height.
        np.maximum(out[2:-2], np.abs(np.diff(values, 4, axis=0)) * complete / 3, out=out[2:-2])
    noise_margin = _NOISE_MARGIN * 70**0.5 / 3 * estimate_noise(image, mask)
    return np.maximum(ndimage.maximum_filter(largest, 3, mode="constant") - noise_margin, 0)


def compute_nz_weights(mask: Array) -> Array:
    """Return the weight (H, W) of n_z in the bending term, relative to n_x and n_y.

    Those two are linear on a sphere, so they can count everywhere, but they miss a crease at
    grazing angles. n_z detects it, but falls like a square root at any contour.
    """
    return 0.3 * ~ndimage.binary_dilation(~mask, iterations=3)
