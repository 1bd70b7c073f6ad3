"""An image with its measurable pixels and its estimated albedo, noise and object size."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from shadeflow.core.errors import InputError
from shadeflow.core.photometry import estimate_noise, find_clipped_pixels
from shadeflow.core.typing import Array
from shadeflow.local_shape import jets
from shadeflow.local_shape.sampling import Observation
from shadeflow.rendering.choices import CONTRAST

# As fractions of the albedo: the intensity below which a pixel is in shadow, and the noise floor.
_SHADOW_THRESHOLD, _MIN_NOISE = 0.01, 1e-4
# With unknown albedo, the typical angle between the light and the brightest point's normal. An
# object with a silhouette shows nearly every normal; a relief may not.
_OBJECT_LIGHT_ANGLE, _RELIEF_LIGHT_ANGLE = np.radians([5, 30])
# The albedo and the noise are estimated from at most about this many pixels.
_MAX_SAMPLED_PIXELS = 250_000


@dataclass(frozen=True, eq=False)
class ObservedImage:
    """A validated image. An `albedo` or a `noise` of None is estimated from it."""

    image: Array
    mask: Array
    lighting: str
    scale: float
    albedo: float | None = None
    noise: float | None = None

    @cached_property
    def brightest(self) -> float:
        """`albedo` if specified, or else the 99.5th percentile of the intensity minus the noise."""
        if self.albedo is not None:
            return self.albedo
        values = self.image[self.mask][:: self.mask.sum() // _MAX_SAMPLED_PIXELS + 1]
        if not (level := float(np.quantile(values, 0.995)) - self.pixel_noise) > 0:
            raise InputError("image is black on nearly all of `mask`. Check it and the exposure.")
        return level

    @cached_property
    def pixel_noise(self) -> float:
        """The noise's standard deviation per pixel, and at least that of quantization."""
        if self.noise is not None:
            return self.noise
        # Use contiguous rows through the object, as noise is estimated from adjacent pixels.
        center_row = int(self.mask.sum(axis=1).argmax())
        half_height = _MAX_SAMPLED_PIXELS // 2 // self.mask.shape[1] + 2
        rows = slice(max(center_row - half_height, 0), center_row + half_height)
        image, mask = self.image[rows], self.mask[rows]
        levels = np.unique(image[mask][:: mask.sum() // 5000 + 1])
        rounding = float(np.median(np.diff(levels))) if 16 < len(levels) <= 256 else 0.0
        return max(estimate_noise(image, mask), rounding / 12**0.5)

    @cached_property
    def radii(self) -> tuple[Array, Array]:
        """The objects' labels (H, W), and the radius of a disc with the area of each."""
        labels, _ = ndimage.label(self.mask)
        return labels, np.sqrt(np.bincount(labels.ravel()) / np.pi)

    @cached_property
    def excluded_pixels(self) -> dict[str, Array]:
        """The masks (H, W) of pixels that do not constrain their normal, keyed by the reason."""
        threshold = _SHADOW_THRESHOLD * self.brightest
        dark = self.mask & (self.image <= threshold) & (self.lighting == "point")
        clipped = find_clipped_pixels(self.image, self.mask)
        # A constant image is a plane, not an overexposure.
        return {"in shadow": dark, "clipped": clipped & (clipped.sum() < self.mask.sum())}

    @cached_property
    def usable(self) -> Array:
        """The pixels (H, W) of the object that are neither in shadow nor clipped."""
        return self.mask & ~np.logical_or(*self.excluded_pixels.values())

    @cached_property
    def readable(self) -> Array:
        """The pixels (H, W) whose entire window is usable."""
        return jets.erode_by_window(self.usable, self.scale)

    def observe(
        self, points: Array, count: int, rng: np.random.Generator
    ) -> tuple[Observation, Array]:
        """Return the jets at measurable `points` (P, 2), and the albedo (P, N) of each sample."""
        rows, columns = points.T
        jet = jets.measure_points(self.image, rows, columns, self.scale)
        albedos = np.full((len(rows), 1), self.brightest)
        if self.albedo is None:
            deviation = _RELIEF_LIGHT_ANGLE if self.mask.all() else _OBJECT_LIGHT_ANGLE
            angles = np.minimum(deviation * np.abs(rng.standard_normal(count)), 1.3)
            shading = 1 - CONTRAST[self.lighting] * (1 - np.cos(angles))
            albedos = np.maximum(albedos, jet.intensity[:, None]) / shading
        contrast, (labels, radii) = CONTRAST[self.lighting] * albedos, self.radii
        pixel_noise = max(self.pixel_noise, _MIN_NOISE * self.brightest)
        noise = pixel_noise * jets.compute_noise_gains(self.scale)
        radius = radii[labels[rows, columns], None]
        gradient, vech = jet.gradient.T[..., None] / contrast, jet.vech.T[..., None] / contrast
        # A constant patch may be a plane or paint, which the prior excludes. Add noise there, so
        # that its zero derivatives are not treated as exact.
        variation = np.square(gradient * radius / 0.03).sum(axis=0)
        variation = variation + np.square(vech * radius**2 / 0.3).sum(axis=0)
        extra_noise = np.array([0 * radius, 0.5 / radius, *[3 / radius**2] * 3])
        noise = noise[:, None, None] / contrast + np.exp(-variation) * extra_noise
        cosine = np.minimum((jet.intensity[:, None] - albedos) / contrast + 1, 1)
        observation = Observation(cosine, gradient, vech, noise, radius)
        return observation, np.broadcast_to(albedos, (len(rows), count))

    def validate_point(self, row: int, column: int, as_xy: bool = False) -> None:
        """Raise `InputError` at an unmeasurable point, naming a point or a scale that works."""

        def format_point(row: int, column: int) -> str:
            return f"{column},{row}" if as_xy else f"({row}, {column})"

        (height, width), radius = self.mask.shape, jets.get_window_radius(self.scale)
        window = tuple(slice(max(i - radius, 0), i + radius + 1) for i in (row, column))
        if not (0 <= row < height and 0 <= column < width):
            cause, clearance = f"is outside the {width}×{height} image", 0
        elif self.usable[window].sum() == (2 * radius + 1) ** 2:
            return
        else:
            cause = self._describe_obstacle(row, column, window)
            clearances = ndimage.distance_transform_cdt(np.pad(self.usable, 1))
            clearance = clearances[row + 1, column + 1] - 1
        fixes = []
        if len(candidates := np.argwhere(self.readable)):
            distances = np.hypot(*(candidates - np.array([row, column], float)).T)
            nearest = candidates[distances.argmin()]
            fixes.append(f"the nearest measurable point, {format_point(*nearest)}")
        if clearance / 3 >= jets.MIN_SCALE:
            fixes.append(f"a scale of {math.floor(10 * clearance / 3) / 10:g}")
        fix = ", or ".join(fixes) or "a smaller scale or another image: no point is measurable"
        raise InputError(f"the point {format_point(row, column)} {cause}. Use {fix}.")

    def _describe_obstacle(self, row: int, column: int, window: tuple[slice, ...]) -> str:
        if not self.mask[row, column]:
            return "is outside the object's mask"
        for reason, pixels in self.excluded_pixels.items():
            if pixels[row, column]:
                return f"is {reason}, so it shows no shading"
        obstacle = "the silhouette"
        if self.mask[window].all():
            reasons = [key for key, pixels in self.excluded_pixels.items() if pixels[window].any()]
            obstacle = f"pixels that are {reasons[0]}" if reasons else "the image border"
        return f"is too near {obstacle} for a scale of {self.scale:g}"
