"""The light model: one point source per image, and ambient light common to all images.

A source in direction d, at distance R from the image center, lights the point X with
(d − X/R) / |d − X/R|³ times its strength. Ambient light adds s₀ + s·n to the shading. Directional
sources have 1/R = 0. Lengths are in image widths, with x right and y up.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from shadeflow.core.directions import VIEW_DIRECTION, compute_unit_normal, normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.core.text import parse_number
from shadeflow.core.typing import Array
from shadeflow.jit import kernel

_MIN_SQUARED_DISTANCE = np.float32(0.01)
# A closer source would be within the scene.
_MIN_LAMP_DISTANCE = 0.3


class LightModel(NamedTuple):
    """The lights of K images, in the parameterization that `calibration` optimizes."""

    lights: Array  # (K, 3), as seen from `origin`
    strengths: Array  # (K, 1): the logarithm of a factor on each strength
    distances: Array  # (K, 1): the logarithm of a factor on each distance
    inverse_distance: Array  # (1,): 1/R
    ambient: Array = np.zeros(4)  # s₀ and s
    slant: Array = np.zeros(1)  # the logarithm of a factor on all slants
    height_offset: Array = np.zeros(1)  # of the entire surface
    gloss: Array = np.zeros(3)  # the height of each specular lobe, relative to the median albedo
    origin: Array = np.zeros(3)  # where the lights were measured, such as at a mirror ball

    @classmethod
    def from_lights(cls, lights: Array, distance: float = np.inf) -> Self:
        """Return sources with the vectors `lights` (K, 3), without ambient light."""
        zeros = np.zeros((len(lights), 1))
        return cls(lights, zeros, zeros, np.array([1 / distance]))

    @property
    def distance(self) -> float:
        """The mean distance of the sources."""
        inverse = self.inverse_distance[0]
        return float(np.exp(self.distances).mean() / inverse) if inverse else np.inf

    @property
    def is_directional(self) -> bool:
        """Whether the sources are at infinity and there is no ambient light."""
        return not (self.inverse_distance.any() or self.ambient.any())

    def normalize_strength(self) -> Self:
        """Return the model with `lights` scaled to a mean length of 1."""
        return self._replace(lights=self.lights / np.linalg.norm(self.lights, axis=1).mean())

    def compute_central_lights(self) -> Array:
        """Return the lights (K, 3) as seen from the image center."""
        x, y, z = self.lights.T
        slants = np.arctan2(np.hypot(x, y), z) * np.exp(self.slant)
        rays = compute_unit_normal(slants, np.arctan2(y, x))
        # Each source lies where its ray from the origin intersects the sphere of its distance.
        origin = self.inverse_distance / np.exp(self.distances) * self.origin
        projections = np.vecdot(origin, rays)
        discriminants = np.maximum(1 - np.vecdot(origin, origin) + projections**2, 0.01)
        sources = origin + (np.sqrt(discriminants) - projections)[:, None] * rays
        strengths = np.linalg.norm(self.lights, axis=1, keepdims=True) * np.exp(self.strengths)
        return strengths * normalize_vectors(sources)

    def illuminate(self, points: Array) -> IncidentLight:
        """Return the light incident on `points` (3, N), raised by `height_offset`."""
        vectors = np.empty((len(self.lights), *points.shape), np.float32)
        points = points + self.height_offset * VIEW_DIRECTION[:, None]
        inverse_distances = self.inverse_distance / np.exp(self.distances[:, 0])
        inputs = self.compute_central_lights(), inverse_distances, points
        _fill_light_vectors(*(np.ascontiguousarray(a, np.float32) for a in inputs), vectors)
        return IncidentLight(vectors, self.ambient.astype(np.float32))


class IncidentLight(NamedTuple):
    """The light vector (K, 3, N) of each source at N points, and the ambient light (4,)."""

    vectors: Array
    ambient: Array

    def compute_strengths(self) -> Array:
        """Return |ℓ| (K, N)."""
        return np.sqrt(np.einsum("kin,kin->kn", self.vectors, self.vectors) + np.float32(1e-12))

    def project(self, normals: Array) -> Array:
        """Return ℓ·n (K, N) for `normals` (3, N)."""
        return np.einsum("kin,in->kn", self.vectors, normals.astype(np.float32, copy=False))

    def shade_ambient(self, normals: Array) -> Array:
        """Return s₀ + s·n (N,)."""
        return self.ambient[0] + self.ambient[1:] @ normals

    def shade(self, normals: Array) -> Array:
        """Return the intensities (K, N) of a Lambertian surface of albedo 1."""
        return np.maximum(self.project(normals), 0) + self.shade_ambient(normals)


class LightMetadata(NamedTuple):
    """What the user or the files specify about the lights."""

    lights: Array | None = None  # (K, 3)
    has_strengths: bool = True  # whether the lengths of `lights` are strengths
    positions: Array | None = None  # (K, 3): the input, if it may hold the sources' positions
    are_positions: bool = False  # whether the file declares that it does
    lamp_distance: float | None = None  # None to fit it
    origin: Array | None = None  # (K, 3): where `lights` were measured, if not at the center
    azimuth_hints: Array | None = None  # (K, 2): the direction in each image's file name
    # A map (2, 2) that the lights' x and y may need, and the message to record if they do.
    alternative_frame: tuple[Array, str] | None = None

    def select(self, indices: Array) -> LightMetadata:
        """Return the metadata of the images at `indices`."""
        fields: list[Any] = [x[indices] if isinstance(x, np.ndarray) else x for x in self]
        return LightMetadata(*fields)


def parse_lamp_distance(value: object) -> float | None:
    """Return a distance in image widths, infinity for "far", or None for "auto"."""
    if (text := str(value).strip().lower()) == "auto":
        return None
    distance = np.inf if text == "far" else parse_number(text.replace(",", "."))
    if not distance >= _MIN_LAMP_DISTANCE:
        raise InputError(
            f"`lamp_distance` must be 'auto', 'far' or a number ≥ {_MIN_LAMP_DISTANCE} (image"
            f" widths); got {value}"
        )
    return distance


def validate_lights(lights: Array, image_count: int, source: object) -> Array:
    """Return `lights` if they are one nonzero vector per image, in several directions."""
    if lights.shape != (image_count, 3):
        raise InputError(
            f"{source} has {lights.size // 3} lights for {image_count} images. Provide one per"
            " image, in the same order."
        )
    if not (is_nonzero := lights.any(axis=1)).all():
        raise InputError(
            f"{source} has the light 0, 0, 0 for image {is_nonzero.argmin() + 1}. Provide its"
            " direction, or remove that image."
        )
    if np.linalg.norm(np.ptp(normalize_vectors(lights), axis=0)) < np.radians(1):
        raise InputError(f"{source} has the same direction for every image. They must differ.")
    return lights


def has_unequal_lengths(vectors: Array) -> bool:
    """Return whether `vectors` (K, 3) specify more than directions."""
    lengths = np.linalg.norm(vectors, axis=1)
    return bool(np.ptp(lengths) > 0.02 * lengths.mean())


def compute_points(rows: Any, columns: Any, heights: Any, shape: tuple[int, ...]) -> Array:
    """Return the points (3, ...) at pixels of an image of `shape`. `heights` are in widths."""
    x, y = (columns - (shape[1] - 1) / 2) / shape[1], ((shape[0] - 1) / 2 - rows) / shape[1]
    return np.array(np.broadcast_arrays(x, y, heights), np.float32)


@kernel(fastmath=True)
def _fill_light_vectors(lights: Array, inverse_distances: Array, points: Array, out: Array) -> None:
    for k in range(len(lights)):
        strength = np.sqrt(lights[k, 0] ** 2 + lights[k, 1] ** 2 + lights[k, 2] ** 2)
        dx, dy, dz = lights[k, 0] / strength, lights[k, 1] / strength, lights[k, 2] / strength
        scale = inverse_distances[k]
        for i in range(points.shape[1]):
            x = dx - scale * points[0, i]
            y = dy - scale * points[1, i]
            z = dz - scale * points[2, i]
            squared_distance = max(x * x + y * y + z * z, _MIN_SQUARED_DISTANCE)
            gain = strength / (squared_distance * np.sqrt(squared_distance))
            out[k, 0, i], out[k, 1, i], out[k, 2, i] = gain * x, gain * y, gain * z
