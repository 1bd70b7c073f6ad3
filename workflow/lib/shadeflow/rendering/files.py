"""Read a mesh or a height field as a shape of the study."""

from pathlib import Path

import numpy as np

from shadeflow.core.errors import InputError, prefix_errors
from shadeflow.io.meshes import read_mesh
from shadeflow.mesh.mesh import Mesh
from shadeflow.mesh.repair import repair_mesh
from shadeflow.rendering.shapes import triangulate_heights

_MAX_HEIGHT_COUNT = 10_000_000


def read_surface(path: Path, kind: str) -> Mesh:
    """Read a `mesh` and print its repairs, or read a `heightfield`."""
    if kind == "heightfield":
        return _read_heightfield(path)
    if path.suffix.lower() == ".gltf":
        raise InputError(
            f"{path} may reference other files, whose changes a study would not detect. Convert it"
            f" to one file: sf.write_mesh({path.stem + '.glb'!r}, sf.read_mesh({path.name!r}))."
        )
    raw_mesh = read_mesh(path)
    for message in raw_mesh.notes:
        print(f"warning: {message}")
    with prefix_errors(path):
        mesh, repairs = repair_mesh(raw_mesh)
    if any(repairs):
        print(f"{path}: {repairs.describe()}")
    return mesh


def _read_heightfield(path: Path) -> Mesh:
    try:
        heights = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        raise InputError(f"{path} is not a valid .npy file. Save it with numpy.save.") from error
    if heights.size > _MAX_HEIGHT_COUNT:
        raise InputError(f"{path} has over {_MAX_HEIGHT_COUNT:,} heights. Downsample it.")
    with prefix_errors(path):
        return triangulate_heights(heights)
