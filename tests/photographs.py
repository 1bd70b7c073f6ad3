"""Synthetic captures with known lights and normals, in the supported directory layouts."""

import numpy as np
from imagecodecs import png_encode
from scipy.io import savemat

from shadeflow.core.directions import normalize_vectors

ALBEDO = 0.4


def make_ellipsoid_normals(shape=(70, 90), radii=(24, 36)):
    """Return normals (H, W, 3) in closed form, off the image's center."""
    y, x = np.indices(shape)
    x, y = (x - shape[1] / 2 - 3) / radii[1], (shape[0] / 2 - 2 - y) / radii[0]
    z = np.sqrt(np.maximum(1 - x**2 - y**2, 1e-12))
    mask = x**2 + y**2 < 1
    return normalize_vectors(np.dstack([x / radii[1], y / radii[0], z / 30])) * mask[..., None]


def make_spiral_lights(count):
    slants, tilts = 0.8 * np.sqrt(np.linspace(0.01, 1, count)), 2.4 * np.arange(count)
    return np.column_stack(
        [np.sin(slants) * np.cos(tilts), np.sin(slants) * np.sin(tilts), np.cos(slants)]
    )


def write_capture(directory, layout="manifest", count=8, normals=None):
    """Write a capture in DiLiGenT's layout, or else as a manifest with NumPy normals."""
    directory.mkdir(parents=True)
    normals, lights = (
        make_ellipsoid_normals() if normals is None else normals,
        make_spiral_lights(count),
    )
    names = [f"{k + 1:03}.png" for k in range(count)]
    strengths = np.random.default_rng(0).uniform(0.5, 2, (count, 3)) ** (layout == "diligent")
    for name, light, strength in zip(names, lights, strengths, strict=True):
        image = ALBEDO * np.maximum(normals @ light, 0)[..., None] * strength
        (directory / name).write_bytes(png_encode(np.rint(65535 * image).astype(np.uint16)))
    (directory / "mask.png").write_bytes(png_encode(np.uint8(255) * normals.any(axis=-1)))
    if layout == "diligent":
        savemat(directory / "Normal_gt.mat", {"Normal_gt": normals})
        (directory / "Normal_gt.png").write_bytes(png_encode(np.uint8(127.5 + 127.5 * normals)))
        (directory / "filenames.txt").write_text("\r\n".join(names))
        np.savetxt(directory / "light_directions.txt", lights, "%.6f")
        np.savetxt(directory / "light_intensities.txt", strengths, "%.4f")
    else:
        np.save(directory / "normals.npy", normals.astype(np.float16))
        rows = (f"{name},{x},{y},{z}" for name, (x, y, z) in zip(names, lights, strict=True))
        (directory / "lights.csv").write_text("\n".join(["file,lx,ly,lz", *rows]))
    return directory
