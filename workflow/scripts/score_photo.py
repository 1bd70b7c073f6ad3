"""Compare one photograph's normals with its reference normals."""

from shadeflow.core.errors import prefix_errors
from shadeflow.io.normal_maps import read_normals
from shadeflow.io.summaries import write_json
from shadeflow.pipeline.photos.scores import score_normals
from shadeflow.pipeline.scripts import create_parser, run_script


def main() -> None:
    parser = create_parser(__doc__)
    parser.add_argument("normals", help="normals.npy from reconstruct_photo.py")
    parser.add_argument("output", help="the JSON file to write")
    parser.add_argument("--reference", required=True, help="the true normals")
    args = parser.parse_args()
    normals, reference = read_normals(args.normals), read_normals(args.reference)
    with prefix_errors(args.reference):
        write_json(args.output, score_normals(normals, reference))


if __name__ == "__main__":
    run_script(main)
