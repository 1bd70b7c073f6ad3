"""Renderings with known normals, on which constants are fitted. No study uses them."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from renderer.figurines import make_figurine
from renderer.layers import ViewLayers, render_views
from renderer.photo_renderer import DistantLight, compute_radiance, render_photograph
from renderer.solids import Solid, SolidType, mesh_solids

from shadeflow.core.directions import compute_unit_normal
from shadeflow.core.seeds import create_rng, sample_log_uniform
from shadeflow.core.typing import Array
from shadeflow.mesh.mesh import Mesh
from shadeflow.pipeline.prior_evaluation.scores import LabeledImage
from shadeflow.reconstruction.prior.inputs import INPUT_SIZE
from shadeflow.rendering import shapes
from shadeflow.rendering.choices import Lighting
from shadeflow.rendering.lights import sample_cap
from shadeflow.rendering.shading import add_noise, shade_material, shade_matte
from shadeflow.rendering.view import View, project_mesh

_NOISE_LEVELS = (0, 0, 0.002, 0, 0.02)


def render_calibration_views(count: int, size: int) -> tuple[list[View], list[View]]:
    """Return views of `count` blobs, and of `count` ridged shapes."""
    blobs = (shapes.generate_blob(create_rng(k, "calibration")) for k in range(count))
    ridged = (shapes.generate_ridged(create_rng(k, "calibration", "ridged")) for k in range(count))
    blob_views = [project_mesh(shapes.fit_to_frame(mesh), size) for mesh in blobs]
    return blob_views, [project_mesh(shapes.fit_to_frame(mesh), size) for mesh in ridged]


def sample_view(rng: Generator, size: int) -> ViewLayers:
    """Return the view of the first random figurine that has a silhouette and a visible pose."""
    while True:
        shape = make_figurine(rng)
        if shape.kind != "terrain" and len(layers := render_views(shape, 1, size, rng)):
            return ViewLayers(*layers[0].astype(np.float32))


def render_capture(view: ViewLayers, lights: Array, rng: Generator) -> Array:
    """Return linear images (K, S, S, 3) of one random material, under each unit light (K, 3)."""
    seed, no_ambient = rng.integers(1 << 32), np.zeros(4, np.float32)
    single_lights = (
        DistantLight(light[None].astype(np.float32), np.ones(1, np.float32), no_ambient)
        for light in lights
    )
    colors = np.array(
        [
            compute_radiance(view, light, np.random.default_rng(seed), False)[0]
            for light in single_lights
        ]
    )
    colors /= np.quantile(colors.max(axis=1)[:, view.coverage > 0], 0.9) + 1e-6
    noise = sample_log_uniform(rng, 0.001, 0.01) * rng.standard_normal(colors.shape)
    return np.moveaxis(np.clip(colors + noise, 0, sample_log_uniform(rng, 1.5, 8)), 1, -1)


def render_labeled_photograph(purpose: str, index: int, size: int) -> LabeledImage:
    """Return a simulated photograph of a figurine, rotated by a random multiple of 90°.

    `purpose` seeds the generator, so the evaluation and fitting sets are disjoint.
    """
    rng = create_rng(index, "photographed", purpose)
    while True:
        shape = make_figurine(rng)
        for maps in render_views(shape, 1, size, rng) if shape.kind != "terrain" else ():
            view = ViewLayers(*maps).flip_randomly(rng)
            rendering, quarter_turns = render_photograph(view, rng), int(rng.integers(4))
            if rendering.appearance == "ideal":
                continue
            normals = view.normals / (np.linalg.norm(view.normals, axis=0) + 1e-9)
            in_plane = (normals[0] + 1j * normals[1]) * 1j**quarter_turns
            rotated = np.dstack([in_plane.real, in_plane.imag, normals[2]])
            arrays = np.moveaxis(rendering.color, 0, -1), view.coverage[..., None] >= 0.5, rotated
            color, mask, truth = (np.rot90(array, quarter_turns) for array in arrays)
            return LabeledImage(rendering.appearance, color, mask[..., 0], truth * mask)


def render_held_out_images(count: int) -> Iterator[LabeledImage]:
    """Yield the first `count` photographs of the evaluation set, at the network's size."""
    return (render_labeled_photograph("evaluation", index, INPUT_SIZE) for index in range(count))


def render_exact_image(purpose: str, kind: str, index: int, size: int) -> LabeledImage:
    """Return a box or a figurine with exact Lambertian shading, and optionally noise."""
    rng = create_rng(index, "exact", kind, purpose)
    if kind == "terrain":
        mesh = shapes.triangulate_heights(shapes.generate_terrain(rng))
    else:
        mesh = _make_box(rng) if kind == "box" else make_figurine(rng, kind).mesh
        mesh = shapes.fit_to_frame(shapes.rotate_mesh(mesh, rng.uniform(0, 2 * np.pi, 3)))
    view = project_mesh(mesh, size)
    lighting: Lighting = "hemispheric" if index % 2 else "point"
    slant = rng.uniform(25 if kind == "terrain" else 10, 80 if index % 2 else 50)
    light = compute_unit_normal(np.radians(slant), np.array(rng.uniform(0, 2 * np.pi)))
    gray = shade_matte(view.normals, light, lighting)
    gray = add_noise(gray, view.mask, _NOISE_LEVELS[index % len(_NOISE_LEVELS)], rng)
    return LabeledImage("ideal", np.dstack([gray] * 3), view.mask, view.normals, light, lighting)


def render_nonlinear_image(purpose: str, index: int, size: int) -> LabeledImage:
    """Return a blob whose shading is nonlinear in ℓ·n, by an area light or a tone curve."""
    linear = render_exact_image(purpose, "blob", 10 * index, size)
    rng = create_rng(index, "curved", purpose)
    assert linear.light is not None
    if index % 2:
        gray = linear.color[..., 0] ** sample_log_uniform(rng, 0.45, 2.2)
    else:
        cone = np.radians(rng.uniform(20, 70))
        lights = np.array([sample_cap(rng, linear.light, cone) for _ in range(64)])
        gray = shade_material(linear.normals, lights / len(lights), "point")
    return linear._replace(color=np.dstack([gray] * 3))


def _make_box(rng: np.random.Generator) -> Mesh:
    half_size, rounding = rng.uniform(0.6, 1, 3), rng.uniform(0.1, 0.5)
    return mesh_solids(
        [Solid(SolidType.BOX, np.zeros(3), np.eye(3), half_size, rounding=rounding)], 0, 100
    )[0]
