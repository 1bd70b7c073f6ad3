"""Random albedo maps for a view: per part, in patches, in strokes and in speckles."""

from functools import cache

import numpy as np
from numpy.random import Generator

from renderer.layers import ViewLayers
from shadeflow.core.seeds import sample_log_uniform
from shadeflow.core.typing import Array


def sample_albedo(view: ViewLayers, rng: Generator) -> Array:
    """Return an albedo (3, S, S) in [0, 1], which is uniform with probability 0.42."""
    albedo = _sample_color(rng, 0.5)[:, None, None] * np.ones_like(view.coverage)
    if rng.random() < 0.42:
        return albedo
    by_part = rng.random() < 0.4
    if by_part:
        contrast = rng.uniform(0.5, 3.2)
        palette = np.stack([_sample_color(rng, contrast) for _ in range(rng.integers(2, 6))], 1)
        albedo = palette[:, rng.integers(palette.shape[1], size=256)][:, view.part.astype(int)]
    for _ in range(rng.integers(not by_part, 4)):
        opacity = _sample_pattern(view, rng)
        is_multiplicative = rng.random() < 0.5
        color = _sample_color(rng, 1.3 if is_multiplicative else 2.5)[:, None, None]
        albedo = albedo + opacity * ((albedo * color if is_multiplicative else color) - albedo)
    variation = (
        0.15 * rng.random() ** 3 * sample_smooth_noise(rng, len(view.coverage), rng.integers(3, 60))
    )
    return np.minimum(albedo * np.exp(variation), 1)


def sample_smooth_noise(rng: Generator, size: int, cells: int | np.integer) -> Array:
    """Return smooth noise (size, size) of unit variance, with about `cells` features per row."""
    basis = _build_noise_basis(size, int(cells))
    return basis @ rng.standard_normal((basis.shape[1],) * 2, np.float32) @ basis.T


def _sample_pattern(view: ViewLayers, rng: Generator) -> Array:
    """Return the opacity (S, S) of one layer of paint, with sharp or soft edges."""
    size, style = len(view.coverage), rng.integers(4)
    cells = round(sample_log_uniform(rng, *((3, 12), (5, 20), (5, 24), (14, 45))[style]))
    # Shifting the pattern with depth foreshortens it on slanted surfaces.
    rows, columns = np.indices((size, size), np.float32, sparse=True)
    depth = np.where(view.coverage > 0, view.front, 0)
    shifted = (x + rng.uniform(-0.7, 0.7) * depth for x in (rows, columns))
    coordinates = [np.abs(size - 1 - np.abs(x)).clip(0, size - 1) for x in shifted]
    field = _interpolate_bilinear(sample_smooth_noise(rng, size, cells), *coordinates)
    if style == 0:
        signed_distance = field - rng.uniform(-0.3, 1.2)
    elif style == 1:
        signed_distance = field - rng.uniform(0.8, 1.8)
    elif style == 2:
        signed_distance = sample_log_uniform(rng, 0.06, 0.4) - np.abs(field)
    else:
        signed_distance = field - rng.uniform(0.5, 2.2)
    edge = cells / size * (1.2 if rng.random() < 0.6 else rng.uniform(2, 9))
    opacity = np.clip(0.5 + signed_distance / edge, 0, 1)
    if style >= 2:
        region = sample_smooth_noise(rng, size, rng.integers(3, 14)) + rng.uniform(-1, 0.7)
        opacity *= np.clip(2 * region, 0, 1)
    if rng.random() < 0.3:
        opacity *= (rng.random(256) < 0.5)[view.part.astype(int)]
    return opacity


def _interpolate_bilinear(field: Array, rows: Array, columns: Array) -> Array:
    """Interpolate bilinearly; five times as fast as SciPy's general routine at this size."""
    size = len(field)
    i, j = np.minimum(np.floor(rows), size - 2), np.minimum(np.floor(columns), size - 2)
    corner = (i * size + j).astype(int)
    a, b, c, d = (field.take(corner + offset) for offset in (0, 1, size, size + 1))
    upper, lower = a + (columns - j) * (b - a), c + (columns - j) * (d - c)
    return upper + (rows - i) * (lower - upper)


def _sample_color(rng: Generator, max_attenuation: float) -> Array:
    """Return a color (3,) whose largest channel is between exp(−max_attenuation) and 1."""
    hue = np.exp(rng.normal(0, 1.2 * rng.random(), 3))
    return (hue / hue.max() * np.exp(-max_attenuation * rng.random())).astype(np.float32)


@cache
def _build_noise_basis(size: int, cells: int) -> Array:
    distance = np.linspace(0, cells, size)[:, None] - np.arange(-1, cells + 2)
    basis = np.exp(-np.minimum(distance**2, 30))
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)
