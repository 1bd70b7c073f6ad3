"""Rendered captures with the artifacts of real ones, independent of the solver's code."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

import shadeflow as sf
from shadeflow.core.typing import Array
from shadeflow.io.encodings import linear_to_srgb

_VIEW_DIRECTION = np.array([0.0, 0.0, 1.0])


class Surface(NamedTuple):
    """A textured surface. `heights` are in pixels, above the plane of the lights' center."""

    normals: Array
    heights: Array
    mask: Array
    albedo: Array

    def compute_error(self, normals: Array) -> float:
        return float(np.nanmean(sf.angular_error(normals, self.normals)[self.mask]))


def _make_noise(rng: np.random.Generator, shape: tuple[int, ...], size: float) -> Array:
    field = ndimage.gaussian_filter(rng.normal(size=shape), size, mode="wrap")
    return field / field.std()


def _make_albedo(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return 0.55 + 0.1 * np.tanh(3 * _make_noise(rng, shape, 3))


@cache
def make_relief(seed: int, shape: tuple[int, int] = (64, 80)) -> Surface:
    rng = np.random.default_rng([seed, 0])
    heights = np.tanh(_make_noise(rng, shape, size := rng.uniform(2, 4)))
    heights *= size * rng.uniform(0.25, 0.5)
    row_gradient, column_gradient = np.gradient(heights)
    normals = np.dstack([-column_gradient, row_gradient, np.ones(shape)])
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    return Surface(normals, heights, np.ones(shape, bool), _make_albedo(rng, shape))


@cache
def make_pebble(seed: int, size: int = 72) -> Surface:
    """Return a smooth object that is about half as deep as it is wide."""
    rng = np.random.default_rng([seed, 1])
    y, x = np.mgrid[1 : -1 : size * 1j, -1 : 1 : size * 1j]
    a, b, c, d = rng.uniform(-0.12, 0.12, 4)
    squared_height = (
        0.7 - x**2 * (1.1 + a) - y**2 * (1.1 + b) + c * np.sin(4 * x + 3 * y) + d * x * y
    )
    squared_height += 0.02 * _make_noise(rng, x.shape, size / 10)
    mask, root = squared_height > 0.01, np.sqrt(np.maximum(squared_height, 0))
    row_gradient, column_gradient = np.gradient(squared_height * size / 4)
    normals = np.dstack([-column_gradient, row_gradient, root + 1e-9])
    normals *= mask[..., None] / np.linalg.norm(normals, axis=-1, keepdims=True)
    return Surface(normals, root * size / 2, mask, _make_albedo(rng, x.shape) * mask)


def make_dome(seed: int, count: int = 12, slants: Sequence[float] = (25, 55)) -> Array:
    """Return directions (K, 3) around the camera, within the range `slants` in degrees."""
    rng = np.random.default_rng([seed, 2])
    slant = np.radians(rng.permutation(np.linspace(slants[0], slants[1], count)))
    tilt = 2 * np.pi * (np.arange(count) / count + rng.random())
    return np.c_[np.sin(slant) * np.cos(tilt), np.sin(slant) * np.sin(tilt), np.cos(slant)]


def render_capture(
    surface: Surface,
    lights: Array,
    distance: Array | float = 1e6,
    ambient: float = 0,
    gloss: float = 0,
    noise: float = 0.003,
    ball: tuple[float, float, float] | None = None,
) -> Array:
    """Return linear images (K, H, W), with cast shadows. Lengths of `lights` are strengths.

    `distance` is in image widths. `ball` is the column, row and radius of a black mirror ball.
    """
    rng, width = np.random.default_rng(3), surface.mask.shape[1]
    rows, columns = np.mgrid[: len(surface.mask), :width]
    points = _compute_points(rows, columns, surface.heights, surface.mask.shape)
    images = []
    for light, radius_px in zip(
        lights, np.broadcast_to(distance, len(lights)) * width, strict=True
    ):
        strength = np.linalg.norm(light)
        source = light / strength * radius_px
        lengths = np.linalg.norm(source - points, axis=-1)
        rays = (source - points) / lengths[..., None]
        halfway = (rays + _VIEW_DIRECTION) / np.linalg.norm(
            rays + _VIEW_DIRECTION, axis=-1, keepdims=True
        )
        diffuse = np.maximum(np.vecdot(rays, surface.normals), 0)
        specular = gloss * np.maximum(np.vecdot(halfway, surface.normals), 0) ** 60
        image = (surface.albedo * diffuse + specular) * strength * (radius_px / lengths) ** 2
        image = image * _compute_visibility(surface, rays) + render_ambient(surface, ambient)
        if ball is not None:
            image = _add_ball(image, render_ambient(surface, ambient), points, source, *ball)
        images.append(image + rng.normal(0, noise, image.shape))
    return np.maximum(images, 0)


def render_ambient(surface: Surface, fraction: float) -> Array:
    """Return the image (H, W) with the source off: uniform light plus that of a window."""
    return (
        fraction * surface.albedo * (0.65 + 0.5 * np.maximum(surface.normals @ [-0.5, 0.5, 0.7], 0))
    )


def save_capture(
    directory: Path, images: Array, lights: Array | None = None, **options: Any
) -> None:
    """Write `shot_1.jpg` etc. in sRGB, and `dome.lp` if there are lights."""
    directory.mkdir(parents=True, exist_ok=True)
    for number, image in enumerate(images, 1):
        encode_srgb(image).save(directory / f"shot_{number}.jpg", quality=97, **options)
    if lights is not None:
        rows = [f"shot_{k}.jpg {x:f} {y:f} {z:f}" for k, (x, y, z) in enumerate(lights, 1)]
        (directory / "dome.lp").write_text("\n".join([str(len(rows)), *rows]))


def encode_srgb(image: Array) -> Image.Image:
    return Image.fromarray(np.rint(255 * linear_to_srgb(image.clip(0, 1))).astype(np.uint8))


def _compute_points(rows: Array, columns: Array, heights: Array, shape: tuple[int, ...]) -> Array:
    return np.dstack([columns - (shape[1] - 1) / 2, (shape[0] - 1) / 2 - rows, heights])


def _compute_visibility(surface: Surface, rays: Array) -> Array:
    rows, columns = np.indices(surface.mask.shape)
    is_visible = np.ones(surface.mask.shape, bool)
    for length in (2, 4, 7, 11, 16, 24):
        x, y, z = np.moveaxis(length * rays, -1, 0)
        ground = ndimage.map_coordinates(
            surface.heights, [rows - y, columns + x], order=1, cval=-1e9
        )
        is_visible &= ground < surface.heights + z + 0.3
    return is_visible


def _add_ball(
    image: Array,
    ambient_image: Array,
    points: Array,
    source: Array,
    column: float,
    row: float,
    radius: float,
) -> Array:
    center = _compute_points(np.array(row), np.array(column), np.array(radius), image.shape)[0, 0]
    ray = (source - center) / np.linalg.norm(source - center)
    shadowed = np.linalg.norm(np.cross(points - center, ray), axis=-1) < radius
    rows, columns = (np.indices([4 * size for size in image.shape]) - 1.5) / 4
    x, y = (columns - column) / radius, (row - rows) / radius
    normals = np.dstack([x, y, np.sqrt(np.maximum(1 - x**2 - y**2, 0))])
    rays = source - center - radius * normals
    mirrored = 2 * normals[..., 2:] * normals - _VIEW_DIRECTION
    cosines = np.vecdot(mirrored, rays) / np.linalg.norm(rays, axis=-1)
    coverage, ball_image = (
        array.reshape(len(image), 4, -1, 4).mean(axis=(1, 3))
        for array in (x**2 + y**2 < 1, (x**2 + y**2 < 1) * (0.015 + 3 * np.exp(60 * (cosines - 1))))
    )
    return np.minimum(np.where(shadowed, ambient_image, image) * (1 - coverage) + ball_image, 1)
