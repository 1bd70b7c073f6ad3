"""Collect the Monte Carlo cases in one table, each with its verdict."""

import numpy as np
import pandas as pd

from shadeflow.io.summaries import read_json
from shadeflow.io.tables import write_table
from shadeflow.pipeline.scripts import create_parser, run_script

# The probability that any exact formula is rejected, which Bonferroni's correction ensures.
FALSE_ALARM_RATE = 1e-6


def main() -> None:
    parser = create_parser(__doc__)
    parser.add_argument("cases", nargs="+", help="the outputs of sample_densities.py")
    parser.add_argument("output", help="the table to write, as .csv")
    args = parser.parse_args()
    table = pd.DataFrame([case for path in args.cases for case in read_json(path)["cases"]])
    table["verdict"] = np.where(
        table.p_value >= FALSE_ALARM_RATE / len(table), "agrees", "rejected"
    )
    write_table(args.output, table)


if __name__ == "__main__":
    run_script(main)
