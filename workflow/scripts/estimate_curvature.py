"""Estimate curvature and third-order shape at each vertex of each shape."""

import sys
from dataclasses import replace

import numpy as np

from shadeflow.core.errors import prefix_errors
from shadeflow.mesh.curvature.estimate import DEFAULT_RINGS, estimate_curvature, require_estimates
from shadeflow.mesh.curvature.files import load_mesh, round_mantissa, save_curvature
from shadeflow.mesh.mesh import compact_faces
from shadeflow.pipeline.scripts import create_parser, run_script

DTYPES = {"k1": np.float32, "k2": np.float32, "dir1": np.float16, "dir2": np.float16}


def main() -> None:
    parser = create_parser(__doc__)
    parser.add_argument("files", nargs="+", help="outputs of make_shape.py, then as many to write")
    parser.add_argument("--method", type=str, choices=["jet", "rusinkiewicz"], default="jet")
    parser.add_argument("--rings", type=int, default=DEFAULT_RINGS, help="the jet's neighborhood")
    args = parser.parse_args()
    if len(args.files) % 2:
        parser.error("files must have one output .npz for each mesh")
    for mesh_path, output_path in zip(*np.reshape(args.files, (2, -1)), strict=True):
        name, mesh = load_mesh(mesh_path)
        with prefix_errors(name):
            require_estimates(curvature := estimate_curvature(mesh, args.method, args.rings))
        # This rounding is far below the error of the estimates, and makes the file 45% smaller.
        rounded = {key: getattr(curvature, key).astype(dtype) for key, dtype in DTYPES.items()}
        curvature = replace(curvature, third=round_mantissa(curvature.third, 11), **rounded)
        mesh = replace(mesh, vertices=mesh.vertices.astype(np.float32), faces=compact_faces(mesh))
        save_curvature(output_path, name, mesh, curvature)
        if not curvature.valid.all():
            print(f"{name}: estimated {curvature.describe()}")
        for warning in curvature.warnings:
            print(f"warning: {name}: {warning}", file=sys.stderr)


if __name__ == "__main__":
    run_script(main)
