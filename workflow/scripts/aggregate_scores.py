"""Tabulate the main experiment's errors, their summary, error curves and energies."""

from shadeflow.io.tables import read_table, write_table
from shadeflow.pipeline.experiment.publication import publish_table
from shadeflow.pipeline.experiment.statistics import format_summary, summarize_errors
from shadeflow.pipeline.experiment.tables import read_curves, read_energy_fractions, read_errors
from shadeflow.pipeline.scripts import create_parser, run_script

CAPTION = (
    "Mean normal error in degrees, with its 95% interval over shapes. The errors after rotation"
    " and after bas-relief are under the wrong light."
)


def main() -> None:
    parser = create_parser(__doc__)
    parser.add_argument("scores", nargs="+", help="the outputs of score_solves.py")
    parser.add_argument("directory", help="where to write the tables")
    args = parser.parse_args()
    write_table(args.directory / "reconstructions.csv", read_errors(args.scores))
    write_table(args.directory / "error_curves.csv", read_curves(args.scores))
    write_table(args.directory / "energy_shares.csv", read_energy_fractions(args.scores))
    # The summaries are those of the saved table, which has six digits.
    errors = read_table(args.directory / "reconstructions.csv")
    summary = summarize_errors(errors)
    write_table(args.directory / "summary.csv", summary)
    publish_table(args.directory / "summary", format_summary(summary), CAPTION)
    write_table(args.directory / "summary_by_kind.csv", summarize_errors(errors, "kind"))


if __name__ == "__main__":
    run_script(main)
