"""Draw the evaluation of the shape prior."""

from shadeflow.io.arrays import load_arrays
from shadeflow.pipeline.scripts import create_plot_parser, run_script
from shadeflow.plotting.figures import save_figure
from shadeflow.plotting.previews import plot_prior_evaluation


def main() -> None:
    parser = create_plot_parser(__doc__)
    parser.add_argument("examples", help="the second output of evaluate_prior.py")
    parser.add_argument("outputs", nargs="+", help="the PNG or PDF files to write")
    args = parser.parse_args()
    save_figure(plot_prior_evaluation(load_arrays(args.examples), args.width_in), *args.outputs)


if __name__ == "__main__":
    run_script(main)
