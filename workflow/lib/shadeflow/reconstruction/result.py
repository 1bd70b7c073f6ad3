"""The result of a reconstruction."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from shadeflow.core.diagnostics import HasDiagnostics
from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_path
from shadeflow.io.output_directory import OutputDirectory

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Reconstruction(HasDiagnostics):
    """Surface normals, the lighting that explains their image, and diagnostics.

    `albedo`, `ambient`, `gloss`, `noise` and `shading` are in the image's units. The frame has x
    right, y up and z toward the viewer. Jupyter displays the figure of `plot`.

    Attributes:
        normals: Unit normals (H, W, 3), zero outside the mask.
        mask: The object's pixels (H, W).
        shading: The rendering (H, W) of `normals` with one material and one light.
        light: A unit vector (3,) toward the light, or toward the dominant one.
        lighting: "point" or "hemispheric", as requested.
        method: The requested method.
        albedo: The matte intensity where the surface faces the light.
        ambient: The intensity in shadow.
        gloss: The peak of the specular highlight above the matte shading.
        noise: The estimated standard deviation of one pixel.
        misfit: The mean absolute residual of `shading`, as a fraction of `albedo`.
        solved_size: The rows and columns of the solve; smaller than the image if that is large.
        iterations: The number of L-BFGS iterations.
        converged: Whether the optimizer met its convergence criterion.
        expected_error: The expected angular error (H, W) of each normal in degrees, NaN outside
            the mask. It is None for the paper's methods.
        energies: The final weighted energy of each term, at `solved_size` and summed over the
            objects. Those of "auto" are "data", "prior", "integrability" and "bending", and are
            comparable only within one result.
        image: A copy of the input image, for `plot` and `save`.
        lommel_seeliger: The weight of that law in a blend with Lambert's, as in `shade`. It is 0
            unless "auto" recognized regolith.
        border: "contour" if the surface curves away from the viewer at the mask's border, or "cut"
            if it simply ends there. With several objects, it is that of the largest.
        is_ambiguous: Whether the surface may be inside out, because neither a contour nor a
            specified light determines it.
        diagnostics: The assumptions and warnings as records with a `severity`, a `code` and a
            `message`. `assumptions` and `warnings` hold the messages alone.

    Examples:
        >>> import numpy as np
        >>> import shadeflow as sf
        >>> y, x = np.mgrid[1.1:-1.1:48j, -1.1:1.1:48j]
        >>> sphere = np.sqrt(np.maximum(1 - x**2 - y**2, 0))
        >>> result = sf.reconstruct(sphere, sphere > 0)
        >>> result.depth.shape, bool(np.nanmean(result.expected_error) < 10)
        ((48, 48), True)
    """

    normals: Array = field(repr=False)
    mask: Array = field(repr=False)
    shading: Array = field(repr=False)
    light: Array
    lighting: str
    method: str
    albedo: float
    ambient: float
    gloss: float
    noise: float
    misfit: float
    solved_size: tuple[int, int]
    iterations: int
    converged: bool
    expected_error: Array | None = field(default=None, repr=False)
    energies: dict[str, float] = field(default_factory=dict, repr=False)
    image: Array | None = field(default=None, repr=False, kw_only=True)
    lommel_seeliger: float = field(default=0.0, kw_only=True)
    border: str = field(default="contour", kw_only=True)
    is_ambiguous: bool = field(default=False, kw_only=True)

    @cached_property
    def depth(self) -> Array:
        """Height toward the viewer (H, W) in pixels, zero outside the mask."""
        from shadeflow.integration.integrate import integrate

        return integrate(self.normals, self.mask, expected_error=self.expected_error)

    def plot(self) -> Figure:
        """Return a Matplotlib figure of the image, the normals, a relit view and the residual."""
        from shadeflow.reconstruction.outputs import wrap_image
        from shadeflow.reconstruction.surface_files import draw_reconstruction

        return draw_reconstruction(wrap_image(self._require_image(), self.mask), self)

    def save(self, folder: Path | str, name: str = "image", force: bool = False) -> None:
        """Write the files of `shadeflow reconstruct` to `folder`, with `name` in their titles.

        Existing files that `reconstruct` did not write raise `InputError`, unless `force` is set.
        """
        from shadeflow.reconstruction.outputs import list_output_files, wrap_image
        from shadeflow.reconstruction.surface_files import write_results

        photograph = wrap_image(self._require_image(), self.mask, name)
        directory = OutputDirectory(validate_path("folder", folder), "reconstruct", force=force)
        directory.validate(list_output_files(self.expected_error is not None, has_solid=False))
        with directory.stage() as staging:
            write_results(staging, photograph, self)

    def _repr_png_(self) -> bytes | None:
        from shadeflow.plotting.layout import encode_png

        return None if self.image is None else encode_png(self.plot())

    def _require_image(self) -> Array:
        if self.image is None:
            raise InputError("this Reconstruction has no image. Create it with sf.reconstruct.")
        return self.image


def sum_energies(energies: Sequence[dict[str, float]]) -> dict[str, float]:
    """Return the total of each term over the `energies` of several objects."""
    return {name: sum(by_term[name] for by_term in energies) for name in energies[0]}
