"""Score one shape's solves against its true normals."""

from shadeflow.core.errors import InputError
from shadeflow.io.arrays import load_arrays, save_arrays
from shadeflow.pipeline.experiment.scores import score_solves
from shadeflow.pipeline.experiment.solve_files import load_solves
from shadeflow.pipeline.scripts import create_parser, run_script

OMITTED_ARRAYS = ("normals", "silhouette", "snapshots", "sample")


def main() -> None:
    parser = create_parser(__doc__)
    parser.add_argument("view", help="the output of project_shape.py")
    parser.add_argument("solves", nargs="+", help="the outputs of reconstruct.py")
    parser.add_argument(
        "directory", help="where to write the scores, under the names of the solves"
    )
    args = parser.parse_args()
    view = load_arrays(args.view)
    for path in args.solves:
        if (output := args.directory / path.name).resolve() == path.resolve():
            raise InputError(f"the scores would overwrite {path}. Name another directory.")
        solves = load_solves(path)
        scores = score_solves(solves, view["normals"], view["mask"])
        labels = {name: solves[name] for name in solves if name not in OMITTED_ARRAYS}
        labels |= {"kind": view["kind"]} if "kind" in view else {}
        save_arrays(output, compress=True, **labels, **scores)


if __name__ == "__main__":
    run_script(main)
