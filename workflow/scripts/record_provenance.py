"""Record the config, the versions, the CPU, and the hashes of inputs and tables."""

from shadeflow.pipeline.provenance import write_run_provenance
from shadeflow.pipeline.scripts import create_parser, run_script


def main() -> None:
    parser = create_parser(__doc__, "every key")
    parser.add_argument("tables", nargs="+", help="the tables to hash")
    parser.add_argument("output", help="provenance.json in the results directory")
    args = parser.parse_args()
    write_run_provenance(args.output, args.config, args.tables)


if __name__ == "__main__":
    run_script(main)
