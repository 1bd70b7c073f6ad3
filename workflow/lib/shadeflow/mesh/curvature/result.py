"""Curvature at the vertices of a mesh, and the patches that it defines."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.diagnostics import HasDiagnostics
from shadeflow.core.directions import compute_slant_and_tilt, compute_tilt_basis
from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_array, validate_path
from shadeflow.io.output_directory import OutputDirectory
from shadeflow.mesh.mesh import Mesh
from shadeflow.theory.patch import Patch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_SIZE = 500


@dataclass(frozen=True, eq=False, repr=False)
class MeshCurvature(HasDiagnostics):
    """The local shape at each of V vertices. Values that could not be estimated are NaN.

    The values are those of a patch in section 3 of the paper. Jupyter displays it as a figure.

    Attributes:
        k1: The principal curvature (V,) of larger magnitude, per unit length. Convex is positive.
        k2: The other principal curvature (V,), so that |k1| ≥ |k2|.
        dir1: The direction of k1 (V, 3). Negating both directions negates `third`, so its sign is
            chosen to make the largest third-order term positive.
        dir2: The direction of k2 (V, 3), so that (dir1, dir2, normal) is right-handed.
        third: The paper's f, g, h, i (V, 4) in that frame, per squared unit length.
        degree: The order of the estimate (V,): 4 or 3 has every value, 2 no `third`, 0 none.
        repairs: The number of repairs of each kind that the mesh needed.
        warnings: Messages, for example that the coordinates are rounded too coarsely.

    Examples:
        The vertices of an octahedron lie on the unit sphere.

        >>> import numpy as np
        >>> import shadeflow as sf
        >>> faces = [[x, y, z] for x in (0, 3) for y in (1, 4) for z in (2, 5)]
        >>> shape = sf.mesh_curvature(np.vstack([np.eye(3), -np.eye(3)]), faces, "rusinkiewicz")
        >>> shape.gaussian.round(6).tolist()
        [1.0, 1.0, 1.0, 1.0, 1.0, 1.0]
    """

    k1: Array
    k2: Array
    dir1: Array
    dir2: Array
    third: Array
    degree: Array
    repairs: dict[str, int] = field(default_factory=dict)
    # The repaired mesh, and the options that summary.json records.
    _mesh: Mesh | None = field(default=None, kw_only=True)
    _options: dict[str, Any] = field(default_factory=dict, kw_only=True)

    @property
    def normal(self) -> Array:
        """The outward unit normal (V, 3)."""
        return np.cross(self.dir1, self.dir2)

    @property
    def mean(self) -> Array:
        """The mean curvature (V,)."""
        return (self.k1 + self.k2) / 2

    @property
    def gaussian(self) -> Array:
        """The Gaussian curvature (V,)."""
        return self.k1 * self.k2

    @property
    def third_size(self) -> Array:
        """The paper's size of the third-order terms, max(|f|, |g|, |h|, |i|) (V,)."""
        return np.abs(self.third).max(axis=-1)

    @property
    def cylindricity(self) -> Array:
        """1 − |k2 / k1| (V,), which is 1 on a cylinder, 0 on a sphere and NaN on a plane."""
        with np.errstate(invalid="ignore"):
            return 1 - np.abs(self.k2 / self.k1)

    @property
    def valid(self) -> Array:
        """Whether a vertex has every value (V,)."""
        return self.degree >= 3

    def counts(self) -> dict[str, int]:
        """Return how many vertices have every value, no third order, and no value."""
        return {
            "estimated": int(np.sum(self.valid)),
            "without_third_order": int(np.sum(self.degree == 2)),
            "not_estimated": int(np.sum(self.degree < 2)),
        }

    def describe(self) -> str:
        """Return `counts()` as a phrase."""
        complete, partial, missing = self.counts().values()
        phrases = [f"{complete:,} of {len(self.degree):,} vertices"]
        phrases += [f"{partial:,} flagged as without third order"] * bool(partial)
        phrases += [f"{missing:,} flagged as not estimated"] * bool(missing)
        return ", ".join(phrases)

    def visible(self, view: ArrayLike = (0, 0, 1)) -> Array:
        """Return which vertices (V,) have an estimate and face `view`. They may be occluded."""
        return self.valid & (self.normal @ compute_camera_axes(view)[2] > 1e-9)

    def patch(self, vertex: Any, view: ArrayLike = (0, 0, 1)) -> Patch:
        """Return the patch at a vertex, an array of them or a mask, as seen from a direction.

        `view` points toward the camera. The patch is in that camera's frame.
        """
        try:
            indices = np.arange(len(self.k1))[vertex]
        except IndexError:
            raise InputError(
                f"vertex must be integers below {len(self.k1):,}, or a mask of that length"
            ) from None
        invalid = np.extract(~self.visible(view)[indices], indices)
        if len(invalid):
            cause = "faces away from the view" if self.valid[invalid[0]] else "has no estimate"
            raise InputError(f"vertex {invalid[0]} {cause}. Choose among `visible(view)`.")
        camera = compute_camera_axes(view)
        slant, tilt = compute_slant_and_tilt(self.normal[indices] @ camera.T)
        dir1 = np.vecmat(self.dir1[indices] @ camera.T, compute_tilt_basis(slant, tilt))
        phi = np.arctan2(dir1[..., 1], dir1[..., 0])
        third = np.moveaxis(self.third[indices], -1, 0)
        return Patch(slant, tilt, self.k1[indices], self.k2[indices], phi, *third)

    def plot(self, view: ArrayLike = (0, 0, 1)) -> Figure:
        """Return a Matplotlib figure of the sign of Gaussian curvature, and of third order.

        `view` points toward the camera.
        """
        from shadeflow.plotting.meshes import CurvatureViews, plot_both_views

        return plot_both_views(CurvatureViews(*restrict_to_repaired_mesh(self), PLOT_SIZE, view))

    def save(
        self,
        folder: Path | str,
        view: ArrayLike = (0, 0, 1),
        name: str = "mesh",
        *,
        force: bool = False,
    ) -> None:
        """Write the files of `shadeflow curvature` into `folder`, with `name` in the titles.

        Files that a previous call did not write are overwritten only if `force` is true.
        """
        from shadeflow.mesh.curvature.outputs import add_degree_warning, write_outputs

        output = OutputDirectory(validate_path("folder", folder), "curvature", force=force)
        write_outputs(output, add_degree_warning(self), name, view)

    def _repr_png_(self) -> bytes | None:
        from shadeflow.plotting.layout import encode_png

        return None if self._mesh is None else encode_png(self.plot())

    def __repr__(self) -> str:
        return f"<MeshCurvature: {self.describe()}>"


