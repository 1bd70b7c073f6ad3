"""Images with known normals, for the benchmarks of the solver."""

import csv
from typing import NamedTuple, Self

import imageio.v3 as iio
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.harness import DATA
from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.typing import Array
from shadeflow.rendering import shapes
from shadeflow.rendering.choices import Lighting
from shadeflow.rendering.shading import shade_matte
from shadeflow.rendering.view import project_mesh


class Case(NamedTuple):
    image: Array
    mask: Array
    light: Array
    lighting: Lighting
    normals: Array

    def compute_error(self, normals: Array) -> float:
        return float(compute_angle_deg(normals[self.mask], self.normals[self.mask]).mean())

    def relight(self, light: Array) -> Self:
        return self._replace(image=shade_matte(self.normals, light, self.lighting), light=light)


def make_blob_case(rng: np.random.Generator, size: int = 128) -> Case:
    view, light = (
        project_mesh(shapes.fit_to_frame(shapes.generate_blob(rng)), size),
        normalize_vectors([0.3, 0.5, 0.8]),
    )
    image = shade_matte(view.normals, light, "hemispheric")
    return Case(image, view.mask, light, "hemispheric", view.normals)


def make_box_case(rng: np.random.Generator, size: int = 160) -> Case:
    """Return a rounded box with three visible faces, rendered by sphere tracing."""
    half, radius = rng.uniform(0.3, 0.42, 3), rng.uniform(0.04, 0.12)
    angles = rng.uniform([25, 20], [65, 40]) * [rng.choice([-1, 1]), 1]
    rotation = Rotation.from_euler("yx", angles, degrees=True).as_matrix()
    y, x = np.mgrid[1 : -1 : size * 1j, -1 : 1 : size * 1j]
    points = np.dstack([x, y, np.ones_like(x)])
    for _ in range(80):
        local = points @ rotation
        outward = local - np.clip(local, -half, half)
        distance = np.linalg.norm(outward, axis=-1) - radius
        points[..., 2] -= np.minimum(distance, 1)
    mask = distance < 1e-4
    light = normalize_vectors([*rng.uniform([-0.5, 0.1], [0.5, 0.6]), 0.8])
    normals = normalize_vectors(outward @ rotation.T) * mask[..., None]
    return Case(shade_matte(normals, light, "point"), mask, light, "point", normals)


def load_case(name: str) -> Case:
    with np.load(DATA / f"cases/{name}.npz") as case:
        lighting = case["lighting"].item()
        return Case(case["image"], case["mask"], case["true_light"], lighting, case["normals"])


def load_photograph(name: str, row: int) -> Case:
    directory = DATA / "photos" / name
    entry = list(csv.DictReader((directory / "lights.csv").read_text().splitlines()))[row]
    light = np.array([float(entry[axis]) for axis in ("lx", "ly", "lz")])
    image, mask = (
        iio.imread(directory / entry["file"]) / 65535,
        iio.imread(directory / "mask.png") > 0,
    )
    return Case(image, mask, light, "point", np.load(directory / "normals.npy"))
