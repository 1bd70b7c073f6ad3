"""Write each case's mask and image in standard formats, and list the cases with their lights."""

import pandas as pd

from shadeflow.core.text import format_shareable_path, slugify
from shadeflow.io.arrays import load_arrays
from shadeflow.io.tables import write_table
from shadeflow.pipeline.batches import get_main_conditions
from shadeflow.pipeline.experiment.trials import list_trials
from shadeflow.pipeline.plugins.external import iterate_scene_rows, write_scene
from shadeflow.pipeline.scripts import create_parser, run_script


def main() -> None:
    parser = create_parser(__doc__, "noise", "perturbation_deg")
    parser.add_argument("images", nargs="+", help="the outputs of render.py")
    parser.add_argument("output", help="the table to write; each shape gets a directory beside it")
    args = parser.parse_args()
    rows: list[dict[str, object]] = []
    for rendered in map(load_arrays, args.images):
        directory_name = slugify(str(rendered["shape"]))
        write_scene(args.output.parent / directory_name, rendered)
        trials = list_trials(rendered["lights"], get_main_conditions(args.config))
        rows += iterate_scene_rows(directory_name, rendered, trials)
    write_table(args.output, pd.DataFrame(rows))
    print(f"The {len(rows):,} cases are listed in {format_shareable_path(args.output)}")


if __name__ == "__main__":
    run_script(main)
