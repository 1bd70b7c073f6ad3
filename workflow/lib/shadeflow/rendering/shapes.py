"""Procedural meshes, and their pose in the camera frame. The image covers −1 ≤ x, y ≤ 1."""

from itertools import combinations, product

import numpy as np

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.mesh.mesh import Mesh

# The fraction of the image's width that a fitted shape spans.
FILL_FRACTION = 0.92


def make_sphere(subdivisions: int = 6) -> Mesh:
    """Return the unit sphere as an icosahedron after `subdivisions` 1-to-4 subdivisions."""
    golden = (1 + 5**0.5) / 2
    corners = [(0, a, b) for a, b in product((-1, 1), (-golden, golden))]
    points = normalize_vectors(np.concatenate([np.roll(corners, k, axis=1) for k in range(3)]))
    triples = np.array(list(combinations(range(12), 3)))
    faces = triples[(np.vecdot(points[triples], points[np.roll(triples, 1, 1)]) > 0).all(axis=1)]
    faces = np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1])
    for _ in range(subdivisions):
        ends = np.sort(np.stack([faces, np.roll(faces, -1, axis=1)]), axis=0)
        keys, edge = np.unique(ends[0] * len(points) + ends[1], return_inverse=True)
        (a, b, c), (ab, bc, ca) = faces.T, (edge + len(points)).T
        midpoints = normalize_vectors(points[keys // len(points)] + points[keys % len(points)])
        points = np.vstack([points, midpoints])
        faces = np.vstack([np.c_[a, ab, ca], np.c_[b, bc, ab], np.c_[c, ca, bc], np.c_[ab, bc, ca]])
    return Mesh(points, faces)


def generate_blob(rng: np.random.Generator, subdivisions: int = 6) -> Mesh:
    """Return a sphere with bumps, dents and ridges, with saddles between them.

    A ridge follows a great circle, so its crest is nearly cylindrical.
    """
    base = make_sphere(subdivisions)
    direction, displacement = base.vertices, np.zeros(len(base.vertices))
    for center in normalize_vectors(rng.normal(size=(22, 3))):
        height = rng.uniform(0.1, 0.26) * rng.choice([1, 1, -0.6])
        displacement += height * np.exp((direction @ center - 1) / rng.uniform(0.22, 0.42) ** 2)
    for _ in range(5):
        center, pole = np.linalg.qr(rng.normal(size=(3, 2)))[0].T * rng.choice([-1, 1])
        transverse = (direction @ pole / rng.uniform(0.16, 0.24)) ** 2 / 2
        displacement += rng.uniform(0.1, 0.18) * np.exp((direction @ center - 1) / 0.5 - transverse)
    return Mesh(direction * (1 + displacement[:, None]) * rng.uniform(0.85, 1.15, 3), base.faces)


def generate_ridged(rng: np.random.Generator, subdivisions: int = 6) -> Mesh:
    """Return a sphere with winding ridges and self-occluding folds.

    Each crest follows a level set of a smooth random function, and fades along its length. A smooth
    warp then shears the crests. The shapes of the paper's first author are similar.
    """
    base = make_sphere(subdivisions)
    direction = base.vertices

    def sample_waves(points: Array, frequency: float) -> Array:
        """Evaluate a new random function with a standard deviation of about 1 at `points`."""
        wave_vector = frequency * normalize_vectors(rng.normal(size=(8, 3)))
        phase = rng.uniform(0, 2 * np.pi, 8)
        return np.cos(points @ wave_vector.T + phase).sum(axis=1) / 2

    displacement = 0.08 * sample_waves(direction, 2.5)
    for sign in (1, 1, -0.6):
        level, strength = sample_waves(direction, rng.uniform(2, 3)), sample_waves(direction, 2)
        crest = 1 / (1 + (level / rng.uniform(0.55, 0.9)) ** 2) ** 2
        displacement += sign * rng.uniform(0.22, 0.34) * crest * (1 + np.tanh(strength)) / 2
    points = direction * np.exp(displacement[:, None])
    # Small steps keep the warp from creating self-intersections.
    for _ in range(3):
        points = points + 0.05 * np.column_stack([sample_waves(points, 3) for _ in range(3)])
    return Mesh(points * rng.uniform(0.85, 1.15, 3), base.faces)


def make_cylinder(radius: float = 0.6) -> Mesh:
    """Return a vertical cylinder that extends beyond the image at both ends."""
    angle, y = np.meshgrid(np.linspace(0, 2 * np.pi, 128, endpoint=False), np.linspace(3, -3, 201))
    points = np.dstack([radius * np.sin(angle), y, radius * np.cos(angle)])
    index = np.arange(angle.size).reshape(angle.shape)
    return Mesh(points.reshape(-1, 3), _triangulate_grid(np.hstack([index, index[:, :1]])))


def generate_terrain(rng: np.random.Generator, size: int = 200) -> Array:
    """Return the heights (size, size) of rolling hills, in units of the grid's spacing."""
    rows, columns = np.mgrid[:size, :size]
    heights = np.zeros((size, size))
    for _ in range(40):
        row_rate, column_rate = rng.normal(0, 14 / size, 2)
        heights += np.cos(row_rate * rows + column_rate * columns + rng.uniform(0, 2 * np.pi))
    return heights * 0.3 / np.sqrt(np.sum(np.square(np.gradient(heights)), axis=0).mean())


def triangulate_heights(heights: Array) -> Mesh:
    """Return the surface of heights (H, W), in units of their spacing, filling the image."""
    heights = np.asarray(heights)
    if heights.ndim != 2 or min(heights.shape) < 3 or heights.dtype.kind not in "iuf":
        raise InputError(
            f"heights must be numbers (H, W), at least 3 × 3; got {heights.dtype} {heights.shape}"
        )
    if not np.isfinite(heights).all():
        raise InputError("heights contains NaN or infinity. Fill those cells.")
    rows, columns = np.indices(heights.shape)
    points = np.dstack([columns, -rows, heights]).reshape(-1, 3).astype(float)
    points = (points - points.mean(axis=0)) * 2 / (min(heights.shape) - 1)
    return Mesh(points, _triangulate_grid(np.arange(heights.size).reshape(heights.shape)))


def rotate_mesh(mesh: Mesh, angles: Array) -> Mesh:
    """Rotate `mesh` by three `angles` in radians, about the fixed x, then y, then z axis."""
    points = mesh.vertices.copy()
    for axis, angle in enumerate(angles):
        plane = [(axis + 1) % 3, (axis + 2) % 3]
        cos, sin = np.cos(angle), np.sin(angle)
        points[:, plane] = points[:, plane] @ np.array([[cos, sin], [-sin, cos]])
    return Mesh(points, mesh.faces)


def fit_to_frame(mesh: Mesh) -> Mesh:
    """Center `mesh`, and scale it to span `FILL_FRACTION` of the image."""
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    width = (high - low)[:2].max()
    return Mesh((mesh.vertices - (low + high) / 2) * 2 * FILL_FRACTION / width, mesh.faces)


def _triangulate_grid(index: Array) -> Array:
    a, b, c, d = index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]
    return np.stack([a, c, b, b, c, d], axis=-1).reshape(-1, 3)
