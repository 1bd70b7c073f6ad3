"""The result of photometric stereo."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from shadeflow.core.diagnostics import HasDiagnostics
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_path
from shadeflow.integration.integrate import integrate
from shadeflow.io.images import compute_luminance, iterate_row_blocks
from shadeflow.io.output_directory import OutputDirectory
from shadeflow.photometric.lighting import LightModel, compute_points
from shadeflow.photometric.pixels import ITERATION_COUNT
from shadeflow.reconstruction.result import Reconstruction

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class MeasuredSurface(HasDiagnostics):
    """A surface measured from K images. Arrays are zero outside the mask.

    At its center, an image is about albedo · max(0, ℓ·n). Jupyter displays the figure of `plot`.

    Attributes:
        normals: Unit normals (H, W, 3).
        albedo: The albedo, with the shape of one image.
        lights: Vectors (K, 3) toward the lights, zero for an excluded image. Estimated lights
            have a mean strength of 1.
        expected_error: The expected angular error (H, W) in degrees, NaN outside the mask.
        mask: The object's pixels (H, W).
        misfit: The mean residual, as a fraction of the albedo.
        lamp_distance: The distance of the light sources in image widths; infinite if far.
        border: "contour" if the surface curves away from the viewer at the mask's border, and
            "cut" if it simply ends there, as a relief does.
        image: One well-lit image (H, W, 1 or 3), for `plot` and `save`.
        ambient_image: The image (H, W, 1 or 3) that was subtracted from the inputs, or None.
        diagnostics: The assumptions and warnings as records with a `severity`, a `code` and a
            `message`. `assumptions` and `warnings` hold the messages alone.

    Examples:
        >>> view, lights = sf.render_mesh(sf.make_blob(2), 32), [[1, 0, 2], [-1, 1, 2], [0, -1, 2]]
        >>> images = [sf.shade(view.normals, light) for light in lights]
        >>> sf.photometric_stereo(images, view.mask, lights).depth.shape
        (32, 32)
    """

    normals: Array = field(repr=False)
    albedo: Array = field(repr=False)
    lights: Array = field(repr=False)
    expected_error: Array = field(repr=False)
    mask: Array = field(repr=False)
    misfit: float
    lamp_distance: float
    border: Literal["contour", "cut"]
    image: Array = field(repr=False)
    ambient_image: Array | None = field(repr=False)

    @cached_property
    def depth(self) -> Array:
        """Height toward the viewer (H, W) in pixels."""
        return integrate(self.normals, self.mask, expected_error=self.expected_error)

    def plot(self) -> Figure:
        """Return a Matplotlib figure of one image, the normals, a relit view and the residual."""
        return build_reconstruction(self).plot()

    def save(self, folder: Path | str, name: str = "images", force: bool = False) -> None:
        """Write the files of `shadeflow photometric` to `folder`, with `name` in their titles.

        Existing files that `photometric` did not write raise `InputError`, unless `force` is set.
        Arrays have no file names, so `lights.csv` numbers the images from 1, like a TIFF's pages.
        """
        from shadeflow.photometric.outputs import list_surface_files, write_surface_files

        directory = OutputDirectory(validate_path("folder", folder), "photometric", force=force)
        directory.validate(list_surface_files(self.ambient_image is not None, has_solid=False))
        with directory.stage() as staging:
            write_surface_files(staging, self, name)

    def _repr_png_(self) -> bytes | None:
        return build_reconstruction(self)._repr_png_()


def build_reconstruction(surface: MeasuredSurface) -> Reconstruction:
    """Return `surface` as the reconstruction of its preview image, for the shared writers."""
    light, shape = surface.lights[select_preview_index(surface.lights)], surface.mask.shape
    model = LightModel.from_lights(light[None], surface.lamp_distance)
    # The falloff of a near source is evaluated on the plane z = 0.
    shading, (rows, columns) = np.empty(shape, np.float32), np.ogrid[: shape[0], : shape[1]]
    for block in iterate_row_blocks(shading):
        points = compute_points(rows[block], columns, 0, shape).reshape(3, -1)
        normals = surface.normals[block].reshape(-1, 3).T
        shading[block] = model.illuminate(points).shade(normals).reshape(-1, shape[1])
    strength = float(np.linalg.norm(light))
    albedo = compute_luminance(np.atleast_3d(surface.albedo))
    return Reconstruction(
        normals=surface.normals,
        mask=surface.mask,
        shading=albedo * shading,
        light=light / strength,
        lighting="point",
        method="photometric",
        albedo=strength * float(np.median(albedo[surface.mask])),
        ambient=0.0,
        gloss=0.0,
        noise=0.0,
        misfit=surface.misfit,
        solved_size=(shape[0], shape[1]),
        iterations=ITERATION_COUNT,
        converged=True,
        expected_error=surface.expected_error,
        image=surface.image,
        border=surface.border,
        diagnostics=surface.diagnostics,
    )


def select_preview_index(lights: Array) -> int:
    """Return the index of the image that the preview and the viewer show, from `lights` (K, 3)."""
    # A slant of about 35° casts few shadows, and its highlight misses frontal regions.
    cosines = lights[:, 2] / (np.linalg.norm(lights, axis=1) + 1e-30)
    return int(np.argmin(np.where(lights.any(axis=1), abs(cosines - 0.8), np.inf)))
