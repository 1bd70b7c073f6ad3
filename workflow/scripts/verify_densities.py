"""Fail if Monte Carlo rejects an exact formula, and name the cases."""

import sys

from shadeflow.io.atomic import write_text
from shadeflow.io.tables import read_table
from shadeflow.pipeline.scripts import create_parser, run_script


def main() -> None:
    parser = create_parser(__doc__)
    parser.add_argument("table", help="the output of aggregate_densities.py")
    parser.add_argument("output", help="the text file to write on success")
    args = parser.parse_args()
    exact = read_table(args.table).query("formula == 'exact'")
    rejected = exact[exact.verdict == "rejected"]
    if len(rejected):
        cases = "".join(
            f"\n  {row.case}: p = {row.p_value:.3g}, and the density integrates to {row.mass:g}"
            for row in rejected.itertuples()
        )
        sys.exit(
            f"error: {args.table.name} rejects {len(rejected)} of {len(exact)} exact cases:{cases}"
            "\nEither that density is wrong, or its noise is too small for the cells to resolve."
        )
    write_text(args.output, f"All {len(exact)} exact cases agree with their samples.\n")


if __name__ == "__main__":
    run_script(main)
