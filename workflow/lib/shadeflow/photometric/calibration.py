"""Joint estimation of the light model and a coarse grid of pixels.

This is Gauss–Newton with each pixel's three unknowns eliminated, as in bundle adjustment.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.linalg import block_diag

from shadeflow.core.masks import fill_outside_mask
from shadeflow.core.typing import Array
from shadeflow.integration.integrate import integrate
from shadeflow.photometric.lighting import LightModel
from shadeflow.photometric.pixels import Pixels, initialize_pixels, invert_symmetric
from shadeflow.photometric.stack import ImageGrid, Samples

# The filter size, in grid pixels, that extracts the smooth part of a residual.
SMOOTHING_SIZE = 5
# A residual's size is this quantile of its magnitude. The median misses errors only in shadows.
_SIZE_QUANTILE = 0.7
_TARGET_SAMPLES, _MIN_PIXELS, _MAX_PIXELS = 20_000, 500, 2000
# The Cauchy scale of each iteration, as a fraction of the pixel's brightness.
_CAUCHY_SCALES = (0.5, 0.25, 0.12, 0.06, 0.04, 0.03, 0.02, 0.02)
# The heights start as those of the prior, and are integrated again in these iterations.
_HEIGHT_UPDATE_ITERATIONS = (3, 5, 7)
# Above this inverse distance, heights and lights of a deep object converge slowly.
_RESTART_INVERSE_DISTANCE, _MAX_RESTARTS = 0.25, 2
# The highlight is a sum of lobes of these angular widths about the halfway vector.
_LOBE_SHARPNESS = np.radians([4, 7.5, 13], dtype=np.float32) ** -2
# Slightly longer than 1, so that a light from directly behind has a halfway vector.
_VIEW_VECTOR = np.array([[0], [0], [1.00001]], np.float32)
# The prior's weight is tuned for the residual of a clean capture.
_PRIOR_WEIGHT, _CLEAN_RESIDUAL = 2e-5, 0.004
# Ridge weights per sample, for the parameters that few images leave undetermined.
_RIDGE_WEIGHTS = {"height_offset": 2e-5, "ambient": 1e-7, "gloss": 1e-5}
_DAMPING, _DIFFERENCE_STEP, _MAX_STEP = 1e-6, 2e-3, 0.5


class LightFit(NamedTuple):
    """A light model whose fields `free` were fitted, with its surface and residuals."""

    model: LightModel
    free: frozenset[str]
    pixels: Pixels
    heights: Array  # (h, w), in image widths
    residuals: Array = np.zeros(())  # (K, N): the samples minus the model
    smooth_residual: float = np.inf  # the size of their smooth part, relative to the brightness
    total_residual: float = np.inf  # the same without smoothing


class Calibrator:
    """Fits light models to every `stride`-th row and column of a grid that has a prior."""

    def __init__(self, grid: ImageGrid) -> None:
        pixel_count = np.clip(_TARGET_SAMPLES // len(grid.images), _MIN_PIXELS, _MAX_PIXELS)
        stride = math.ceil(math.sqrt(grid.mask.sum() / pixel_count))
        self.grid, self.stride = grid, stride if grid.mask[::stride, ::stride].any() else 1
        self.mask, self.subset = grid.mask[:: self.stride, :: self.stride], np.zeros_like(grid.mask)
        self.subset[:: self.stride, :: self.stride] = self.mask
        self.samples = grid.get_samples(self.subset)
        self.plane = grid.compute_points(0)[:2, self.subset]
        intensities = self.samples.intensities
        # Attached shadows get only ambient light, which this bounds at each pixel.
        self.darkest_fractions = intensities.min(axis=0) / (intensities.mean(axis=0) + 1e-9)

    def fit(self, start: LightModel, free: Collection[str] = ()) -> LightFit:
        """Fit the fields `free`, and the gloss. Near sources also involve an object's heights."""
        is_object = not self.grid.is_relief
        heights, names = np.zeros(self.mask.shape, np.float32), {*free, "gloss"}
        if is_object and ("inverse_distance" in free or start.inverse_distance.any()):
            heights, names = self._prior_heights, names | {"height_offset"}
        if is_object and "ambient" in free and not start.ambient.any():
            fraction = min(np.quantile(self.darkest_fractions, 0.05), 0.85)
            level = fraction / (1 - fraction) * 0.7 * start.lights[:, 2].mean()
            start = start._replace(ambient=np.array([level, 0, 0, 0]))
        pixels = initialize_pixels(self.samples, start.illuminate(self._compute_points(heights)))
        fit = self._optimize(LightFit(start, frozenset(free), pixels, heights), sorted(names))
        for _ in range(_MAX_RESTARTS if is_object else 0):
            is_far = fit.model.inverse_distance[0] < _RESTART_INVERSE_DISTANCE
            if is_far or fit.smooth_residual < 2 * _CLEAN_RESIDUAL:
                break
            previous, fit = fit, self._optimize(fit, sorted(names))
            if fit.smooth_residual > 0.8 * previous.smooth_residual:
                return min(previous, fit, key=lambda candidate: candidate.smooth_residual)
        return fit

    def compute_smooth_size(self, residuals: Array) -> float:
        """Return the size of the local means of `residuals` (K, N), without clipped samples."""
        maps = np.zeros((len(residuals), *self.mask.shape), np.float32)
        maps[:, self.mask] = residuals * ~self.samples.clipped
        smooth = ndimage.uniform_filter(maps, SMOOTHING_SIZE, axes=(1, 2))
        return float(np.quantile(np.abs(smooth[:, self.mask]), _SIZE_QUANTILE))

    def _optimize(self, start: LightFit, names: list[str]) -> LightFit:
        samples, model, pixels, heights = self.samples, start.model, start.pixels, start.heights
        for iteration, scale in enumerate(_CAUCHY_SCALES):
            if iteration in _HEIGHT_UPDATE_ITERATIONS and model.inverse_distance[0] > 0.05:
                heights = self._integrate_heights(pixels.normals)
            points = self._compute_points(heights)
            pixels = _Linearization(samples, model, points, pixels, scale).move_pixels()
            model, pixels = _Linearization(samples, model, points, pixels, scale).move_all(names)
        final = _Linearization(samples, model, points, pixels, scale)
        residuals, relative = final.residual * final.brightness, final.residual.clip(-0.2, 0.2)
        total_size = float(np.quantile(np.abs(relative) * ~samples.clipped, _SIZE_QUANTILE))
        smooth_size = self.compute_smooth_size(relative)
        return LightFit(model, start.free, pixels, heights, residuals, smooth_size, total_size)

    def _compute_points(self, heights: Array) -> Array:
        return np.vstack([self.plane, heights[self.mask]])

    @cached_property
    def _prior_heights(self) -> Array:
        return self._integrate_heights(self.samples.prior_normals)

    def _integrate_heights(self, normals: Array) -> Array:
        """Return heights (h, w) that are 0 at a relief's median or at an object's silhouette."""
        normal_map = np.zeros((*self.mask.shape, 3), np.float32)
        normal_map[self.mask] = normals.T
        spacing = self.stride * self.grid.step / self.grid.full_shape[1]
        heights = integrate(normal_map, self.mask) * spacing
        heights -= np.quantile(heights[self.mask], 0.5 if self.grid.is_relief else 0.02)
        return fill_outside_mask(heights, self.mask)


