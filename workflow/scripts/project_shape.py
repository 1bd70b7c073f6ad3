"""Compute the true normal at each pixel of one shape."""

from shadeflow.core.errors import prefix_errors
from shadeflow.core.silhouette import inflate
from shadeflow.io.arrays import load_arrays, save_arrays
from shadeflow.mesh.mesh import Mesh
from shadeflow.pipeline.scripts import create_parser, run_script
from shadeflow.rendering.view import project_mesh


def main() -> None:
    parser = create_parser(__doc__, "image_size")
    parser.add_argument("mesh", help="the output of make_shape.py")
    parser.add_argument("output", help="the view to write, as .npz")
    args = parser.parse_args()
    saved = load_arrays(args.mesh, "name", "kind", "vertices", "faces")
    mesh = Mesh(saved["vertices"], saved["faces"].astype(int, "C"))
    with prefix_errors(saved["name"]):
        view = project_mesh(mesh, args.config.image_size)
    labels = {"name": saved["name"], "kind": saved["kind"]}
    silhouette = inflate(view.mask)[view.mask]
    save_arrays(args.output, compress=True, **labels, **view._asdict(), silhouette=silhouette)


if __name__ == "__main__":
    run_script(main)
