"""The public functions that generate, rasterize and shade a shape as the study does."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.core.seeds import create_rng
from shadeflow.core.typing import Array
from shadeflow.core.validation import (
    MAX_PIXELS,
    validate_array,
    validate_integer,
    validate_non_negative,
    validate_positive,
    validate_range,
)
from shadeflow.mesh.mesh import Mesh, convert_to_mesh
from shadeflow.mesh.repair import repair_mesh
from shadeflow.rendering.shading import shade_material
from shadeflow.rendering.shapes import fit_to_frame, generate_blob, generate_ridged, rotate_mesh
from shadeflow.rendering.view import View, project_mesh


def make_blob(seed: int = 0) -> Mesh:
    """Return a sphere with bumps, dents and ridges: a config's `{kind: blob, seed: ...}`.

    Such shapes stand in for those of the paper's section 4.

    Args:
        seed: A non-negative integer that selects the shape.

    Returns:
        Its `vertices` (V, 3), within the square −1 ≤ x, y ≤ 1, and its triangular `faces` (F, 3).

    Examples:
        >>> sf.make_blob(2).vertices.shape
        (40962, 3)
    """
    return fit_to_frame(generate_blob(create_rng(validate_integer("seed", seed), "blob")))


def make_ridged(seed: int = 0) -> Mesh:
    """Return a sphere with winding ridges and folds: a config's `{kind: ridged, seed: ...}`.

    It has self-occlusions, so it is harder to reconstruct than a blob.

    Args:
        seed: A non-negative integer that selects the shape.

    Returns:
        Its `vertices` (V, 3), within the square −1 ≤ x, y ≤ 1, and its triangular `faces` (F, 3).

    Examples:
        >>> sf.make_ridged(1).faces.shape
        (81920, 3)
    """
    return fit_to_frame(generate_ridged(create_rng(validate_integer("seed", seed), "ridged")))


def render_mesh(mesh: Any, size: int = 128, rotate: ArrayLike = (0, 0, 0)) -> View:
    """Rasterize a mesh orthographically, centered and scaled to fit the image.

    The mesh is repaired first, and its normals are smooth. Nothing casts a shadow.

    Args:
        mesh: One from `make_blob` or `read_mesh`, a `trimesh.Trimesh`, or the pair of vertices
            (V, 3) and triangular faces (F, 3).
        size: The width and height of the image in pixels.
        rotate: Its pose, as a shape's `rotate` in a config: degrees about the fixed x, then y,
            then z axis.

    Returns:
        The true `normals` (size, size, 3), the `mask`, and the `depth` as height toward the viewer
        in pixels. All are 0 outside the mask.

    Examples:
        >>> view = sf.render_mesh(sf.make_blob(2), 64, rotate=(0, 90, 0))
        >>> view.normals.shape, bool(view.mask[32, 32])
        ((64, 64, 3), True)
    """
    if (size := validate_integer("size", size, minimum=4)) ** 2 > MAX_PIXELS:
        raise InputError(f"size must give at most {MAX_PIXELS:,} pixels; got {size}")
    if (degrees := validate_array("rotate", rotate)).shape != (3,):
        raise InputError(f"rotate must be three angles in degrees; got shape {degrees.shape}")
    repaired, _ = repair_mesh(convert_to_mesh(mesh))
    return project_mesh(fit_to_frame(rotate_mesh(repaired, np.radians(degrees))), size)


def shade(
    normals: ArrayLike,
    light: ArrayLike,
    lighting: str = "point",
    *,
    gloss: float = 0,
    shininess: float = 40,
    gamma: float = 1,
    lommel_seeliger: float = 0,
) -> Array:
    """Return the image of a surface with albedo 1. It is matte by default, as in the paper.

    Args:
        normals: Unit normals (..., 3). A zero vector gives black.
        light: A vector (3,) toward the light, of any length. Or directions (K, 3) of several lights
            of equal strength, whose images are added.
        lighting: "point" for max(0, ℓ·n), or "hemispheric" for ½ + ½ ℓ·n.
        gloss: The peak of each light's highlight, gloss · max(0, nᵀh)^shininess, where h is halfway
            between the light and the viewer.
        shininess: The specular exponent.
        gamma: A tone curve. The sum is raised to this power.
        lommel_seeliger: From 0 to 1, the weight of the Lommel–Seeliger law 2 ℓ·n / (ℓ·n + n_z) in a
            blend with Lambert's law. It models regolith, as on the Moon, under a point light.

    Returns:
        Intensities (...). They are from 0 to 1 for one light and the default material.

    Examples:
        >>> sf.shade([[0, 0, 1], [0, -1, 0]], [0, 3, 4])
        array([0.8, 0. ])
        >>> sf.shade([[0, 0, 1]], [[0, 3, 4], [0, 0, 1]], gamma=2)
        array([3.24])
    """
    lights = np.atleast_2d(validate_array("light", light, (3,)))
    if lights.ndim != 2 or not lights.size or not lights.any(axis=1).all():
        raise InputError(f"light must be a nonzero vector (3,), or several (K, 3); got {light!r}")
    gloss = validate_non_negative("gloss", gloss)
    shininess, gamma = validate_positive("shininess", shininess), validate_positive("gamma", gamma)
    normals = validate_array("normals", normals, (3,))
    weight = validate_range("lommel_seeliger", lommel_seeliger, 0, 1)
    if weight and lighting == "hemispheric":
        raise InputError('lommel_seeliger needs lighting="point"; got "hemispheric"')
    lights = normalize_vectors(lights)
    return shade_material(normals, lights, lighting, gloss, shininess, gamma, weight)
