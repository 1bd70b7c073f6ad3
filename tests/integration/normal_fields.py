"""Closed-form normal fields, and their encodings as images."""

import numpy as np
from PIL import Image


def make_grid(size):
    return np.meshgrid(np.linspace(-1, 1, size), np.linspace(1, -1, size))


def compute_normals(height, size, mask=None):
    """Return the normals of a function of x and y, by central differences."""
    (x, y), step = make_grid(size), 1e-6
    p = (height(x + step, y) - height(x - step, y)) / (2 * step)
    q = (height(x, y + step) - height(x, y - step)) / (2 * step)
    normals = np.dstack([-p, -q, np.ones_like(p)])
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    return normals if mask is None else normals * mask[..., None]


def make_pebble(seed, size=80, cutoff=1e-3):
    """Return the normals of a perturbed ellipsoid. A larger `cutoff` leaves a shallow cap."""
    rng = np.random.default_rng(seed)
    a, b, shear, amplitude, phase = rng.uniform([0.6, 0.6, -0.3, 0, 0], [0.8, 0.8, 0.3, 0.25, 6])

    def compute_z_squared(x, y):
        return (
            1 - (x / a + shear * y) ** 2 - (y / b) ** 2 + amplitude * np.sin(4 * x + 3 * y + phase)
        )

    mask = compute_z_squared(*make_grid(size)) > cutoff
    return compute_normals(lambda x, y: 0.7 * np.sqrt(np.abs(compute_z_squared(x, y))), size, mask)


def make_texture(seed, size=80):
    """Return the normals of waves that fill the frame."""
    rng = np.random.default_rng(seed)
    waves = np.column_stack([rng.normal(0, 7, (12, 2)), rng.uniform(0, 6, 12)])
    return compute_normals(
        lambda x, y: sum(np.sin(u * x + v * y + w) for u, v, w in waves) / 50, size
    )


def encode_colors(normals, background=(0, 0, 0)):
    """Return (n + 1)/2 as bytes."""
    levels = np.where(normals.any(axis=-1, keepdims=True), 127.5 * (normals + 1), background)
    return np.rint(levels).astype(np.uint8)


def save_array(path, pixels, **options):
    if path.suffix == ".npy":
        np.save(path, pixels)
    else:
        Image.fromarray(pixels).save(path, **options)
    return path
