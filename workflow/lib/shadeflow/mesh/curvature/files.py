"""A mesh with its curvature, as `.npz`."""

from pathlib import Path

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.io.arrays import load_arrays, save_arrays
from shadeflow.mesh.curvature.result import MeshCurvature
from shadeflow.mesh.mesh import Mesh

FIELDS = ("k1", "k2", "dir1", "dir2", "third", "degree")


def save_curvature(path: Path, name: str, mesh: Mesh, curvature: MeshCurvature) -> None:
    """Save the mesh, its `vertex_map` if it has one, and the estimates."""
    values = {field: getattr(curvature, field) for field in (*FIELDS, "valid")}
    if mesh.vertex_map is not None:
        values["vertex_map"] = mesh.vertex_map
    save_arrays(path, compress=True, name=name, vertices=mesh.vertices, faces=mesh.faces, **values)


def load_curvature(path: Path) -> tuple[str, Mesh, MeshCurvature]:
    """Load what `save_curvature` wrote, with floats in double precision."""
    *floats, degree = load_arrays(path, *FIELDS).values()
    k1, k2, dir1, dir2, third = (array.astype(float) for array in floats)
    return *load_mesh(path), MeshCurvature(k1, k2, dir1, dir2, third, degree)


def load_mesh(path: Path) -> tuple[str, Mesh]:
    """Load the name and mesh from a study's shape file or a curvature file."""
    name, vertices, faces = load_arrays(path, "name", "vertices", "faces").values()
    with np.load(path) as saved:
        vertex_map = saved.get("vertex_map")
    return name.item(), Mesh(vertices.astype(float), faces.astype(int, "C"), vertex_map=vertex_map)


def round_mantissa(values: Array, bit_count: int) -> Array:
    """Return `values` as float32 with `bit_count` significant bits, which compress better."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(mantissa * 2**bit_count), exponent - bit_count).astype(np.float32)
