"""The output files of a height field: its depth as TIFF and PNG, a mesh, and optionally a solid."""

from pathlib import Path
from typing import Any

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.integration.camera import make_centered_camera
from shadeflow.integration.height_field import HeightField
from shadeflow.integration.solid import make_solid
from shadeflow.io.image_writers import UINT16_MAX, write_float_tiff, write_quantized_png
from shadeflow.io.meshes import write_mesh, write_ply

MAX_MESH_VERTICES = 1000**2
MIN_DEPTH = 1e-6  # 0 marks the pixels outside the mask
HEIGHT_UNITS = "pixels of height toward the viewer"
DISTANCE_UNITS = (
    "distance along the view axis, up to scale; the farthest point is at the focal length"
)


def write_surface(
    directory: Path, field: HeightField, width_mm: float | None, colors: Array | None = None
) -> dict[str, Any]:
    """Write the files, with a solid if `width_mm` is set, and return their summary entries.

    `colors` (H, W, 3) are the mesh's uint8 vertex colors.
    """
    camera, frame = field.camera, field.frame
    if camera is not None and frame.factor > 1:
        camera = make_centered_camera(frame.factor * camera[0, 0], frame.mask.shape)
    return {
        "camera": None if camera is None else camera.tolist(),
        "depth_units": HEIGHT_UNITS if camera is None else DISTANCE_UNITS,
        "depth_png": _write_depth(directory, field),
        "mesh_step": _write_grid_mesh(directory / "surface.ply", field, colors),
        "solid": _write_solid(directory / "solid.stl", field, width_mm) if width_mm else None,
    }


def _write_depth(directory: Path, field: HeightField) -> dict[str, float]:
    """Write depth.tiff and depth.png, and return the parameters that decode the PNG."""
    mask, depth = field.frame.mask, field.frame.factor * field.depth
    depth = field.frame.upsample(np.maximum(depth, MIN_DEPTH) * field.mask, field.mask)
    write_float_tiff(directory / "depth.tiff", depth, no_data=0)
    min_depth = float(np.min(depth, where=mask, initial=np.inf))
    scale = (float(depth.max()) - min_depth or 1.0) / (UINT16_MAX - 1)
    write_quantized_png(directory / "depth.png", depth, mask, min_depth - scale, scale)
    return {"offset": min_depth - scale, "scale": scale}


def _write_grid_mesh(path: Path, field: HeightField, colors: Array | None) -> int:
    vertices, pixels, faces, _, step = field.build_mesh(MAX_MESH_VERTICES)
    vertex_colors = None if colors is None else colors[*pixels.T]
    vertices *= field.frame.factor
    write_ply(path, vertices, faces, vertex_colors, normals=field.normals[*pixels.T])
    return step * field.frame.factor


def _write_solid(path: Path, field: HeightField, width_mm: float) -> dict[str, Any]:
    height = field.depth
    if field.camera is not None:
        focal = float(field.camera[0, 0])
        height = focal * np.log(focal / np.where(field.mask, field.depth, focal))
    mesh = make_solid(height, field.mask, width_mm)
    write_mesh(path, mesh)
    return {"size_mm": np.ptp(mesh.vertices, axis=0).tolist(), "faces": len(mesh.faces)}
