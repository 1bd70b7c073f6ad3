"""Generated images with known silhouettes: shapes × margins × backdrops."""

from collections.abc import Callable
from functools import cache

import numpy as np

from benchmarks.support.scenes import make_blob_case, make_box_case
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.masks import compute_padded_box
from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.io.encodings import linear_to_srgb
from shadeflow.rendering.shading import shade_matte

SHAPES = ("ball", "cushion", "box", "pebble 1", "pebble 2", "pebble 3")
ALBEDO_PATTERNS = ("plain", "spotted")

# The fraction of the image's width and height that is background.
MARGINS = (0, 0.05, 0.2, 0.5)

# Linear values as a function of the normalized row y and column x.
BACKGROUNDS: dict[str, Callable[[Array, Array], Array]] = {
    "black": lambda y, x: 0 * y,
    "white": lambda y, x: 0.95 - 0.1 * y,
    "blue gradient": lambda y, x: (0.2 + 0.8 * y) * [0.2, 0.35, 0.6],
    "vignette": lambda y, x: np.exp(-2 * ((x - 0.4) ** 2 + (y - 0.45) ** 2)) * [0.9, 0.8, 0.6],
    "wall and table": lambda y, x: np.where(y > 0.7, [0.35, 0.2, 0.1], [0.4, 0.5, 0.7]),
}


@cache
def render_object(
    shape: str, albedo_pattern: str, seed: int = 0, size: int = 96
) -> tuple[Array, Array]:
    """Return an object's linear RGB (H, W, 3) and its mask (H, W), cropped with no margin."""
    rng = create_rng(seed, "outlines", shape, albedo_pattern)
    y, x = np.mgrid[1 : -1 : size * 1j, -1 : 1 : size * 1j]
    if shape in ("ball", "cushion"):
        power = 2 if shape == "ball" else 6
        height = np.sqrt(np.maximum(1 - x**power - y**power, 0))
        normals = normalize_vectors(
            np.dstack([x ** (power - 1), y ** (power - 1), 2 * height / power + 1e-9])
        )
        mask = height > 0
    else:
        case = (make_box_case if shape == "box" else make_blob_case)(rng, size)
        normals, mask = case.normals, case.mask
    shading = shade_matte(normals, normalize_vectors([*rng.uniform(-0.6, 0.6, 2), 0.8]), "point")
    spot = np.hypot(x - 0.1, y + 0.05) < (0.3 if albedo_pattern == "spotted" else 0)
    color = (mask * shading)[..., None] * np.where(spot[..., None], [0.5, 0.1, 0.05], 0.7)
    return color[compute_padded_box(mask)], mask[compute_padded_box(mask)]


def add_background(
    values: Array, mask: Array, margin: float, background: str
) -> tuple[Array, Array]:
    """Return an object's image (H, W, 3) and its mask, with a margin of background around them."""
    widths = [(round(size * margin / (1 - margin) / 2),) * 2 for size in mask.shape]
    values, mask = np.pad(values, [*widths, (0, 0)]), np.pad(mask, widths)
    y, x = np.mgrid[0 : 1 : len(mask) * 1j, 0 : 1 : mask.shape[1] * 1j][..., None]
    return np.where(mask[..., None], values, BACKGROUNDS[background](y, x)), mask


def encode_srgb(values: Array, alpha: Array | None = None) -> Array:
    """Return 8-bit sRGB samples, followed by `alpha` (H, W) in [0, 1] if specified."""
    samples = linear_to_srgb(np.clip(values, 0, 1))
    return np.rint(255 * (samples if alpha is None else np.dstack([samples, alpha]))).astype("u1")
