"""Detect the axis convention of the normals of the config's first setting, from all its files."""

from shadeflow.core.text import format_shareable_path
from shadeflow.integration.axes import parse_axes
from shadeflow.integration.axes_selection import select_axes
from shadeflow.io.arrays import load_arrays
from shadeflow.io.summaries import write_json
from shadeflow.pipeline.batches import get_main_conditions
from shadeflow.pipeline.experiment.trials import list_trials
from shadeflow.pipeline.plugins.external import (
    prefix_setting_errors,
    read_trial_normals,
    translate_to_config_keys,
)
from shadeflow.pipeline.scripts import create_parser, run_script


def main() -> None:
    parser = create_parser(__doc__, "settings", "noise", "perturbation_deg")
    parser.add_argument("images", nargs="+", help="the outputs of render.py")
    parser.add_argument("output", help="the JSON file to write")
    args = parser.parse_args()
    setting, statistics = args.config.settings[0], []
    with prefix_setting_errors(setting.name):
        requested_axes = parse_axes(setting.normal_map)
        for rendered in map(load_arrays, args.images):
            for trial in list_trials(rendered["lights"], get_main_conditions(args.config)):
                statistics.append(read_trial_normals(setting.normals, rendered, trial).statistics)
        source, total = format_shareable_path(setting.normals), sum(statistics[1:], statistics[0])
        axes, diagnostics = select_axes(total, source, requested_axes, allow_rotation=True)
    notes = [
        f"In the files of the setting {setting.name!r}: {translate_to_config_keys(record.message)}"
        for record in diagnostics
    ]
    print(*notes, sep="\n")
    write_json(args.output, {"setting": setting.name, "normal_map": str(axes), "notes": notes})


if __name__ == "__main__":
    run_script(main)
