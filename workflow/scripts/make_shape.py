"""Generate or read each of the config's shapes, as a mesh in the camera's frame."""

from pathlib import Path
from typing import Any

import numpy as np

from shadeflow.core.seeds import create_rng
from shadeflow.core.text import slugify
from shadeflow.io.arrays import save_arrays
from shadeflow.mesh.mesh import Mesh, compact_faces
from shadeflow.pipeline.config.scenes import Shape
from shadeflow.pipeline.scripts import create_parser, run_script
from shadeflow.rendering import shapes
from shadeflow.rendering.choices import UNBOUNDED_KINDS


def build_mesh(shape: Shape, study_seed: int) -> Mesh:
    """Return the mesh of `shape` before it is rotated and scaled."""
    if shape.path:
        # Only a mesh file needs trimesh, which is slow to import.
        from shadeflow.rendering.files import read_surface

        return read_surface(Path(shape.path), shape.kind)
    if shape.seed is None:
        rng = create_rng(study_seed, shape.kind, shape.name)
    else:
        rng = create_rng(shape.seed, shape.kind)
    if shape.kind == "heightfield":
        return shapes.triangulate_heights(shapes.generate_terrain(rng))
    if shape.kind in ("blob", "ridged"):
        return shapes.generate_blob(rng) if shape.kind == "blob" else shapes.generate_ridged(rng)
    return shapes.make_sphere() if shape.kind == "sphere" else shapes.make_cylinder()


def save_shape(path: Path, shape: Shape, study_seed: int) -> None:
    """Save the posed mesh of `shape`."""
    source = build_mesh(shape, study_seed)
    mesh = shapes.rotate_mesh(source, np.radians(shape.rotate))
    if shape.kind not in UNBOUNDED_KINDS:
        mesh = shapes.fit_to_frame(mesh)
    arrays: dict[str, Any] = {"vertices": mesh.vertices, "faces": compact_faces(mesh)}
    if source.vertex_map is not None:
        arrays["vertex_map"] = source.vertex_map
    save_arrays(path, compress=True, name=shape.name, kind=shape.kind, **arrays)


def main() -> None:
    parser = create_parser(__doc__, "shapes", "seed")
    parser.add_argument("directory", help="where to write SHAPE/mesh.npz")
    args = parser.parse_args()
    for shape in args.config.shapes:
        if shape.kind != "photographs":
            save_shape(args.directory / slugify(shape.name) / "mesh.npz", shape, args.config.seed)


if __name__ == "__main__":
    run_script(main)
