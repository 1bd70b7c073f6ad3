"""Draw example reconstructions: three shapes under true lights, and four under perturbed ones."""

from shadeflow.pipeline.experiment.trials import group_by_shape
from shadeflow.pipeline.scripts import create_plot_parser, get_figure_paths, run_script
from shadeflow.plotting.examples import Example, plot_examples
from shadeflow.plotting.figures import save_figure
from shadeflow.rendering.lights import PERTURBATIONS


def main() -> None:
    parser = create_plot_parser(__doc__)
    parser.add_argument("files", nargs="+", help="for each shape, its view, images and solves")
    parser.add_argument("directory", help="where to write the figures")
    args = parser.parse_args()
    shapes = group_by_shape(args.files)
    for light, perturbations in {"true": ["none"] * 3, "wrong": list(PERTURBATIONS)}.items():
        cases = zip(perturbations, shapes, strict=False)
        examples = [Example.load(perturbation, *files) for perturbation, files in cases]
        paths = get_figure_paths(args.directory, f"examples_{light}_light")
        save_figure(plot_examples(examples, args.width_in), *paths)


if __name__ == "__main__":
    run_script(main)
