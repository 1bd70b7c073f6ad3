"""Average each setting's error in bins of the true surface's cylindricity."""

import numpy as np
import pandas as pd

from shadeflow.io.arrays import load_arrays
from shadeflow.io.tables import write_table
from shadeflow.mesh.curvature.files import load_curvature
from shadeflow.pipeline.experiment.tables import BIN_COLUMNS, iterate_binned_errors
from shadeflow.pipeline.experiment.trials import group_by_shape
from shadeflow.pipeline.scripts import create_parser, run_script


def main() -> None:
    parser = create_parser(__doc__)
    parser.add_argument("files", nargs="+", help="for each shape, its curvature, view and scores")
    parser.add_argument("output", help="the table to write, as .csv")
    parser.add_argument("--bins", type=int, default=8, help="the number of equal bins")
    args = parser.parse_args()
    rows: list[tuple[object, ...]] = []
    for curvature_path, view_path, *score_paths in group_by_shape(args.files):
        (_, mesh, curvature), view = load_curvature(curvature_path), load_arrays(view_path)
        corners = curvature.cylindricity[mesh.faces[view["face"]]]
        cylindricity = np.where(view["mask"], np.vecdot(view["barycentric"], corners), np.nan)
        for path in score_paths:
            rows += iterate_binned_errors(cylindricity, load_arrays(path), args.bins)
    write_table(args.output, pd.DataFrame(rows, columns=BIN_COLUMNS))


if __name__ == "__main__":
    run_script(main)
