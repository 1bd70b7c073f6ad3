"""Seeded images of reliefs, terrain and asteroids, with their true shapes.

The shading is written out here, so that it is independent of the library's renderer.
"""

from collections.abc import Callable
from io import BytesIO
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from shadeflow.core.directions import compute_unit_normal, normalize_vectors
from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.io.encodings import linear_to_srgb

# Constants are tuned on the first range only, and figures are reported on the second.
CALIBRATION_SEEDS = range(1000)
REPORT_SEEDS = range(1000, 2000)

SIZES_PX = (128, 160, 192, 256)
BACKGROUND_COLORS = (
    (0.0, 0.0, 0.0),
    (0.02, 0.02, 0.02),
    (0.05, 0.08, 0.2),
    (0.04, 0.15, 0.06),
    (0.8, 0.8, 0.78),
    (0.95, 0.95, 0.95),
)
OBJECT_COLORS = ((0.75, 0.55, 0.3), (0.45, 0.45, 0.47), (0.6, 0.25, 0.15), (0.55, 0.45, 0.35))


class Relief(NamedTuple):
    """An 8-bit sRGB `image` (H, W) or (H, W, 3), and its ground truth.

    `normals` (H, W, 3) and `depth` (H, W), in pixels toward the viewer, are zero outside
    `mask` (H, W). `light` is a unit vector, with x right, y up and z toward the viewer.
    """

    image: Array
    normals: Array
    mask: Array
    light: Array
    depth: Array


def make_relief(kind: str, seed: int) -> Relief:
    """Return the image of `kind`, a key of `GENERATORS`, for `seed`."""
    return GENERATORS[kind](create_rng(seed, "reliefs", kind))


def make_coin(rng: np.random.Generator) -> Relief:
    """Return a flat disc with a low figure, and often a raised rim and lettering."""
    y, x = _sample_grid(rng)
    size = min(x.shape)
    radius = size * rng.uniform(0.3, 0.45)
    center_y, center_x = rng.uniform(-0.03, 0.03, 2) * size
    distance = np.hypot(x - center_x, y - center_y) / radius
    figure = np.maximum(_sample_field(rng, x.shape, radius * rng.uniform(0.06, 0.12)), 0)
    figure = ndimage.gaussian_filter(figure * np.clip((0.7 - distance) / 0.2, 0, 1), size / 100)
    depth = _scale_slope(figure, rng.uniform(0.1, 0.22), distance < 0.7)
    if rng.random() < 0.5:
        depth += radius * rng.uniform(0.005, 0.015) * np.exp(-(((distance - 0.93) / 0.04) ** 2))
    if rng.random() < 0.5:
        position = (x.shape[1] / 2 + center_x, len(x) / 2 - center_y + 0.62 * radius)
        letters = _draw_text(x.shape, str(rng.integers(1700, 2030)), position, radius / 4, "mm")
        depth += ndimage.gaussian_filter(letters, size / 160) * radius * rng.uniform(0.01, 0.02)
    return _photograph_plate(rng, depth, radius * (1 - distance))


def make_slab(rng: np.random.Generator) -> Relief:
    """Return a rotated rectangular plate, either blank or with a low relief."""
    y, x = _sample_grid(rng)
    half_size = np.array(x.shape) * rng.uniform(0.24, 0.36, 2)
    distance = _measure_rectangle_distance(y, x, half_size, rng.normal(0, 0.12))
    field = _sample_field(rng, x.shape, min(x.shape) * rng.uniform(0.02, 0.05))
    slope = 0 if rng.random() < 0.3 else rng.uniform(0.05, 0.2)
    return _photograph_plate(rng, _scale_slope(field, slope, distance > 0), distance)


