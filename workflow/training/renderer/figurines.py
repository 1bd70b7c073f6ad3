"""Procedural figurines: blended solids with random deformation and surface relief."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from renderer import figurine_designs
from renderer.solids import mesh_solids
from shadeflow.core.seeds import sample_log_uniform
from shadeflow.core.typing import Array
from shadeflow.mesh.mesh import Mesh, compute_vertex_normals
from shadeflow.rendering import shapes

# The probability of each kind. Each but blob and terrain is a `design_*` function.
KIND_PROBABILITIES = {
    "creature": 0.5,
    "cluster": 0.15,
    "vessel": 0.11,
    "machine": 0.05,
    "primitive": 0.08,
    "blob": 0.06,
    "terrain": 0.05,
}
_GRID_SIZE = 104


class Figurine(NamedTuple):
    """A mesh whose up axis is y, and the part index (V,) of each vertex."""

    kind: str
    mesh: Mesh
    parts: Array


def make_figurine(rng: Generator, kind: str | None = None) -> Figurine:
    """Return a random figurine of `kind`, or of a kind sampled from `KIND_PROBABILITIES`."""
    kind = kind or str(rng.choice(list(KIND_PROBABILITIES), p=list(KIND_PROBABILITIES.values())))
    if kind in ("blob", "terrain"):
        mesh = shapes.generate_blob(rng, 5) if kind == "blob" else _make_terrain(rng)
        parts = np.zeros(len(mesh.vertices), np.uint8)
    else:
        fillet = sample_log_uniform(rng, 0.025, 0.25)
        solids = getattr(figurine_designs, f"design_{kind}")(rng)
        mesh, parts = mesh_solids(solids, fillet, _GRID_SIZE)
    points = mesh.vertices - mesh.vertices.mean(axis=0)
    points /= np.ptp(points, axis=0).max() / 2
    is_organic = kind in ("creature", "cluster")
    if rng.random() < (0.6 if is_organic else 0.45 if kind in ("vessel", "terrain") else 0.12):
        height = sum(_sample_relief(rng, points, parts) for _ in range(rng.integers(1, 4)))
        points = points + np.asarray(height)[:, None] * compute_vertex_normals(
            Mesh(points, mesh.faces)
        )
    if is_organic:
        for frequency, max_amplitude in ((2, 0.08), (5, 0.03), (11, 0.008)):
            bend = np.column_stack([_sample_waves(rng, points, frequency) for _ in range(3)])
            points = points + max_amplitude * rng.random() ** 1.5 * bend
    return Figurine(kind, Mesh(points, mesh.faces), parts)


def _make_terrain(rng: Generator) -> Mesh:
    mesh = shapes.triangulate_heights(np.zeros((150, 150)))
    frequency, slope = sample_log_uniform(rng, 4, 16), sample_log_uniform(rng, 0.12, 0.6)
    for octave in range(rng.integers(1, 4)):
        waves = _sample_waves(rng, mesh.vertices, frequency * 2**octave, count=20)
        mesh.vertices[:, 2] += slope / frequency / 3**octave * waves
    return mesh


def _sample_relief(rng: Generator, points: Array, parts: Array) -> Array:
    """Return the displacements (V,) of folds, grooves, plates or bumps on part of a surface."""
    frequency, style = sample_log_uniform(rng, 6, 36), rng.integers(6)
    if style < 3:
        # Compressing space along one direction stretches the waves into folds.
        anisotropy = np.linalg.qr(rng.normal(size=(3, 3)))[0] * [1, rng.uniform(0.2, 1), 0.15]
        swirl = 0.12 * rng.random() * _sample_waves(rng, points, 4)
        waves = _sample_waves(rng, points @ anisotropy + swirl[:, None], 1.4 * frequency)
    else:
        waves = _sample_waves(rng, points, frequency)
    crease = np.sqrt(waves**2 + (frequency / 110) ** 2)
    if style == 0:
        height = crease * rng.choice([1, -1]) / frequency
    elif style == 1:
        height = waves / frequency
    elif style in (2, 3):
        height = -0.035 * np.exp(-((waves * 45 / frequency) ** 2))
    elif style == 4:
        height = 0.025 * np.tanh((waves - rng.random()) * 50 / frequency)
    else:
        height = np.tanh(crease) * 0.4 / frequency
    weight = np.clip(1.5 * _sample_waves(rng, points, 3) + rng.uniform(-1, 2), 0, 1)
    if parts.any() and rng.random() < 0.4:
        weight = weight * (rng.random(256) < 0.6)[parts]
    return sample_log_uniform(rng, 0.15, 0.75) * height * weight**2 * (3 - 2 * weight)


def _sample_waves(rng: Generator, points: Array, frequency: float, count: int = 10) -> Array:
    """Return smooth noise (V,) of unit variance, at about `frequency` radians per unit length."""
    vectors = rng.normal(0, frequency / np.sqrt(3), (count, 3)).astype(np.float32)
    phases = vectors @ points.T.astype(np.float32)
    phases += rng.uniform(0, 2 * np.pi, (count, 1)).astype(np.float32)
    return np.sin(phases, out=phases).sum(axis=0) * (2 / count) ** 0.5
