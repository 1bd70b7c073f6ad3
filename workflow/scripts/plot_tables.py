"""Draw the figures of tables of the experiment and its sweeps, which their names select."""

import json
from argparse import Namespace
from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from shadeflow.core.errors import InputError
from shadeflow.io.tables import read_table
from shadeflow.pipeline.experiment.claims import list_claims
from shadeflow.pipeline.experiment.formatting import get_claim_figure_name
from shadeflow.pipeline.scripts import create_plot_parser, get_figure_paths, run_script
from shadeflow.plotting import experiments, sweeps
from shadeflow.plotting.figures import save_figure

# The name and the function of the figure, by the name of its table.
PLOTS = {
    "convergence": ("convergence", experiments.plot_convergence),
    "error_curves": ("error_curves", experiments.plot_error_curves),
    "error_by_cylindricity": ("error_by_cylindricity", experiments.plot_error_by_cylindricity),
    "claims_by_solver": ("weight_map", sweeps.plot_weight_map),
    "cylindricity_trial": ("cylindricity_trial", sweeps.plot_cylindricity_trial),
    "specifications": ("specification_curve", sweeps.plot_specifications),
}


def draw_figures(name: str, table: pd.DataFrame, args: Namespace) -> Iterator[tuple[str, Figure]]:
    """Yield the name and the figure of each plot of the table `name`."""
    cells = json.loads(args.cells.read_bytes()).get(name) if args.cells else None
    if name in PLOTS:
        yield PLOTS[name][0], PLOTS[name][1](table, args.width_in)
    elif name == "reconstructions":
        yield "error_bars", experiments.plot_error_bars(table, "", args.width_in)
        for claim in list_claims(args.config.claims):
            figure = experiments.plot_claim(table, claim, args.width_in)
            yield get_claim_figure_name(claim.name, claim.source), figure
    elif not cells:
        names = ", ".join(["reconstructions", *PLOTS])
        raise InputError(f"{name}.csv has no figure. Pass one of {names}, or a table in --cells.")
    elif cells == [{"solver.start": "flat"}]:
        yield name, experiments.plot_error_bars(table, "From a flat start", args.width_in)
    elif list(cells[0]) == ["solver.image_weight"]:
        yield name, sweeps.plot_image_weight(table, args.image_weight, args.width_in)
    else:
        yield name, sweeps.plot_sweep(table, list(cells[0]), args.width_in)


def main() -> None:
    parser = create_plot_parser(__doc__, "claims")
    parser.add_argument("tables", nargs="+", help=f"reconstructions, study_*, {', '.join(PLOTS)}")
    parser.add_argument("directory", help="where to write the figures")
    parser.add_argument("--cells", help="JSON with the swept values of each cell, by table name")
    parser.add_argument("--image-weight", type=float, help="that of the main experiment")
    args = parser.parse_args()
    for path in args.tables:
        for name, figure in draw_figures(path.stem, read_table(path), args):
            save_figure(figure, *get_figure_paths(args.directory, name))


if __name__ == "__main__":
    run_script(main)