def make_letterbox(rng: np.random.Generator) -> Relief:
    """Return an undulating surface with black bars on one, two or four sides."""
    depth = _sample_undulation(rng)
    layouts = ((1, 1, 0, 0), (0, 0, 1, 1), (1, 1, 1, 1), rng.permutation([1, 0, 0, 0]))
    sizes = np.repeat(depth.shape, 2)
    widths = sizes * rng.uniform(0.05, 0.18) * layouts[rng.choice(4, p=[0.4, 0.3, 0.15, 0.15])]
    top, bottom, left, right = widths.astype(int)
    mask = np.zeros(depth.shape, bool)
    mask[top : len(mask) - bottom, left : mask.shape[1] - right] = True
    return _photograph_surface(
        rng, depth, mask, _sample_light(rng, 35, 65), float(rng.choice([0, 0, 16]))
    )


def make_text_strip(rng: np.random.Generator) -> Relief:
    """Return a micrograph with a dark or light strip of text and a scale bar, below or above."""
    depth = _sample_undulation(rng)
    height, width = depth.shape
    strip_height = round(height * rng.uniform(0.08, 0.15))
    start = 0 if rng.random() < 0.2 else height - strip_height
    mask = np.ones(depth.shape, bool)
    mask[start : start + strip_height] = False
    middle = start + strip_height // 2
    text = f"{rng.integers(2, 30)} kV x{rng.integers(1, 90)}00"
    text += str(rng.choice(["", " SE", " WD 9.8"]))
    ink = _draw_text(depth.shape, text, (3, middle), 0.7 * strip_height, "lm")
    ink[middle - 1 : middle + 2, round(width * rng.uniform(0.72, 0.85)) : width - 5] = 1
    paper_level, ink_level = ((0, 255), (0, 255), (255, 0), (40, 230))[rng.integers(4)]
    strip = paper_level + ink * (ink_level - paper_level)
    return _photograph_surface(rng, depth, mask, _sample_light(rng, 35, 65), strip)


def make_terrain(rng: np.random.Generator) -> Relief:
    """Return cratered terrain that fills the frame, lit from any azimuth."""
    depth = _sample_craters(rng)
    light = _sample_light(rng, 25, 55, max_azimuth_deg=180)
    return _photograph_surface(rng, depth, np.ones(depth.shape, bool), light, 0)


def make_collar(rng: np.random.Generator) -> Relief:
    """Return a rotated tile of cratered terrain in a black or white no-data collar."""
    depth = _sample_craters(rng)
    y, x = _build_grid(*depth.shape)
    angle = rng.choice([-1, 1]) * rng.uniform(0.08, 0.6)
    # Above a scale of 1 the frame crops the tile, and the collar is four separate corners.
    scale = rng.uniform(0.9, 1.15) / (abs(np.cos(angle)) + abs(np.sin(angle)))
    mask = _measure_rectangle_distance(y, x, scale * np.array(depth.shape) / 2, angle) > 0
    light = _sample_light(rng, 25, 55, max_azimuth_deg=180)
    return _photograph_surface(rng, depth, mask, light, float(rng.choice([0, 0, 0, 255])))


def make_asteroid(rng: np.random.Generator) -> Relief:
    """Return a lumpy body on black with Lommel–Seeliger reflectance, μ₀ / (μ₀ + μ)."""
    y, x = _sample_grid(rng)
    size = min(x.shape)
    radius, azimuth = size * rng.uniform(0.27, 0.36), np.arctan2(y, x)
    distance = np.hypot(x, y) / radius
    lobes = sum(
        rng.uniform(0, 0.3 / order) * np.cos(order * azimuth + rng.uniform(0, 2 * np.pi))
        for order in (2, 3, 4)
    )
    # The square of the depth is smooth across the contour, so its gradient gives exact normals.
    squared_depth = 1 - (distance / (1 + lobes * np.minimum(distance, 1))) ** 2
    bumps = _sample_field(rng, x.shape, radius * rng.uniform(0.12, 0.25))
    squared_depth *= (radius * rng.uniform(0.8, 1.1)) ** 2 * np.exp(rng.uniform(0, 0.08) * bumps)
    mask, depth = squared_depth > 0, np.sqrt(np.maximum(squared_depth, 0))
    row_slope, column_slope = np.gradient(squared_depth)
    normals = normalize_vectors(np.dstack([-column_slope, row_slope, 2 * depth + 1e-9]))
    light = _sample_light(rng, 45, 75)
    incidence = np.maximum(normals @ light, 0)
    values = mask * rng.uniform(0.5, 0.95) * incidence / (incidence + normals[..., 2])
    image = _compress_image(rng, _expose_image(rng, values))
    return Relief(image, normals * mask[..., None], mask, light, depth)


