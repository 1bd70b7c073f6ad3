"""Put the verdicts, every figure and table, and the provenance on one page."""

from shadeflow.io.atomic import write_text
from shadeflow.pipeline.report.page import render_report
from shadeflow.pipeline.scripts import create_parser, run_script


def main() -> None:
    parser = create_parser(__doc__, "every key")
    parser.add_argument(
        "files", nargs="+", help="the figures, tables and viewers, in display order"
    )
    parser.add_argument("output", help="the page to write, beside provenance.json")
    args = parser.parse_args()
    write_text(args.output, render_report(args.output.parent, args.config, args.files))


if __name__ == "__main__":
    run_script(main)
