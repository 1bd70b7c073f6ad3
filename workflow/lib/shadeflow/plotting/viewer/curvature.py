"""The viewer of a mesh's curvature."""

import numpy as np

from shadeflow.mesh.curvature.files import round_mantissa
from shadeflow.mesh.curvature.result import MeshCurvature
from shadeflow.mesh.mesh import Mesh, compute_vertex_normals, decimate_mesh
from shadeflow.plotting import colors
from shadeflow.plotting.viewer.page import encode_array, render_page

# With more faces, a browser without a GPU no longer renders at an interactive rate.
_MAX_FACES = 200_000


def render_curvature_page(
    name: str, mesh: Mesh, curvature: MeshCurvature, max_faces: int = _MAX_FACES
) -> str:
    """Return the viewer's HTML. It shows the vertex indices of the file, before any repair."""
    retained, faces = decimate_mesh(mesh, max_faces)
    vertex_map = np.arange(len(mesh.vertices)) if mesh.vertex_map is None else mesh.vertex_map
    page_indices = np.full(len(mesh.vertices) + 1, -1)  # The last entry maps −1 to itself.
    page_indices[retained] = np.arange(len(retained))
    file_indices = np.flatnonzero(page_indices[vertex_map] >= 0)
    palette = ("NEGATIVE", "NEUTRAL", "POSITIVE", "GREEN", "MISSING")
    fields = {"k1": curvature.k1, "k2": curvature.k2, "third": curvature.third}
    data = {
        "normals": encode_array(compute_vertex_normals(mesh)[retained], 2**10),
        **{key: encode_array(round_mantissa(array[retained], 12)) for key, array in fields.items()},
        "fileIndices": encode_array(file_indices),
        "pageIndices": encode_array(page_indices[vertex_map[file_indices]]),
        "fileVertexCount": len(vertex_map),
        "pageVertexCount": len(retained),
        "isDecimated": len(retained) < len(mesh.vertices),
        "limits": colors.compute_color_limits(mesh, curvature)._asdict(),
        "scales": colors.compute_curvature_scales(mesh, curvature),
        "colors": {key.lower(): getattr(colors, key) for key in palette},
        "signClasses": list(colors.SIGNS.items()),
    }
    vertices = mesh.vertices[retained]
    return render_page("curvature", vertices, faces, data, name=name, counts=curvature.counts())
