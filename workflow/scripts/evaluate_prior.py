"""Score the shipped weights of the shape prior on held-out renderings."""

import sys

from shadeflow.core.fitted_constants import read_constants
from shadeflow.io.arrays import save_arrays
from shadeflow.io.tables import write_table
from shadeflow.pipeline.prior_evaluation.scores import load_labeled_images, score_prior
from shadeflow.pipeline.scripts import create_parser, run_script
from shadeflow.reconstruction.auto.constants import AutoConstants
from shadeflow.reconstruction.prior.network import CONSTANTS_PATH, WEIGHTS_PATH


def main() -> None:
    parser = create_parser(__doc__)
    parser.add_argument("table", help="the table to write, as .csv")
    parser.add_argument("examples", help="the examples to write, as .npz")
    parser.add_argument("--image-count", type=int, default=12, help="the number of renderings")
    args = parser.parse_args()
    if args.image_count < 1:
        parser.error(f"--image-count must be at least 1; got {args.image_count}")
    images = load_labeled_images()[: args.image_count]
    if len(images) < args.image_count:
        print(
            f"warning: prior.report_pictures is {args.image_count}, but only the {len(images)}"
            " shipped renderings were scored. For more, set prior.test_pictures and run"
            " `make constants ARGS=evaluate_shipped` in a clone.",
            file=sys.stderr,
        )
    constants = AutoConstants.from_json(read_constants(CONSTANTS_PATH))
    table, examples = score_prior(images, WEIGHTS_PATH, constants)
    write_table(args.table, table)
    save_arrays(args.examples, compress=True, **examples)


if __name__ == "__main__":
    run_script(main)
