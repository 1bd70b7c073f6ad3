"""Tabulate the convergence of the samples, and the error of the paper's printed D²n."""

import numpy as np
import pandas as pd

from shadeflow.core.seeds import create_rng
from shadeflow.io.tables import write_table
from shadeflow.pipeline.scripts import create_parser, run_script
from shadeflow.theory.densities.check import cases
from shadeflow.theory.figure_data import compute_printed_errors
from shadeflow.theory.patch import Patch

PATCH_COUNT = 5000


def tabulate_printed_error(seed: int) -> pd.DataFrame:
    """Return the quartiles of the error over random patches, for each slant and cause."""
    rng, rows = create_rng(seed, "printed error"), []
    tilt, phi = rng.uniform(-np.pi, np.pi, (2, PATCH_COUNT))
    k1, k2, *third = rng.standard_normal((6, PATCH_COUNT))
    for slant_deg in range(0, 81, 5):
        errors = compute_printed_errors(Patch(np.radians(slant_deg), tilt, k1, k2, phi, *third))
        rows += [(slant_deg, key, *np.quantile(errors[key], [0.25, 0.5, 0.75])) for key in errors]
    columns = ["slant_deg", "fault", "lower_quartile", "median_error", "upper_quartile"]
    return pd.DataFrame(rows, columns=columns)


def main() -> None:
    parser = create_parser(__doc__, "densities", "seed")
    parser.add_argument("convergence", help="the table of distance against sample count")
    parser.add_argument("printed_error", help="the table of error against slant")
    args = parser.parse_args()
    densities, seed = args.config.densities.model_dump(mode="json"), args.config.seed
    patch, rows = cases.make_patch(densities["example"]), []
    for case in cases.select_figure_cases(patch, densities["laws"]):
        rows += cases.measure_convergence(case, patch, densities["samples"], seed)
    write_table(args.convergence, pd.DataFrame(rows))
    write_table(args.printed_error, tabulate_printed_error(seed))


if __name__ == "__main__":
    run_script(main)
