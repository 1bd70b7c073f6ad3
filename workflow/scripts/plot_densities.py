"""Draw the figures of the statistics of a shaded patch."""

from typing import Any

from shadeflow.core.seeds import create_rng
from shadeflow.io.tables import read_table
from shadeflow.pipeline.scripts import create_plot_parser, get_figure_paths, run_script
from shadeflow.plotting import shading_statistics as plots
from shadeflow.plotting.figures import save_figure
from shadeflow.theory.densities.check.cases import (
    compute_histogram,
    make_patch,
    select_figure_cases,
)
from shadeflow.theory.densities.light_laws import UniformLights


def main() -> None:
    parser = create_plot_parser(__doc__, "densities", "seed")
    parser.add_argument("convergence", help="the first output of measure_density_errors.py")
    parser.add_argument("printed_error", help="its second output")
    parser.add_argument("directory", help="where to write the figures")
    args = parser.parse_args()
    densities, seed = args.config.densities.model_dump(mode="json"), args.config.seed
    patch = make_patch(densities["example"])
    cases = select_figure_cases(patch, densities["laws"])
    histograms = [compute_histogram(case, patch, densities["samples"], seed) for case in cases]
    lights = UniformLights().sample(200_000, create_rng(seed, "light spread"))
    figures: dict[str, tuple[Any, ...]] = {
        "density_fit": (plots.plot_density_fit, histograms),
        "density_convergence": (plots.plot_density_convergence, read_table(args.convergence)),
        "printed_error": (plots.plot_printed_error, read_table(args.printed_error)),
        "curvature_likelihood": (plots.plot_curvature_likelihood,),
        "spread_sphere_to_cylinder": (plots.plot_light_spread, plots.SPHERE_TO_CYLINDER, lights),
        "spread_rank_one": (plots.plot_light_spread, plots.RANK_ONE_CASES, lights),
        "four_fold_family": (plots.plot_four_fold_family, patch),
        "taylor_images": (plots.plot_taylor_images, patch),
    }
    for name, (plot, *data) in figures.items():
        save_figure(plot(*data, args.width_in), *get_figure_paths(args.directory, name))


if __name__ == "__main__":
    run_script(main)
