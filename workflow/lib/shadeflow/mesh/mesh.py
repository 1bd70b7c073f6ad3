"""The triangle mesh, its validation, its vertex normals and its decimation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_numeric

if TYPE_CHECKING:
    from trimesh import Trimesh

MAX_FACES = 20_000_000
# The square of an area must not overflow.
MAX_COORDINATE = 1e70
# The temporary arrays of a chunk fit in the CPU cache.
CHUNK_FACE_COUNT = 4096
POINT_CLOUD_HINT = "Build a surface first, for example with MeshLab's Poisson reconstruction."


@dataclass(frozen=True, eq=False)
class Mesh:
    """Vertices (V, 3) float64 and faces (F, 3) int64, counterclockwise as seen from outside.

    `notes` are warnings from reading the file. After a repair, `vertex_map` gives the new index of
    each original vertex, or −1 if it was dropped.
    """

    vertices: Array
    faces: Array
    notes: tuple[str, ...] = ()
    vertex_map: Array | None = None

    def to_trimesh(self) -> Trimesh:
        """Return a copy as a `trimesh.Trimesh`, with the same vertices and faces in their order."""
        from trimesh import Trimesh  # slow to import

        return Trimesh(self.vertices.copy(), self.faces.copy(), process=False)


def convert_to_mesh(mesh: Any) -> Mesh:
    """Return a validated mesh from an object with `vertices` and `faces`, or from that pair."""
    if hasattr(mesh, "vertices") and hasattr(mesh, "faces"):
        return validate_mesh(mesh.vertices, mesh.faces)
    if isinstance(mesh, tuple | list) and len(mesh) == 2:
        return validate_mesh(*mesh)
    if hasattr(mesh, "geometry") and hasattr(mesh, "to_mesh"):
        raise InputError(
            "mesh is a Scene, which may contain several meshes. Pass scene.to_mesh(), or"
            " one of scene.geometry.values()."
        )
    if hasattr(mesh, "vertices"):
        raise InputError(
            f"mesh is a {type(mesh).__name__}, which has points but no faces. {POINT_CLOUD_HINT}"
        )
    raise InputError(
        f"mesh is of type {type(mesh).__name__}. Pass vertices and faces, or an object that has"
        " both, such as a trimesh.Trimesh or what sf.read_mesh returns."
    )


def validate_mesh(vertices: ArrayLike, faces: ArrayLike) -> Mesh:
    """Return `vertices` (V, 3) and `faces` (F, 3) as a mesh, or raise `InputError`."""
    points, corners = _validate_triples(vertices, "vertices"), _validate_triples(faces, "faces")
    if len(corners) > MAX_FACES:
        raise InputError(f"faces has {len(corners):,} rows; decimate to at most {MAX_FACES:,}")
    if corners.dtype.kind == "f" and (corners != np.round(corners)).any():
        raise InputError("faces contains fractions or NaN. Pass integer vertex indices.")
    if corners.min() < 0 or corners.max() >= len(points):
        raise InputError(
            f"faces must be indices from 0 to {len(points) - 1};"
            f" got {corners.min()} to {corners.max()}"
        )
    mesh = Mesh(np.ascontiguousarray(points, np.float64), np.ascontiguousarray(corners, np.int64))
    if not (np.abs(mesh.vertices) < MAX_COORDINATE).all(axis=1)[mesh.faces].all():
        raise InputError("faces index vertices that are NaN or infinite. Remove those faces.")
    return mesh


def _validate_triples(values: ArrayLike, name: str) -> Array:
    array = validate_numeric(name, values)
    if array.dtype.kind == "b" or array.shape[1:] != (3,) or not len(array):
        raise InputError(
            f"{name} has shape {array.shape} and type {array.dtype}."
            " Pass a triangle mesh as two (N, 3) arrays of numbers, with N at least 1."
        )
    return array


def compact_faces(mesh: Mesh) -> Array:
    """Return the faces (F, 3) as they compress best: in the narrowest dtype, column by column."""
    return mesh.faces.astype(np.min_scalar_type(len(mesh.vertices)), order="F")


def compute_vertex_normals(mesh: Mesh) -> Array:
    """Return unit normals (V, 3), or zero at a vertex that has none.

    The weights are those of Max (1999), which are exact for vertices on a sphere.
    """
    sums = np.zeros((3, len(mesh.vertices)))
    for start in range(0, len(mesh.faces), CHUNK_FACE_COUNT):
        faces = mesh.faces[start : start + CHUNK_FACE_COUNT].T.copy()
        corners = mesh.vertices.take(faces, axis=0)
        edges = np.roll(corners, -1, axis=0) - corners
        squared = np.einsum("...i,...i", edges, edges)
        products = squared * np.roll(squared, 1, axis=0)
        weights = np.divide(1, products, out=np.zeros_like(products), where=products > 0)
        for total, component in zip(sums, np.cross(edges[0], edges[1]).T, strict=True):
            np.add.at(total, faces.ravel(), (weights * component).ravel())
    lengths = np.linalg.norm(sums, axis=0)
    return np.divide(sums, lengths, out=np.zeros_like(sums), where=lengths > 0).T.copy()


def decimate_mesh(mesh: Mesh, max_faces: int) -> tuple[Array, Array]:
    """Return the indices (K,) of the retained vertices, and at most `max_faces` faces on them.

    Vertices are clustered on a grid, and the one nearest to a cluster's mean represents it.
    """
    if len(mesh.faces) <= max_faces:
        return np.arange(len(mesh.vertices)), mesh.faces
    points = mesh.vertices - mesh.vertices.min(axis=0)
    edge_length = np.linalg.norm(points[mesh.faces[:, 0]] - points[mesh.faces[:, 1]], axis=1).mean()
    cell_size, faces = max(edge_length, points.max() / 1e6), mesh.faces
    while len(faces) > max_faces:
        cell_size *= 1.05 * np.sqrt(len(faces) / max_faces)
        cells = (points // cell_size).astype(np.int64)
        keys = np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1))
        _, labels = np.unique(keys, return_inverse=True)
        a, b, c = labels[mesh.faces.T]
        faces = labels[mesh.faces[(a != b) & (b != c) & (c != a)]]
    means = np.column_stack([np.bincount(labels, x) / np.bincount(labels) for x in points.T])
    order = np.argsort(np.linalg.norm(points - means[labels], axis=1), stable=True)
    return order[np.unique(labels[order], return_index=True)[1]], faces
