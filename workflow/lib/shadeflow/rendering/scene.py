"""The input of a solver."""

from typing import NamedTuple

from shadeflow.core.typing import Array
from shadeflow.rendering.choices import Lighting


class Scene(NamedTuple):
    """An image and its assumed lighting: what custom terms and methods receive.

    The fields are the first arguments of `reconstruct`, so `sf.reconstruct(*scene)` solves it.
    A term's arrays are read-only.

    Attributes:
        image: Linear intensities (H, W).
        mask: The object's pixels (H, W), as booleans.
        light: A unit vector (3,) toward the assumed light, which may be wrong.
        lighting: "point" for albedo · max(0, ℓ·n), or "hemispheric" for albedo · (½ + ½ ℓ·n).
        albedo: The brightness where the surface faces the light.

    Examples:
        >>> view, light = sf.render_mesh(sf.make_blob(2), 48), np.array([0, 0.6, 0.8])
        >>> scene = sf.Scene(sf.shade(view.normals, light), view.mask, light, "point", 1.0)
        >>> sf.reconstruct(*scene, method="intensity").converged
        True
    """

    image: Array
    mask: Array
    light: Array
    lighting: Lighting = "point"
    albedo: float = 1.0

    def copy(self) -> Scene:
        """Return a copy with new, writable arrays."""
        arrays = self.image.astype(float), self.mask.copy(), self.light.astype(float)
        return Scene(*arrays, self.lighting, self.albedo)
