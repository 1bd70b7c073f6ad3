"""Draw one photograph beside its normals, a relit view and the residual."""

from typing import Any

from shadeflow.io.arrays import load_arrays
from shadeflow.pipeline.scripts import create_plot_parser, run_script
from shadeflow.plotting.figures import save_figure
from shadeflow.plotting.previews import plot_preview


def main() -> None:
    parser = create_plot_parser(__doc__)
    parser.add_argument("fit", help="fit.npz from reconstruct_photo.py")
    parser.add_argument("output", help="the PNG file to write")
    parser.add_argument("--title", type=str, default="")
    args = parser.parse_args()
    arrays: Any = load_arrays(args.fit)
    figure = plot_preview(**arrays, title=args.title, width=args.width_in)
    save_figure(figure, args.output)


if __name__ == "__main__":
    run_script(main)