class _Linearization:
    """The residuals (K, N) at the current estimate, with their Jacobians and Cauchy weights."""

    def __init__(
        self, samples: Samples, model: LightModel, points: Array, pixels: Pixels, scale: float
    ) -> None:
        self.model, self.points, self.pixels = model, points, pixels
        incident, normals = model.illuminate(points), pixels.normals
        self.shading, is_lit = incident.shade(normals), incident.project(normals) > 0
        brightness = samples.intensities.mean(axis=0)
        # The offset down-weights dark pixels, whose relative noise is larger.
        brightness += 0.1 * np.median(brightness) + 1e-9
        self.brightness, self.gain = brightness, pixels.albedos / brightness

        strengths = incident.compute_strengths()
        halfway = incident.vectors / strengths[:, None] + _VIEW_VECTOR
        halfway /= np.sqrt(np.einsum("kin,kin->kn", halfway, halfway))[:, None]
        cosines = np.einsum("kin,in->kn", halfway, normals)
        self.lobes = np.exp(np.maximum(_LOBE_SHARPNESS[:, None, None] * (cosines - 1), -20))
        self.lobes *= strengths * is_lit * (np.median(pixels.albedos) / brightness)
        gloss = model.gloss.astype(np.float32)
        specular, specular_slope = np.tensordot([gloss, gloss * _LOBE_SHARPNESS], self.lobes, 1)

        self.residual = samples.intensities / brightness - self.gain * self.shading - specular
        self.weights = ~samples.clipped / (1 + (self.residual**2 + specular**2 / 4) / scale**2)
        ambient = incident.ambient[0] * normals + incident.ambient[1:, None]
        design = (incident.vectors * is_lit[:, None] + ambient) * self.gain
        design += specular_slope[:, None] * (halfway - cosines[:, None] * normals)
        design = np.ascontiguousarray(design.T, float)
        self.weighted_design = design * self.weights.T[:, None]

        deviation = (normals - samples.prior_normals).T
        # The prior's weight grows with the model's residual.
        prior_scale = np.clip(np.median(np.abs(self.residual)) / _CLEAN_RESIDUAL, 1, 10) ** 2
        prior_variance = samples.prior_errors**2 + np.vecdot(deviation, deviation)
        projector = np.eye(3) - normals.T[:, :, None] * normals.T[:, None]
        precision = (_PRIOR_WEIGHT * prior_scale / prior_variance)[:, None, None] * projector
        hessian = self.weighted_design @ design.mT + precision + 1e-6 * np.eye(3)
        self.inverse_hessian = invert_symmetric(hessian[:, *np.triu_indices(3)].T).T.copy()
        gradient = np.matvec(self.weighted_design, self.residual.T)
        gradient -= np.matvec(precision, deviation)
        self.pixel_step = np.matvec(self.inverse_hessian, gradient)

    def move_pixels(self, correction: Array | float = 0) -> Pixels:
        """Return the pixels after their bounded step, minus `correction` (N, 3)."""
        step = self.pixel_step - correction
        b = self.pixels.normals + step.T / np.maximum(np.linalg.norm(step, axis=1) / 0.7, 1)
        b[2] = np.maximum(b[2], 0.02)
        length = np.linalg.norm(b, axis=0)
        normals, albedos = b / length, self.pixels.albedos * length
        return Pixels(normals.astype(np.float32), albedos.astype(np.float32))

    def move_all(self, names: Sequence[str]) -> tuple[LightModel, Pixels]:
        """Return the estimate after a joint step of the pixels and the model's fields `names`."""
        fields = {name: getattr(self.model, name) for name in names}
        values = np.concatenate([field.ravel("F") for field in fields.values()])
        labels = np.repeat(names, [field.size for field in fields.values()])
        total_weight = self.weights.sum()
        ridge = total_weight * np.array([_RIDGE_WEIGHTS.get(name, 0) for name in labels])
        matrix, gradient, pixel_response = self._compute_schur_complement(names)
        matrix += np.diag(ridge + _DAMPING * total_weight)
        gradient -= ridge * values
        step = np.linalg.solve(matrix, gradient)
        # A gloss lobe that would become negative is pinned to 0.
        penalty = 1e3 * total_weight * ((labels == "gloss") & (values + step < 0))
        step = np.linalg.solve(matrix + np.diag(penalty), gradient - penalty * values)
        step /= max(np.abs(step).max() / _MAX_STEP, 1)
        for name, field in fields.items():
            fields[name] = field + step[labels == name].reshape(field.shape, order="F")
        fields["gloss"] = np.maximum(fields["gloss"], 0)
        return self.model._replace(**fields), self.move_pixels(pixel_response @ step)

    def _compute_schur_complement(self, names: Sequence[str]) -> tuple[Array, Array, Array]:
        """Return the reduced Hessian and gradient (P,), and the pixels' response (N, 3, P)."""
        count, design = len(self.residual), self.weighted_design
        derivatives, expansions, couplings = [], [], []
        for name in names:
            is_per_light = getattr(self.model, name).ndim == 2
            for slope in self.lobes if name == "gloss" else self._differentiate(name):
                derivatives.append(slope)
                expansions.append(np.eye(count) if is_per_light else np.ones((count, 1)))
                couplings.append(
                    design * slope.T[:, None] if is_per_light else design @ slope.T[..., None]
                )
        jacobian, expansion = np.array(derivatives, float), block_diag(*expansions)
        coupling = np.concatenate(couplings, axis=2)
        blocks = (jacobian * self.weights).swapaxes(0, 1) @ jacobian.transpose(1, 2, 0)
        hessian = np.einsum("kab,kl->akbl", blocks, np.eye(count)).reshape(len(expansion), -1)
        response, flat = self.inverse_hessian @ coupling, coupling.reshape(-1, expansion.shape[1])
        matrix = expansion.T @ hessian @ expansion - flat.T @ response.reshape(flat.shape)
        gradient = expansion.T @ np.vecdot(jacobian, self.weights * self.residual).ravel()
        return matrix, gradient - flat.T @ self.pixel_step.ravel(), response

    def _differentiate(self, name: str) -> Iterator[Array]:
        """Yield the derivative (K, N) along each component of the model's field `name`.

        An image depends only on its light, so one finite difference covers all the lights.
        """
        value = getattr(self.model, name)
        for delta in _DIFFERENCE_STEP * np.eye(value.shape[-1]):
            incident = self.model._replace(**{name: value + delta}).illuminate(self.points)
            difference = incident.shade(self.pixels.normals) - self.shading
            yield difference * (self.gain / _DIFFERENCE_STEP)