GENERATORS: dict[str, Callable[[np.random.Generator], Relief]] = {
    "coin": make_coin,
    "slab": make_slab,
    "letterbox": make_letterbox,
    "text_strip": make_text_strip,
    "terrain": make_terrain,
    "collar": make_collar,
    "asteroid": make_asteroid,
}


def _build_grid(height: int, width: int) -> tuple[Array, Array]:
    """Return y (up) and x (right) in pixels from the center of an image."""
    rows, columns = np.indices((height, width))
    return (height - 1) / 2 - rows, columns - (width - 1) / 2


def _sample_grid(rng: np.random.Generator) -> tuple[Array, Array]:
    """Return y and x for a random image size, which is square or 4:3."""
    width = int(rng.choice(SIZES_PX))
    return _build_grid(width * 3 // 4 if width > 128 and rng.random() < 0.5 else width, width)


def _sample_light(
    rng: np.random.Generator,
    min_elevation_deg: float,
    max_elevation_deg: float,
    max_azimuth_deg: float = 65,
) -> Array:
    """Return a unit light whose azimuth is within `max_azimuth_deg` of the image's top."""
    slant = 90 - rng.uniform(min_elevation_deg, max_elevation_deg)
    return compute_unit_normal(*np.radians([slant, 90 + rng.uniform(-1, 1) * max_azimuth_deg]))


def _sample_field(rng: np.random.Generator, shape: tuple[int, ...], sigma_px: float) -> Array:
    """Return a Gaussian random field with zero mean and unit variance."""
    padding = round(2 * sigma_px) + 1
    noise = rng.normal(size=np.add(shape, 2 * padding))
    field = ndimage.gaussian_filter(noise, sigma_px)[padding:-padding, padding:-padding]
    return (field - field.mean()) / field.std()


def _scale_slope(depth: Array, slope: float, mask: Array | None = None) -> Array:
    """Scale `depth` so that its mean gradient magnitude in `mask` is `slope`."""
    magnitude = np.hypot(*np.gradient(depth))
    return depth * slope / max(np.mean(magnitude if mask is None else magnitude[mask]), 1e-9)


def _sample_undulation(rng: np.random.Generator) -> Array:
    """Return the depth of a smooth surface with two scales of undulation."""
    shape = _sample_grid(rng)[0].shape
    sigma = min(shape) * rng.uniform(0.04, 0.09)
    field = _sample_field(rng, shape, sigma)
    field += rng.uniform(0, 0.15) * _sample_field(rng, shape, sigma / 3)
    return _scale_slope(field, rng.uniform(0.12, 0.28))


def _sample_craters(rng: np.random.Generator) -> Array:
    """Return the depth of rolling ground with parabolic craters that have raised rims."""
    y, x = _sample_grid(rng)
    size = min(x.shape)
    depth = _scale_slope(_sample_field(rng, x.shape, size / 8), rng.uniform(0.03, 0.1))
    for _ in range(rng.integers(14, 36)):
        radius = size * 0.025 * 6 ** rng.random()
        center_y, center_x = rng.uniform(-0.5, 0.5, 2) * x.shape
        distance = np.hypot(x - center_x, y - center_y) / radius
        rim = 0.2 * np.exp(-(((distance - 1) / 0.3) ** 2))
        depth += radius * rng.uniform(0.18, 0.38) * (np.minimum(distance**2 - 1, 0) + rim)
    return ndimage.gaussian_filter(depth, 0.8)


def _measure_rectangle_distance(y: Array, x: Array, half_size: Array, angle: float) -> Array:
    """Return the distance in pixels to a rotated rectangle's boundary, positive within it."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.minimum(half_size[0] - abs(cos * y - sin * x), half_size[1] - abs(cos * x + sin * y))


def _draw_text(
    shape: tuple[int, ...], text: str, position: tuple[float, float], size_px: float, anchor: str
) -> Array:
    """Return the coverage in [0, 1] of `text` at `position` (column, row)."""
    canvas = Image.new("L", (shape[1], shape[0]))
    ImageDraw.Draw(canvas).text(position, text, 255, ImageFont.load_default(size_px), anchor)
    return np.asarray(canvas) / 255


def _shade_depth(rng: np.random.Generator, depth: Array, light: Array) -> tuple[Array, Array]:
    """Return the normals of `depth`, and their Lambertian shading with a random ambient term."""
    row_slope, column_slope = np.gradient(depth)
    normals = normalize_vectors(np.dstack([-column_slope, row_slope, np.ones_like(depth)]))
    ambient = rng.choice([0, rng.uniform(0, 0.15)])
    return normals, ambient + (1 - ambient) * np.maximum(normals @ light, 0)


def _photograph_plate(rng: np.random.Generator, depth: Array, distance: Array) -> Relief:
    """Render a plate with a narrow bevel on a background; `distance` is to its edge, in pixels."""
    depth = depth + rng.uniform(0, 2) * np.clip(distance / 1.5, 0, 1)
    light = _sample_light(rng, 35, 65)
    normals, shading = _shade_depth(rng, depth, light)
    y, x = _build_grid(*depth.shape)
    falloff = 1 + (rng.uniform(-0.15, 0.15) * x + rng.uniform(-0.15, 0.15) * y) / max(x.shape)
    background = falloff[..., None] * rng.choice(BACKGROUND_COLORS)
    coverage = np.clip(distance + 0.5, 0, 1)[..., None]
    values = coverage * shading[..., None] * rng.choice(OBJECT_COLORS) + (1 - coverage) * background
    image, mask = _compress_image(rng, _expose_image(rng, values)), distance > 0
    return Relief(image, normals * mask[..., None], mask, light, depth * mask)


def _photograph_surface(
    rng: np.random.Generator, depth: Array, mask: Array, light: Array, overlay: Array | float
) -> Relief:
    """Render a gray surface, and replace its samples outside `mask` by the 8-bit `overlay`."""
    normals, shading = _shade_depth(rng, depth, light)
    samples = np.where(mask, _expose_image(rng, rng.uniform(0.45, 0.9) * shading), overlay)
    image = _compress_image(rng, samples.astype(np.uint8))
    return Relief(image, normals * mask[..., None], mask, light, depth * mask)


def _expose_image(rng: np.random.Generator, values: Array) -> Array:
    """Return the 8-bit sRGB samples of linear `values`, with up to 2 levels of noise."""
    noise = rng.normal(0, rng.choice([0, rng.uniform(0.3, 2)]), values.shape)
    samples = 255 * linear_to_srgb(np.clip(values, 0, 1)) + noise
    return np.rint(np.clip(samples, 0, 255)).astype(np.uint8)


def _compress_image(rng: np.random.Generator, samples: Array) -> Array:
    """Return `samples`, in one case of three after a round trip through JPEG."""
    if rng.random() > 1 / 3:
        return samples
    stream = BytesIO()
    Image.fromarray(samples).save(stream, "JPEG", quality=int(rng.integers(75, 96)))
    return np.asarray(Image.open(stream))