def select_rows(curvature: MeshCurvature, rows: Array) -> MeshCurvature:
    """Return `curvature` at the indices `rows` (V,), with no estimate where an index is -1."""
    arrays = {key: getattr(curvature, key)[rows] for key in ("k1", "k2", "dir1", "dir2", "third")}
    for array in arrays.values():
        array[rows < 0] = np.nan
    return replace(curvature, degree=np.where(rows < 0, 0, curvature.degree[rows]), **arrays)


def restrict_to_repaired_mesh(curvature: MeshCurvature) -> tuple[Mesh, MeshCurvature]:
    """Return the repaired mesh, and `curvature` with one row for each of its vertices."""
    if (mesh := curvature._mesh) is None:
        raise InputError("this MeshCurvature has no mesh. Create it with sf.mesh_curvature.")
    new_indices, first_rows = np.unique(np.asarray(mesh.vertex_map), return_index=True)
    return mesh, select_rows(curvature, first_rows[new_indices >= 0])


def compute_camera_axes(view: ArrayLike) -> Array:
    """Return the right, up and toward axes (3, 3) of a camera in the direction `view` (3,).

    The mesh's y axis points up. In a view along y, its x axis points right.
    """
    toward = validate_array("view", view)
    if toward.shape != (3,) or not toward.any():
        raise InputError(f"view must be three numbers that are not all 0; got {view!r}")
    toward = toward / np.linalg.norm(toward)
    right = np.cross([0, 1, 0], toward) if toward[[0, 2]].any() else np.array([1.0, 0, 0])
    right /= np.linalg.norm(right)
    return np.stack([right, np.cross(toward, right), toward])
