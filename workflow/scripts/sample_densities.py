"""Test every density of each of the config's patches against random lights."""

from shadeflow.core.text import slugify
from shadeflow.io.summaries import write_json
from shadeflow.pipeline.scripts import create_parser, run_script
from shadeflow.theory.densities.check.cases import verify_densities


def main() -> None:
    parser = create_parser(__doc__, "densities", "seed")
    parser.add_argument("directory", help="where to write PATCH.json")
    args = parser.parse_args()
    densities, seed = args.config.densities.model_dump(mode="json"), args.config.seed
    rows = [row for law in densities["laws"] for row in verify_densities(densities, law, seed)]
    for patch in args.config.densities.patches:
        cases = [row for row in rows if row["patch"] == patch.name]
        write_json(args.directory / f"{slugify(patch.name)}.json", {"cases": cases})


if __name__ == "__main__":
    run_script(main)
